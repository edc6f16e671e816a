"""Discovery's searches, from when each is posed until its answer is used.

A search depends on nothing but its tracklets, so anyone may work it. Its answer is used at a point that the data alone
fix, so the results do not depend on who did, or how soon.
"""

from typing import Any, TypeAlias

from boresight.records import SECOND_NS

DUE_NS = 180 * SECOND_NS
"""An answer is used before the first frame that is further than this from the tracklet's end. Searches that are posed
meanwhile can be processed side by side."""

Answer: TypeAlias = dict[str, Any]
"""Numbers and arrays. It is empty if there was no sure chain."""


class Searches:
    """`posed` and `answers`, which are by the key of a search's own tracklet, are the whole state."""

    def __init__(self, posed: dict[int, int], answers: dict[int, Answer]) -> None:
        self.posed, self.answers = posed, answers
        """When each tracklet ended, in the order posed."""
        self.changed: set[int] = set()
        self.clear_from_ns = self.clear_until_ns = 0
        """The span of time in which none is due."""
        self._find_span()

    def pose(self, key: int, last_ns: int) -> None:
        self.posed[key] = last_ns
        self.changed.add(key)
        self.clear_from_ns = max(self.clear_from_ns, last_ns - DUE_NS)
        self.clear_until_ns = min(self.clear_until_ns, last_ns + DUE_NS)

    def answer(self, key: int, answer: Answer) -> None:
        if key in self.posed:
            self.answers[key] = answer
            self.changed.add(key)

    def unanswered(self) -> list[int]:
        return [key for key in self.posed if key not in self.answers]

    def first_due(self, time_ns: int | None) -> int | None:
        """Before a frame of this time; with none, at a flush."""
        if time_ns is not None and self.clear_from_ns <= time_ns <= self.clear_until_ns:
            return None
        due = (key for key, last_ns in self.posed.items() if time_ns is None or abs(time_ns - last_ns) > DUE_NS)
        return next(due, None)

    def close(self, key: int) -> Answer:
        del self.posed[key]
        self.changed.add(key)
        self._find_span()
        return self.answers.pop(key)

    def abandon(self) -> None:
        self.changed |= self.posed.keys()
        self.posed, self.answers = {}, {}
        self._find_span()

    def _find_span(self) -> None:
        self.clear_from_ns = max(self.posed.values(), default=-(2**62)) - DUE_NS
        self.clear_until_ns = min(self.posed.values(), default=2**62) + DUE_NS

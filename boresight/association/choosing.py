"""Which of several competing matches are all but certain.

A camera's bias shifts all its tracklets alike. So before a lock, when each tracklet of a crowd could be any of the
objects, the pattern as a whole still fits only one way. Sets of matches are therefore weighed together, with the
sensors' errors integrated out once for the whole set.
"""

from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from typing import Protocol, TypeVar

import numpy as np

from boresight.arrays import Floats
from boresight.association.assignment import BIDDER, CERTAIN, CHOICES, assign

MOST_ANCHORS = 64


class Match(Protocol):
    @property
    def ends(self) -> tuple[int, Hashable]:
        """The two things that would be one. Neither may be in another chosen match."""

    @property
    def form(self) -> Floats:
        """Minus twice its log odds, as a quadratic form in unit-variance unknowns that all the matches share."""


AnyMatch = TypeVar("AnyMatch", bound=Match)


def groups(ends: Sequence[tuple[int, Hashable]]) -> Iterator[list[int]]:
    """The indices of the matches, split into groups that do not compete with each other."""
    touching = defaultdict(list)
    for index, pair in enumerate(ends):
        for end in enumerate(pair):
            touching[end].append(index)
    seen: set[int] = set()
    for start in range(len(ends)):
        if start not in seen:
            group = [start]
            seen.add(start)
            for index in group:
                for end in enumerate(ends[index]):
                    fresh = [other for other in touching.pop(end, ()) if other not in seen]
                    seen.update(fresh)
                    group += fresh
            yield sorted(group)


def certain(matches: Sequence[AnyMatch]) -> list[AnyMatch]:
    """The matches that no rival explanation comes near."""
    chosen = []
    for group in groups([match.ends for match in matches]):
        chosen += [matches[group[index]] for index in _certain([matches[index] for index in group])]
    return chosen


def _certain(matches: Sequence[Match]) -> list[int]:
    forms = np.array([match.form for match in matches])
    alone, anchors = weigh(forms)
    if len(matches) == 1:
        return [0] if alone[0] > CERTAIN else []
    auction, weighed = _Auction(matches), {frozenset[int](): (0.0, np.zeros_like(anchors[0]))}

    def consider(sets: list[frozenset[int]]) -> frozenset[int]:
        if fresh := [members for members in dict.fromkeys(sets) if members not in weighed]:
            log_odds, errors = weigh(np.array([forms[sorted(members)].sum(axis=0) for members in fresh]))
            weighed.update(zip(fresh, zip(log_odds, errors, strict=True), strict=True))
        return max(weighed, key=lambda members: weighed[members][0])

    def gains_at(errors: Floats) -> Floats:
        point = np.append(errors, -1.0)
        return -0.5 * (forms @ point @ point)

    # Suppose each match true in turn, and see what else fits the errors that it implies.
    likeliest = np.argsort(-alone, kind="stable")[:MOST_ANCHORS]
    best = consider([auction.best(alone), *(auction.best(gains_at(anchors[index])) for index in likeliest)])
    best = consider([auction.best(gains_at(weighed[best][1]))])
    gains, indices = gains_at(weighed[best][1]), np.arange(len(matches))
    rivals = [auction.best(np.where(indices == index, 0.0, gains)) for index in best]
    top = consider([*rivals, *(best - {index} for index in best)])
    near = [members for members, (log_odds, _) in weighed.items() if log_odds > weighed[top][0] - CERTAIN]
    return sorted(best.intersection(*near))


def weigh(forms: Floats) -> tuple[Floats, Floats]:
    """Each form's log odds with the shared unknowns integrated out, and their likeliest values."""
    heads, sides = forms[:, :-1, :-1] + np.eye(forms.shape[1] - 1), forms[:, :-1, -1]
    errors = np.linalg.solve(heads, sides[:, :, None])[:, :, 0].astype(np.float64)
    return -0.5 * (forms[:, -1, -1] - (errors * sides).sum(axis=1) + np.linalg.slogdet(heads)[1]), errors


class _Auction:
    """The best one-to-one set of matches for any gains. No first end may have more than CHOICES matches."""

    def __init__(self, matches: Sequence[Match]) -> None:
        firsts, seconds = map(dict.fromkeys, zip(*(match.ends for match in matches), strict=True))
        rows, items = ({end: index for index, end in enumerate(side)} for side in (firsts, seconds))
        self._bidders, self._matches = np.zeros(len(rows), BIDDER), np.zeros((len(rows), CHOICES), np.int64)
        counts, choices = self._bidders["count"], self._bidders["choices"]
        for index, match in enumerate(matches):
            row = rows[match.ends[0]]
            self._matches[row, counts[row]], choices[row, counts[row]] = index, items[match.ends[1]]
            counts[row] += 1
        self._owners, self._prices = np.empty(len(items), np.int64), np.empty(len(items))

    def best(self, gains: Floats) -> frozenset[int]:
        self._bidders["gains"] = np.minimum(gains, 1e3)[self._matches]
        assign(self._bidders, len(self._bidders), self._owners, self._prices)
        return frozenset(
            int(self._matches[row, won]) for row, won in enumerate(self._bidders["won"].tolist()) if won >= 0
        )

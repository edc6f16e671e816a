"""What a reader finds in a document of sightings: messages, faults and notes, each with its line."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from boresight.errors import FormatError
from boresight.formats.refusals import Refusal
from boresight.limits import MAX_DOCUMENT_FAULTS
from boresight.messages import Cue, Echo, GroundSighting, Message, RaDec


class _TooManyFaults(Exception):
    pass


@dataclass
class Readings:
    sightings: list[tuple[int, GroundSighting | Cue]] = field(default_factory=list)
    """In time order. A TDM's sensor is the end of its PATH; see `parsing.face_telescopes`."""
    refusals: list[tuple[int, Refusal]] = field(default_factory=list)
    skipped_lines: int = 0
    """Data of kinds that are not used."""
    notes: dict[str, FormatError] = field(default_factory=dict)
    """By keyword, the first of each kind of thing that bears on the sightings but was not applied as it stands."""
    ephemerides: set[tuple[str, str]] = field(default_factory=set)
    """A participant and the EPHEMERIS_NAME that a TDM gives it."""

    def note(self, line: int, name: str, text: str) -> None:
        self.notes.setdefault(name, FormatError(line, name, text))

    def refuse(self, error: FormatError) -> None:
        if len(self.refusals) >= MAX_DOCUMENT_FAULTS:
            raise _TooManyFaults(error.line)
        self.refusals.append((error.line, Refusal(error.field, error.reason)))

    def add(self, line: int, verdict: Message | Refusal) -> None:
        if isinstance(verdict, RaDec | Echo | Cue):
            self.sightings.append((line, verdict))
        elif isinstance(verdict, Refusal):
            self.refuse(FormatError(line, verdict.field, verdict.reason))


@contextmanager
def reading(if_empty: FormatError) -> Iterator[Readings]:
    """Readings to fill. They end early after too many faults, and are then put in order."""
    found = Readings()
    try:
        yield found
    except _TooManyFaults as error:
        too_many = Refusal("file", f"has over {MAX_DOCUMENT_FAULTS:,} faults; no more is read")
        found.refusals.append((error.args[0], too_many))
    if not found.sightings and not found.refusals:
        found.refuse(if_empty)
    found.sightings.sort(key=lambda pair: pair[1].time_ns)
    found.refusals.sort(key=lambda pair: pair[0])

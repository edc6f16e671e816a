"""Reads an ILRS CPF prediction, version 1 or 2, as a reference orbit or as cues."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from boresight import values
from boresight.arrays import Floats, Integers
from boresight.astro.propagation import POSITION_XYZ, VELOCITY_XYZ
from boresight.astro.reference_orbit import FEWEST_REFERENCE_STATES, ReferenceOrbit, Segments
from boresight.astro.time import DAY_NS, format_times
from boresight.errors import FormatError
from boresight.formats.conventions import to_gcrf
from boresight.formats.ilrs.lines import Line, lines_of, midnight_ns
from boresight.formats.ilrs.targets import Targets
from boresight.formats.readings import Readings, reading
from boresight.formats.refusals import validate
from boresight.limits import MAX_SEGMENT_LINES
from boresight.records import SECOND_NS

CUE_SIGMAS = {"position_sigma_m": 200.0, "velocity_sigma_mps": 0.2}
"""A CPF states no error that can be relied on. Most are good to metres, and those of low orbits to a few hundred."""
MOST_CUES = 24

_FRAMES = ("ITRF", "TOD", "EME2000")
_DAYS = (41_317, 88_068)  # 1972 to 2099


def parse_cpf(document: bytes, warn: Callable[[FormatError], None], targets: Targets | None = None) -> Segments:
    """For each object, segments of `time_ns` and GCRF positions. Raises FormatError at the first fault."""
    tables: list[tuple[Line, list[Line]]] = []
    line = Line(1, ["H1"])
    for line in lines_of(document):
        if line.kind == "H1":
            line.whole(2, "version", 1, 2)
        elif line.kind == "H2":
            tables.append((line, []))
        elif line.kind == "10":
            if not tables or len(tables[-1][1]) >= MAX_SEGMENT_LINES:
                raise line.fault("record", f"must follow an H2, with at most {MAX_SEGMENT_LINES:,} others")
            tables[-1][1].append(line)
    if line.kind == "10":
        tables[-1][1].pop()  # its numbers may have lost digits
        warn(FormatError(line.number, "99", "is missing: the file is cut short, and its last position is not used"))
    found: Segments = {}
    for header, records in tables or [(line, [])]:
        if len(records) < FEWEST_REFERENCE_STATES:
            raise FormatError(header.number, "10", f"must come {FEWEST_REFERENCE_STATES} times or more after an H2")
        found.setdefault((targets or Targets()).object_id(header), []).append(_table(header, records, warn))
        if header.whole(21, "centre of mass flag", 0, 1):
            warn(header.fault("centre of mass flag", "says that these are the mirrors' positions, not the centre's"))
    return found


def parse_cues(document: bytes, targets: Targets) -> Readings:
    with reading(FormatError(1, "10", "is missing: this CPF holds no run of positions")) as found:
        try:
            for cue in _cues(parse_cpf(document, lambda note: found.note(note.line, note.field, note.reason), targets)):
                found.add(1, validate(cue))
        except FormatError as error:
            found.refuse(error)
    return found


def _cues(orbits: Segments) -> Iterator[dict[str, Any]]:
    """Spread over each segment, so that a track that starts at any time has one from not long before."""
    for object_id, segments in orbits.items():
        for times_ns, positions in segments:
            chosen_ns = times_ns[: -1 : -(-len(times_ns) // MOST_CUES)]
            states = ReferenceOrbit([(times_ns, positions)]).states(chosen_ns)
            for time, state in zip(format_times(chosen_ns), states.tolist(), strict=True):
                cue = {
                    "object_id": object_id,
                    "time": time,
                    "position_m": state[POSITION_XYZ],
                    "velocity_mps": state[VELOCITY_XYZ],
                }
                if not np.isnan(state[0]):
                    yield {"type": "cue", **cue, **CUE_SIGMAS}


def _table(header: Line, records: list[Line], warn: Callable[[FormatError], None]) -> tuple[Integers, Floats]:
    frame = _FRAMES[header.whole(19, "reference frame", 0, 2)]
    times_ns, positions = np.zeros(len(records), np.int64), np.zeros((len(records), 3))
    flagged, leaps_ns = [], set()
    for row, line in enumerate(records):
        if line.whole(1, "direction"):
            raise line.fault("direction", "is not 0: predictions with light time, as for the Moon, are not supported")
        day, seconds = line.whole(2, "day", *_DAYS), line.value(3, "seconds of day", 0, 86_401)
        # The table's clock runs on through a leap second, and the flag says how far ahead of UTC it then is.
        if ahead_s := line.whole(4, "leap second flag", -1, 1):
            flagged.append(line)
        times_ns[row] = midnight_ns(day) + round((seconds - ahead_s) * SECOND_NS)
        leaps_ns.add(midnight_ns(day) - day * DAY_NS)
        positions[row] = [line.value(index, "position", -1e12, 1e12) for index in (5, 6, 7)]
        if not values.radius_fits(np.linalg.norm(positions[row])):
            raise line.fault("position", "is no place in orbit, in metres from the Earth's centre")
        if row and times_ns[row] <= times_ns[row - 1]:
            raise line.fault("seconds of day", "is not after those of the record before")
    if flagged:
        warn(flagged[0].fault("leap second flag", "is set, so that second is taken off each time that has it"))
    elif len(leaps_ns) > 1:
        doubt = "is 0 across a leap second. Times are taken for UTC; if the maker ignored it, later ones are 1 s off"
        warn(records[-1].fault("leap second flag", doubt))
    return times_ns, np.einsum("nij,nj->ni", to_gcrf(frame, times_ns)[:, :3, :3], positions)

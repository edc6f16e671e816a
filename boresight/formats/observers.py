"""What the readers of observers' fixed columns share: lines of records, among notes and the text of a letter."""

import math
from collections.abc import Callable
from typing import Any

import erfa

from boresight.arrays import Floats
from boresight.errors import FormatError
from boresight.files.text import numbered_lines
from boresight.formats.readings import Readings, reading
from boresight.formats.refusals import validate
from boresight.limits import MAX_SEGMENT_LINES

_DIGITS_OF_A_RECORD = 24

RecordReader = Callable[[int, str, Readings], dict[str, Any] | None]
"""Gives a line's message, or None for a record that holds no sighting. Raises `NotARecord` or FormatError."""


class NotARecord(Exception):
    pass


def parse_records(document: bytes, kind: str, read: RecordReader) -> Readings:
    """A bad line costs itself. Other text is passed over, unless it has the digits of a damaged record."""
    with reading(FormatError(1, "line", f"is missing: no {kind} line here holds a position")) as found:
        for line, text in numbered_lines(document):
            if len(found.sightings) == MAX_SEGMENT_LINES:
                found.refuse(FormatError(line, "file", f"has over {MAX_SEGMENT_LINES:,} sightings; no more is read"))
                break
            try:
                if not text.startswith("#") and (message := read(line, text[:200], found)):
                    found.add(line, validate(message))
                else:
                    found.skipped_lines += 1
            except NotARecord:
                if sum(map(str.isdigit, text[:200])) < _DIGITS_OF_A_RECORD or text.startswith(("COM ", "TEL ", "CON ")):
                    found.skipped_lines += 1
                else:
                    found.refuse(FormatError(line, "line", f"is not in the columns of {kind}"))
            except FormatError as error:
                found.refuse(error)
    return found


def ra_dec_fields(ra_deg: float, dec_deg: float, to_gcrf: Floats | None = None) -> dict[str, float]:
    ra, dec = math.radians(ra_deg), math.radians(dec_deg)
    if to_gcrf is not None:
        ra, dec = map(float, erfa.c2s(to_gcrf @ erfa.s2c(ra, dec)))
    return {"ra_rad": ra % math.tau, "dec_rad": dec}

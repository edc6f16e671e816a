"""Catalogs of element sets, from TLEs or OMMs. The service stores a catalog as the bytes that it was given."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np
from sgp4.api import Satrec

from boresight.astro.time import from_julian_date
from boresight.errors import FormatError, UserError
from boresight.files.paths import PathLike
from boresight.files.text import read_document, unpack_document
from boresight.formats.ccsds.omm import read_omms
from boresight.formats.tle import read_tles
from boresight.limits import MAX_DOCUMENT_FAULTS

_OMM = re.compile(rb"(?i)MEAN_MOTION|CCSDS_OMM_VERS")


class ElementSet(NamedTuple):
    object_id: str
    """The NORAD number, with no leading zeros."""
    name: str
    """Empty if none was given."""
    epoch_ns: int
    satrec: Satrec
    """It gives TEME. Its own `satnum` is 0 for numbers above 339,999."""


@dataclass(frozen=True)
class Elements:
    entries: list[ElementSet]
    """One for each object: its newest."""
    skipped: list[str]
    """For each entry that could not be used, "place:line: field: reason"."""
    history: list[ElementSet] = field(default_factory=list)
    """Every set, in the file's order."""

    def __len__(self) -> int:
        return len(self.entries)

    def __iter__(self) -> Iterator[ElementSet]:
        return iter(self.entries)


def read_elements(path: PathLike) -> Elements:
    """The kind of file is told by its content. Raises UserError if no entry can be used."""
    return _parse(read_document(Path(path)), str(path))


def parse_elements(data: bytes, place: str) -> Elements:
    """`read_elements` of a file's bytes. Errors name `place`."""
    return _parse(unpack_document(data, place), place)


def _parse(document: bytes, place: str) -> Elements:
    found: list[tuple[str, str, Satrec]] = []
    skipped: list[str] = []
    for entry in (read_omms if _OMM.search(document, 0, 2**16) else read_tles)(document):
        if not isinstance(entry, FormatError):
            found.append(entry)
        elif len(skipped) < MAX_DOCUMENT_FAULTS:
            skipped.append(f"{place}:{entry}")
        else:
            raise UserError(f"{skipped[0]} (and over {MAX_DOCUMENT_FAULTS:,} more faults)")
    if not found:
        raise UserError(skipped[0] if skipped else f"{place}: holds no TLE, and no OMM in KVN, XML, JSON or CSV")
    epochs = from_julian_date(*np.array([(satrec.jdsatepoch, satrec.jdsatepochF) for *_, satrec in found]).T)
    pairs = zip(found, epochs.tolist(), strict=True)
    history = [ElementSet(object_id, name, epoch_ns, satrec) for (object_id, name, satrec), epoch_ns in pairs]
    newest: dict[str, ElementSet] = {}
    for one in history:
        if one.object_id not in newest or one.epoch_ns >= newest[one.object_id].epoch_ns:
            newest[one.object_id] = one
    return Elements(list(newest.values()), skipped, history)

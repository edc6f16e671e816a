"""Orbits that are known, to calibrate against."""

import os
import re
from pathlib import Path

from boresight.arrays import Floats, Integers
from boresight.errors import UserError
from boresight.formats.ccsds.keywords import FormatError
from boresight.formats.ccsds.oem import parse_oem
from boresight.formats.sp3 import parse_sp3
from boresight.formats.text import read_document

_SP3 = re.compile(rb"\s*#[a-d ][PV ]\d{4}")
_OEM = re.compile(rb"CCSDS_OEM_VERS|<(?:\w+:)?oem\b")


def read_references(path: str | os.PathLike[str]) -> dict[str, list[tuple[Integers, Floats]]]:
    """For each object in an SP3 or OEM file, segments of rising `time_ns` (n,) and GCRF positions in metres (n, 3).

    Raises UserError at the first fault: a calibration must not rest on a damaged reference.
    """
    document = read_document(Path(path))
    try:
        if _SP3.match(document):
            return parse_sp3(document)
        if _OEM.search(document, 0, 2**16):
            return parse_oem(document)
    except FormatError as error:
        raise UserError(f"{path}:{error}") from error
    raise UserError(f"{path}: is neither an SP3 file nor a CCSDS OEM")

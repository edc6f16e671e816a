"""Orbits that are known, to calibrate against."""

import logging
import re
from collections.abc import Callable
from pathlib import Path

from boresight.astro.reference_orbit import Segments
from boresight.errors import FormatError, UserError
from boresight.files.paths import PathLike
from boresight.files.text import read_document
from boresight.formats.ccsds.oem import parse_oem
from boresight.formats.elements import Elements, parse_elements
from boresight.formats.ilrs.cpf import parse_cpf
from boresight.formats.ilrs.lines import ilrs_kind
from boresight.formats.sp3 import parse_sp3

_SP3 = re.compile(rb"\s*#[a-d ][PV ]\d{4}")
_OEM = re.compile(rb"CCSDS_OEM_VERS|<(?:\w+:)?oem\b")
_ELEMENTS = re.compile(rb"(?im)^[ \t]{0,20}1 [ \dA-Z]{5}.{50}|MEAN_MOTION|CCSDS_OMM_VERS")


def read_references(path: PathLike, on_warning: Callable[[str], None] | None = None) -> Segments:
    """For each object in an SP3, OEM or CPF, segments of rising `time_ns` (n,) and GCRF positions in metres (n, 3).

    Raises UserError at the first fault: a calibration must not rest on a damaged reference. That a file is cut short,
    or leaves something to be assumed, is told to `on_warning`, or else logged.
    """
    found = read_reference_file(path, on_warning or logging.getLogger("boresight").warning)
    if isinstance(found, Elements):
        raise UserError(f"{path}: is neither an SP3 file nor a CCSDS OEM, but element sets, for `read_elements`")
    return found


def read_reference_file(path: PathLike, on_warning: Callable[[str], None]) -> Segments | Elements:
    """As `read_references`, but the file may also hold TLEs or OMMs."""
    document = read_document(Path(path))
    try:
        if _SP3.match(document):
            return parse_sp3(document, lambda doubt: on_warning(f"{path}:{doubt}"))
        if _OEM.search(document, 0, 2**16):
            return parse_oem(document, lambda doubt: on_warning(f"{path}:{doubt}"))
        if ilrs_kind(document[: 2**12]) == "CPF":
            return parse_cpf(document, lambda doubt: on_warning(f"{path}:{doubt}"))
    except FormatError as error:
        raise UserError(f"{path}:{error}") from error
    if _ELEMENTS.search(document[: 2**16].replace(b"\r", b"\n")):
        return parse_elements(document, str(path))
    raise UserError(f"{path}: is neither an SP3 file nor a CCSDS OEM, and holds no CPF, TLE or OMM")

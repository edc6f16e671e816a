"""Two-line element sets, with or without a line of name."""

import math
import re
from collections.abc import Iterator

from sgp4.api import Satrec

from boresight.errors import FormatError
from boresight.files.text import numbered_lines

_ALPHA_5 = "0123456789ABCDEFGHJKLMNPQRSTUVWXYZ"
_NUMBER = r"[ \dA-HJ-NP-Z][ \d]{3}\d"
_ANGLE = r"[ \d]{3}\.[ \d]{4}"
_EXPONENTIAL = r"(?:[-+ ][ \d]{5}[-+ 0][ \d]|[-+ \d]\d{4}-[1-9]\d)"
_COLUMNS = {
    "1": (
        ("catalog number", 7, "1 " + _NUMBER),
        ("designator", 18, r".{10} "),
        ("epoch", 33, r"\d\d[ 0-3][ \d]\d\.\d[ \d]{7} "),
        ("first derivative of mean motion", 44, r"[-+ 0]\.[ \d]{8} "),
        ("second derivative of mean motion", 53, _EXPONENTIAL + " "),
        ("drag term", 62, _EXPONENTIAL + " "),
        ("ephemeris type", 64, r"[ \d] "),
    ),
    "2": (
        ("catalog number", 8, "2 " + _NUMBER + " "),
        ("inclination", 17, _ANGLE + " "),
        ("ascending node", 26, _ANGLE + " "),
        ("eccentricity", 34, r"[ \d]{7} "),
        ("argument of perigee", 43, _ANGLE + " "),
        ("mean anomaly", 52, _ANGLE + " "),
        ("mean motion", 63, r"[ \d]\d\.[ \d]{8}"),
    ),
}
_LINES = {kind: re.compile("".join(column[2] for column in columns), re.ASCII) for kind, columns in _COLUMNS.items()}
_CHECK_VALUES = bytes(int(chr(byte)) if chr(byte) in "0123456789" else int(chr(byte) == "-") for byte in range(256))
_LONGEST_NAME = 40


def read_tles(document: bytes) -> Iterator[tuple[str, str, Satrec] | FormatError]:
    """The catalog number, name and elements of each set, or what is wrong with it."""
    name = ""
    first: tuple[int, str] | None = None
    for number, line in numbered_lines(document):
        kind = line[0] if line[1:2].isspace() and (len(line) > _LONGEST_NAME or line[2:7].isdigit()) else ""
        if first and kind != "2":
            yield FormatError(first[0], "line 2", "is missing after this line 1")
            name, first = "", None
        if kind == "1":
            first = number, line
        elif kind != "2":
            name = "" if line.startswith("#") else line.removeprefix("0 ")
        else:
            try:
                if first is None:
                    raise FormatError(number, "line 1", "is missing before this line 2")
                yield _element_set(name, first, (number, line))
            except FormatError as error:
                yield error
            name, first = "", None
    if first:
        yield FormatError(first[0], "line 2", "is missing after this line 1")


def catalog_number(text: str) -> str | None:
    """Plain or Alpha-5, as digits with no leading zeros."""
    if re.fullmatch(r"[A-HJ-NP-Z][0-9]{4}", text):
        return str(_ALPHA_5.index(text[0]) * 10_000 + int(text[1:]))
    return str(int(text)) if text.isascii() and text.isdigit() and len(text) < 19 else None


def elements_fault(satrec: Satrec) -> str | None:
    """Why SGP4 cannot use these elements."""
    if satrec.ephtype == 4:
        return "are for SGP4-XP, which is not supported"
    if not (satrec.no_kozai > 0 and 0 <= satrec.ecco < 1 and 0 <= satrec.inclo <= 3.1416):
        return "need a mean motion above 0, an eccentricity from 0 to 1 and an inclination from 0 to 180 degrees"
    error, position, _ = satrec.sgp4_tsince(0.0)
    return "describe no orbit above the ground" if error or not math.isfinite(sum(position)) else None


def _element_set(name: str, first: tuple[int, str], second: tuple[int, str]) -> tuple[str, str, Satrec]:
    _check_line(*first)
    _check_line(*second)
    object_id = catalog_number(first[1][2:7].strip())
    if object_id is None or object_id != catalog_number(second[1][2:7].strip()):
        raise FormatError(second[0], "catalog number", f"is {second[1][2:7]!r} here and {first[1][2:7]!r} on line 1")
    try:
        satrec = Satrec.twoline2rv(_with_short_exponents(first[1][:69]), second[1][:69])
    except ValueError as error:
        raise FormatError(first[0], "elements", "are not in the columns of a TLE") from error
    if fault := elements_fault(satrec):
        raise FormatError(first[0], "elements", fault)
    return object_id, name, satrec


def _with_short_exponents(line: str) -> str:
    """A tiny term may take a second digit of exponent from its sign's column, which sgp4 would misread."""
    for start in (44, 53):
        if line[start + 5] == "-":
            digits = line[start : start + 5].lstrip("+- ")
            mantissa = min(round(float(f"0.{digits}e-{line[start + 6 : start + 8]}") * 1e14), 99_999)
            line = f"{line[:start]}{'-' if line[start] == '-' else ' '}{mantissa:05}-9{line[start + 8 :]}"
    return line


def _check_line(number: int, line: str) -> None:
    if len(line) < 68 or not line.isascii():
        raise FormatError(number, f"line {line[0]}", f"must be 69 plain characters, and has {len(line)}")
    if not _LINES[line[0]].match(line):
        start = 0
        for name, end, pattern in _COLUMNS[line[0]]:
            if not re.fullmatch(pattern, line[start:end]):
                raise FormatError(number, name, f"cannot be {line[start:end]!r} (columns {start + 1} to {end})")
            start = end
    checksum = str(sum(line[:68].encode().translate(_CHECK_VALUES)) % 10)
    if line[68:69].strip() not in ("", checksum):
        raise FormatError(number, "checksum", f"is {line[68]!r} but the line adds up to {checksum}, so it is damaged")

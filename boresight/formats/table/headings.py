"""Finds a table's header, and what each of its columns holds."""

import csv
import re
from collections.abc import Mapping
from itertools import islice
from typing import NamedTuple

from boresight.errors import FormatError, UserError
from boresight.files.text import numbered_lines

MOST_TITLE_LINES = 200
MEASURED = ("ra", "dec", "azimuth", "elevation", "range", "range_rate")
USUAL_NAMES = (
    "time, date, jd, mjd, unix, ra_deg, ra_h, ra_rad, dec_deg, azimuth_deg, elevation_deg, range_km, range_m,"
    " range_rate_mps, magnitude, sensor, object"
)

_NAMES = {
    "ra": "ra|ra2000|raj2000|alpha|right ascension",
    "dec": "dec?|decl|dec2000|dec?j2000|delta|declination",
    "azimuth": "az|azi|azim|azimuth",
    "elevation": "el|ele|elev|elevation|alt|altitude",
    "range": "(slant )?range|rng",
    "range_rate": "range ?rate|range dot|rdot|radial velocity",
    "magnitude": "v?mag|magnitude|mag mag",
    "sensor": "(sensor|station|site|observatory|telescope|radar)( ?(id|name|code))?|stn|obs ?code",
    "object": "(object|obj|target|sat|satellite|norad|norad cat)( ?(id|name|no|num|number))?",
    "exposure": "exp|exptime|exposure|exp(osure)? time",
}
_ANGLE_UNITS = {"deg": "d|deg|degs|degrees?", "h": "h|hr|hrs|hours?|hms", "rad": "rad|radians?"}
_UNITS = {
    **dict.fromkeys(MEASURED[:4], _ANGLE_UNITS | {"deg": _ANGLE_UNITS["deg"] + "|dms"}),
    "range": {"m": "m|met(re|er)s?", "km": "km"},
    "range_rate": {"mps": "mps|m s", "kmps": "kmps|km s"},
    "exposure": {"s": "s|sec"},
}
_QUALIFIERS = {"j2000", "icrf", "icrs", "eme2000", "gcrf", "obs", "observed", "measured", "topo", "topocentric"}
_COUNTS = {"jd": "jd", "mjd": "mjd", "unix": "unix", "posix": "unix"}
_TIME_WORDS = {"time", "date", "datetime", "dateobs", "obstime", "timestamp", "epoch", "utc", "ut", *_COUNTS}
_NOT_TIMES = {"sigma", "err", "error", "rms", "unc", "uncertainty", "bias", "offset", "zone", "scale", "system", "id"}
_SCALES = {"utc": "UTC", "ut": "UTC", "gmt": "UTC", "tai": "TAI", "gps": "GPS", "tt": "TT", "tdb": "TDB"}


class Column(NamedTuple):
    place: int
    heading: str
    quantity: str
    unit: str = ""
    """For a time: jd, mjd or unix; date, for a heading that has only that word."""
    words: frozenset[str] = frozenset()

    @property
    def time_scale(self) -> str | None:
        return next((scale for word, scale in _SCALES.items() if word in self.words), None)


class Header(NamedTuple):
    line: int
    delimiter: str
    width: int
    columns: list[Column]

    def only(self, quantity: str) -> Column | None:
        """Raises FormatError where several columns could be meant."""
        found = [column for column in self.columns if column.quantity == quantity]
        if len(found) > 1:
            headings = " or ".join(repr(column.heading[:40]) for column in found[:4])
            raise FormatError(self.line, quantity, f"could be {headings}: choose with --column {quantity}=HEADING")
        return found[0] if found else None


def split_cells(text: str, delimiter: str) -> list[str]:
    """Raises ValueError for a line that is not CSV."""
    try:
        return [cell.strip() for cell in next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))]
    except csv.Error as error:
        raise ValueError(f"is not valid CSV: {error}") from error


def find_header(document: bytes, mapping: Mapping[str, str]) -> Header | None:
    """The first line that names a time and something measured."""
    mapped = {_plain(heading): _mapped(name, heading) for name, heading in mapping.items()}
    for number, text in islice(numbered_lines(document, keep_tabs=True), MOST_TITLE_LINES):
        text = text.lstrip("#% ")[:20_000]
        delimiter = max(",;\t|", key=text.count) if re.search("[,;\t|]", text) else " "
        try:
            headings = split_cells(text, delimiter) if text else []
        except ValueError:
            continue
        columns = _columns(headings, mapped)
        quantities = {column.quantity for column in columns}
        # Words alone, as in a title, are no header.
        if delimiter == " " and 2 * len(columns) < len(headings):
            continue
        if "time" in quantities and ({"range", "range_rate"} & quantities or len(quantities & set(MEASURED)) > 1):
            return Header(number, delimiter, len(headings), columns)
    return None


def with_units(header: Header, row: list[str]) -> Header | None:
    """The header with what a row of units below it says. None if this is no such row."""
    if any(re.search(r"\d", row[column.place]) for column in header.columns if column.quantity in MEASURED):
        return None
    told = [_classify(one.place, f"{one.quantity} {row[one.place]}") or one for one in header.columns]
    if not any(column.unit for column in told if column.quantity in MEASURED and row[column.place]):
        return None
    pairs = zip(header.columns, told, strict=True)
    columns = [own._replace(unit=own.unit or unit.unit, words=own.words | unit.words) for own, unit in pairs]
    return header._replace(columns=columns)


def _columns(headings: list[str], mapped: dict[str, Column]) -> list[Column]:
    """What is mapped prevails over the columns that have a usual name for the same."""
    chosen, usual = [], []
    for index, heading in enumerate(headings):
        own = _classify(index, heading)
        if told := mapped.get(_plain(heading)):
            unit = told.unit or (own.unit if own and own.quantity == told.quantity else "")
            chosen.append(Column(index, heading, told.quantity, unit, told.words | set(_words(heading))))
        elif own:
            usual.append(own)
    taken = {(column.quantity, column.unit == "date") for column in chosen}
    return chosen + [column for column in usual if (column.quantity, column.unit == "date") not in taken]


def _mapped(name: str, heading: str) -> Column:
    if (column := _classify(0, name)) is None:
        raise UserError(f"--column {name[:40]}={heading[:40]}: the name before = must be like one of {USUAL_NAMES}")
    return column


def _plain(heading: str) -> str:
    return " ".join(heading.lower().split())


def _words(heading: str) -> list[str]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading[:200]).replace("\u00b0", " deg ").replace("R.A.", "RA")
    return re.findall(r"[a-z0-9]+", spaced.lower())


def _classify(index: int, heading: str) -> Column | None:
    words = _words(heading)
    text = " ".join(word for word in words if word not in _QUALIFIERS or words[0] == word == "obs")
    for quantity, names in _NAMES.items():
        for unit, spellings in (("", ""), *_UNITS.get(quantity, {}).items()):
            if re.fullmatch(f"(?:obs )?(?:{names})" + f" ?(?:{spellings})" * bool(unit), text):
                return Column(index, heading, quantity, unit)
    if _TIME_WORDS.isdisjoint(words) or not _NOT_TIMES.isdisjoint(words) or len(words) > 8:
        return None
    is_date = "date" in words and _TIME_WORDS.isdisjoint(set(words) - {"date", "utc", "ut"})
    unit = next((_COUNTS[word] for word in words if word in _COUNTS), "date" if is_date else "")
    if "julian" in words:
        unit = "mjd" if "modified" in words else "jd"
    return Column(index, heading, "time", unit, frozenset(words))

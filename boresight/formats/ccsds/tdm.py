"""Reads the RA and Dec sightings of a CCSDS Tracking Data Message (503.0-B-2) as `radec` messages."""

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field

import erfa
import numpy as np

from boresight import values
from boresight.astro.time import format_times
from boresight.formats.ccsds.keywords import FormatError, Keyword, number_of
from boresight.formats.ccsds.segments import Segment, read_segments
from boresight.formats.refusals import Refusal, validate
from boresight.limits import MAX_DOCUMENT_FAULTS
from boresight.messages import Message, RaDec
from boresight.records import SECOND_NS

_RANGES = {"ANGLE_1": (-360, 360), "ANGLE_2": (-90, 90), "MAG": (-100, 100)}
_NO_OBJECT = ("", "UNKNOWN", "UCT")
_MAX_SHIFT_S = 86_400
_CLOCK_DATA = ("CLOCK_BIAS", "CLOCK_DRIFT")
_NOT_APPLIED = (
    "is not applied, as a TDM does not say whether its time tags already allow for it. If they do not, give the"
    " telescope `known_clock_s` (stamp less true time), or `clock_sigma_s` to have it estimated"
)

_Readings = dict[str, tuple[int, float]]
"""The line and the value of each keyword of one sighting."""


class _TooManyFaults(Exception):
    pass


@dataclass
class Tdm:
    sightings: list[tuple[int, RaDec]] = field(default_factory=list)
    """Each with its line, in time order. The sensor is the end of PATH; see `parsing.face_telescopes`."""
    refusals: list[tuple[int, Refusal]] = field(default_factory=list)
    skipped_lines: int = 0
    """Data of other kinds, such as range or weather."""
    notes: dict[str, FormatError] = field(default_factory=dict)
    """By keyword, the first of each kind of thing that bears on the sightings but was not applied as it stands."""

    def note(self, line: int, name: str, text: str) -> None:
        self.notes.setdefault(name, FormatError(line, name, text))

    def refuse(self, error: FormatError) -> None:
        if len(self.refusals) >= MAX_DOCUMENT_FAULTS:
            raise _TooManyFaults(error.line)
        self.refusals.append((error.line, Refusal(error.field, error.reason)))

    def add(self, line: int, verdict: Message | Refusal) -> None:
        if isinstance(verdict, RaDec):
            self.sightings.append((line, verdict))
        elif isinstance(verdict, Refusal):
            self.refusals.append((line, verdict))


def parse_tdm(document: bytes) -> Tdm:
    """Of UTF-8 KVN or XML. A bad line costs that sighting, and a segment that is not supported costs that segment."""
    tdm = Tdm()
    try:
        _read_document(document, tdm)
    except _TooManyFaults as error:
        tdm.refusals.append(
            (error.args[0], Refusal("file", f"has over {MAX_DOCUMENT_FAULTS:,} faults; no more is read"))
        )
    if not tdm.sightings and not tdm.refusals:
        tdm.refuse(FormatError(1, "ANGLE_1", "is missing: this TDM holds no RA and Dec, and other data is not used"))
    tdm.sightings.sort(key=lambda pair: pair[1].time_ns)
    tdm.refusals.sort(key=lambda pair: pair[0])
    return tdm


def _read_document(document: bytes, tdm: Tdm) -> None:
    whole_lines = document.count(b"\n")
    try:
        for segment in read_segments(document, "TDM"):
            if not segment.closed:
                _cut_short(segment, whole_lines, tdm)
            try:
                _read_segment(segment, tdm)
            except FormatError as error:
                tdm.refuse(error)
    except FormatError as error:
        tdm.refuse(error)


def _cut_short(segment: Segment, whole_lines: int, tdm: Tdm) -> None:
    last = segment.data[-1].line if segment.data else segment.line
    if segment.data and last > whole_lines:
        segment.data.pop()  # its number may have lost digits
    tdm.refuse(FormatError(last, "DATA_STOP", "is missing: the segment is cut short"))


def _read_segment(segment: Segment, tdm: Tdm) -> None:
    wanted = [keyword for keyword in segment.data if keyword.name in _RANGES]
    for keyword in segment.data:
        if not keyword.name:
            tdm.refuse(FormatError(keyword.line, "line", f"is not KEYWORD = time value: {keyword.value[:40]!r}"))
        elif keyword.name not in _RANGES:
            tdm.skipped_lines += 1
            if keyword.name in _CLOCK_DATA and keyword.value.rpartition(" ")[2].strip("+-0."):
                tdm.note(keyword.line, keyword.name, _NOT_APPLIED)
    if all(keyword.name == "MAG" for keyword in wanted):
        tdm.skipped_lines += len(wanted)
        return
    segment.choice("ANGLE_TYPE", "RADEC")
    segment.choice("MODE", "SEQUENTIAL", default="SEQUENTIAL")
    segment.choice("TIMETAG_REF", "RECEIVE", default="RECEIVE")
    receiver, sensor_id, object_id = _participants(segment)
    shift_ns, corrections = _time_shift_ns(segment, receiver), _corrections(segment)
    pairs = _pairs(wanted, segment.time_reader(), tdm)
    if segment.number("INTEGRATION_INTERVAL") and not segment.text("INTEGRATION_REF"):
        tdm.note(segment.line, "INTEGRATION_REF", "is missing, so each time tag is taken for the exposure's middle")
    times, sharing = np.array([time_ns for time_ns, _ in pairs], np.int64) + shift_ns, Counter(t for t, _ in pairs)
    rotations = segment.to_gcrf("REFERENCE_FRAME", times)[:, :3, :3]
    ra, dec, magnitude = (
        np.array([readings.get(name, (0, math.nan))[1] for _, readings in pairs]) + corrections[name]
        for name in _RANGES
    )
    ra, dec = erfa.c2s(erfa.rxp(rotations, erfa.s2c(np.radians(ra), np.radians(dec))))
    for index, ((tag_ns, readings), time) in enumerate(zip(pairs, format_times(times), strict=True)):
        message = {"type": "radec", "sensor_id": sensor_id, "object_id": object_id, "time": time}
        if object_id and sharing[tag_ns] > 1:
            doubt = (
                f"is one of several sightings of {object_id!r} at one time. Each is kept, but a track takes the first"
            )
            tdm.note(readings["ANGLE_1"][0], "ANGLE_1", doubt)
        angles = {"ra_rad": float(ra[index] % math.tau), "dec_rad": float(dec[index])}
        brightness = {"magnitude": float(magnitude[index])} if "MAG" in readings else {}
        tdm.add(readings["ANGLE_1"][0], validate(message | angles | brightness))


def _participants(segment: Segment) -> tuple[str, str, str | None]:
    """The receiver's index, its name, and the name of what it saw."""
    indices = [index for index in "12345" if segment.text(f"PARTICIPANT_{index}")]
    if not indices:
        segment.required("PARTICIPANT_1")
    if segment.text("PATH"):
        path = segment.text("PATH").replace(" ", "").split(",")
        if not set(path) <= set(indices):
            raise segment.fault("PATH", f"{segment.text('PATH')[:40]!r} names a participant that is not declared")
    elif len(indices) > 2:
        raise segment.fault("PATH", "is required where there are more than two participants")
    else:
        path = indices[::-1]
    others = [index for index in path[::-1] + indices if index != path[-1]]
    for name in (f"PARTICIPANT_{index}" for index in [path[-1], *others[:1]]):
        if fault := values.id_fault(segment.text(name)):
            raise segment.fault(name, fault)
    seen = segment.text(f"PARTICIPANT_{others[0]}") if others else ""
    return path[-1], segment.text(f"PARTICIPANT_{path[-1]}"), None if seen.upper() in _NO_OBJECT else seen


def _time_shift_ns(segment: Segment, receiver: str) -> int:
    """From a time tag to the middle of the exposure, at the telescope's aperture."""
    share = {"START": 0.5, "MIDDLE": 0.0, "END": -0.5}
    reference = segment.choice("INTEGRATION_REF", *share, default="MIDDLE")
    shift_s = 0.0
    for name, weight in (("INTEGRATION_INTERVAL", share[reference]), (f"RECEIVE_DELAY_{receiver}", -1.0)):
        if abs(segment.number(name)) > _MAX_SHIFT_S:
            raise segment.fault(name, f"must be at most {_MAX_SHIFT_S:,} s")
        shift_s += weight * segment.number(name)
    return round(shift_s * SECOND_NS)


def _corrections(segment: Segment) -> dict[str, float]:
    """What is still to be added to each kind of value."""
    corrections = {name: segment.number(f"CORRECTION_{name}") for name in _RANGES}
    aberrations = [f"CORRECTION_ABERRATION_{kind}" for kind in ("YEARLY", "DIURNAL")]
    aberrations = [name for name in aberrations if segment.number(name)]
    if not (aberrations or any(corrections.values())) or segment.choice("CORRECTIONS_APPLIED", "YES", "NO") == "YES":
        return dict.fromkeys(_RANGES, 0.0)
    if aberrations:
        raise segment.fault(aberrations[0], "is not supported unless applied, as one number gives it no direction")
    return corrections


def _pairs(wanted: list[Keyword], read_time: Callable[[Keyword], int], tdm: Tdm) -> list[tuple[int, _Readings]]:
    by_time: dict[int, dict[str, list[tuple[int, float]]]] = {}
    refused: set[int] = set()
    for keyword in wanted:
        stamp, _, value = keyword.value.replace("\t", " ").rpartition(" ")
        time_ns = None
        try:
            if not stamp.strip():
                raise FormatError(keyword.line, keyword.name, "must have a time and a value")
            time_ns = read_time(keyword._replace(value=stamp.strip()))
            reading = keyword.line, _value(keyword._replace(value=value))
            by_time.setdefault(time_ns, {}).setdefault(keyword.name, []).append(reading)
        except FormatError as error:
            tdm.refuse(error)
            if time_ns is not None and keyword.name != "MAG":
                refused.add(time_ns)
    exposures = ((time_ns, found) for time_ns, found in by_time.items() if time_ns not in refused)
    return [(time_ns, readings) for time_ns, found in exposures for readings in _pair_up(found, tdm)]


def _pair_up(found: dict[str, list[tuple[int, float]]], tdm: Tdm) -> list[_Readings]:
    """The sightings of one exposure: its first ANGLE_1 goes with its first ANGLE_2, and so on."""
    ras, decs, magnitudes = (found.get(name, []) for name in _RANGES)
    if len(ras) != len(decs) and len({ra for _, ra in ras}) == len({dec for _, dec in decs}) == 1:
        ras, decs = ras[:1], decs[:1]  # a line that was written twice
    if len(ras) != len(decs):
        name, (line, _) = ("ANGLE_1", ras[-1]) if len(ras) > len(decs) else ("ANGLE_2", decs[-1])
        counts = f": there are {len(ras)} ANGLE_1 and {len(decs)} ANGLE_2" if ras and decs else ""
        tdm.refuse(FormatError(line, name, f"has no other angle with the same time{counts}"))
        return []
    if len(magnitudes) != len(ras) and (len(ras) != 1 or len({value for _, value in magnitudes}) > 1):
        tdm.skipped_lines += len(magnitudes)  # nothing says whose they are
        magnitudes = []
    pairs: dict[tuple[float, float], _Readings] = {}
    for index, (ra, dec) in enumerate(zip(ras, decs, strict=True)):
        brightness = {"MAG": magnitudes[index]} if magnitudes else {}
        pairs.setdefault((ra[1], dec[1]), {"ANGLE_1": ra, "ANGLE_2": dec} | brightness)
    return list(pairs.values())


def _value(keyword: Keyword) -> float:
    value, (least, most) = number_of(keyword), _RANGES[keyword.name]
    if not least <= value <= most:
        raise FormatError(keyword.line, keyword.name, f"must be from {least} to {most}, not {value:g}")
    return value

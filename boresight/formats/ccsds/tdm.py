"""Reads a CCSDS Tracking Data Message (503.0-B-2): RA and Dec as `radec` messages, and radar data as `echo`."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator

import erfa
import numpy as np

from boresight import values
from boresight.astro.time import format_times
from boresight.errors import FormatError
from boresight.formats.ccsds.keywords import Keyword, number_of
from boresight.formats.ccsds.segments import Segment, read_segments
from boresight.formats.ccsds.tdm_echoes import ANGLES, COLUMNS, DOPPLERS, echoes_of, why_unusable
from boresight.formats.readings import Readings, reading
from boresight.formats.refusals import validate
from boresight.records import SECOND_NS

_RANGES = {"ANGLE_1": (-360, 360), "ANGLE_2": (-90, 90), "MAG": (-100, 100)}
_LIMITS = _RANGES | {"RANGE": (0, 10**8)} | dict.fromkeys(DOPPLERS, (-100, 100))
_NO_OBJECT = ("", "UNKNOWN", "UCT")
_MAX_SHIFT_S = 86_400
_CLOCK_NOT_APPLIED = (
    "is not applied, as a TDM does not say whether its time tags already allow for it. If they do not, give the"
    " telescope `known_clock_s` (stamp less true time), or `clock_sigma_s` to have it estimated"
)
_AIR_NOT_APPLIED = "is not applied: ranges and Doppler are taken to have the atmosphere's delay out of them already"
_NOT_APPLIED = dict.fromkeys(("CLOCK_BIAS", "CLOCK_DRIFT"), _CLOCK_NOT_APPLIED)
_NOT_APPLIED |= dict.fromkeys(("TROPO_DRY", "TROPO_WET", "STEC"), _AIR_NOT_APPLIED)

_Values = dict[str, tuple[int, float]]
"""The line and the value of each keyword of one sighting."""


def parse_tdm(document: bytes) -> Readings:
    """Of UTF-8 KVN or XML. A bad line costs that sighting, and a segment that is not supported costs that segment."""
    with reading(
        FormatError(1, "ANGLE_1", "is missing: this TDM holds no angles, and no usable range or Doppler")
    ) as tdm:
        _read_document(document, tdm)
    return tdm


def _read_document(document: bytes, tdm: Readings) -> None:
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


def _cut_short(segment: Segment, whole_lines: int, tdm: Readings) -> None:
    last = segment.data[-1].line if segment.data else segment.line
    if segment.data and last > whole_lines:
        segment.data.pop()  # its number may have lost digits
    tdm.refuse(FormatError(last, "DATA_STOP", "is missing: the segment is cut short"))


def _read_segment(segment: Segment, tdm: Readings) -> None:
    names, used = {keyword.name for keyword in segment.data}, set(_RANGES)
    has_angles = not names.isdisjoint(ANGLES)
    optical = has_angles and segment.choice("ANGLE_TYPE", "RADEC", "AZEL") == "RADEC"
    if not optical:
        used = names & set(ANGLES)
        for name in sorted(names & COLUMNS.keys() - used):
            if cause := why_unusable(segment, name):
                tdm.note(cause.line, cause.field, cause.reason)
            else:
                used.add(name)
    wanted = [keyword for keyword in segment.data if keyword.name in used]
    for keyword in segment.data:
        if not keyword.name:
            tdm.refuse(FormatError(keyword.line, "line", f"is not KEYWORD = time value: {keyword.value[:40]!r}"))
        elif keyword.name not in used:
            tdm.skipped_lines += 1
            if keyword.name in _NOT_APPLIED and keyword.value.rpartition(" ")[2].strip("+-0."):
                tdm.note(keyword.line, keyword.name, _NOT_APPLIED[keyword.name])
    if wanted:
        segment.choice("MODE", "SEQUENTIAL", default="SEQUENTIAL")
        if segment.text("DATA_QUALITY").upper() == "DEGRADED":
            tdm.note(segment.metadata["DATA_QUALITY"].line, "DATA_QUALITY", "is DEGRADED. The segment is used")
        if segment.number("INTEGRATION_INTERVAL") and not segment.text("INTEGRATION_REF"):
            tdm.note(segment.line, "INTEGRATION_REF", "is missing, so each time tag is taken for the exposure's middle")
        (_read_ra_dec if optical else _read_echoes)(segment, wanted, tdm)


def _read_echoes(segment: Segment, wanted: list[Keyword], tdm: Readings) -> None:
    receiver, sensor_id, object_id = _participants(segment)
    corrections = _corrections(segment, (*ANGLES, "RANGE", "DOPPLER"))
    for name in (f"{end}_DELAY_{index}" for end in ("TRANSMIT", "RECEIVE") for index in "12345"):
        if segment.number(name):
            tdm.note(segment.metadata[name].line, name, "is not taken out of ranges; `known_bias.range_m` can do that")
    names, reference = {keyword.name for keyword in wanted}, segment.text("INTEGRATION_REF").upper()
    if "RANGE" in names and segment.text("RANGE_MODE").upper() == "ONE_WAY":
        text = "is ONE_WAY: any offset between the clocks at the two ends stays in the ranges"
        tdm.note(segment.metadata["RANGE_MODE"].line, "RANGE_MODE", text)
    if names > {"DOPPLER_INTEGRATED"} and reference in ("START", "END") and segment.number("INTEGRATION_INTERVAL"):
        text = "moves every time to the interval's middle. If it is the Doppler's alone, give that a segment of its own"
        tdm.note(segment.metadata["INTEGRATION_REF"].line, "INTEGRATION_REF", text)
    lines, times_ns, rows = [], [], []
    for time_ns, found in sorted(_by_time(wanted, segment.time_reader(), tdm), key=lambda pair: pair[0]):
        row = [math.nan] * 4
        for name, readings in sorted(found.items(), reverse=True):  # so that an instantaneous Doppler prevails
            row[COLUMNS[name]] = readings[0][1] + corrections["DOPPLER" if name in DOPPLERS else name]
        if twice := [name for name, readings in found.items() if len({value for _, value in readings}) > 1]:
            tdm.refuse(FormatError(found[twice[0]][-1][0], twice[0], "differs from another with the same time"))
            continue
        lines.append(min(readings[0][0] for readings in found.values()))
        times_ns.append(time_ns)
        rows.append(row)
    if rows:
        shifted_ns = np.array(times_ns, np.int64) + _time_shift_ns(segment, receiver)
        for line, echo in zip(lines, echoes_of(segment, shifted_ns, np.array(rows), tdm), strict=True):
            tdm.add(line, validate(echo | {"sensor_id": sensor_id, "object_id": object_id}))


def _read_ra_dec(segment: Segment, wanted: list[Keyword], tdm: Readings) -> None:
    segment.choice("TIMETAG_REF", "RECEIVE", default="RECEIVE")
    receiver, sensor_id, object_id = _participants(segment)
    for number in "12345":
        if name := segment.text(f"EPHEMERIS_NAME_{number}"):
            tdm.ephemerides.add((segment.text(f"PARTICIPANT_{number}"), name))
    shift_ns, corrections = _time_shift_ns(segment, receiver), _corrections(segment, _RANGES)
    exposures = _by_time(wanted, segment.time_reader(), tdm)
    pairs = [(time_ns, readings) for time_ns, found in exposures for readings in _pair_up(found, tdm)]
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


def _corrections(segment: Segment, names: Iterable[str]) -> dict[str, float]:
    """What is still to be added to each kind of value."""
    corrections = {name: segment.number(f"CORRECTION_{name}") for name in names}
    aberrations = [f"CORRECTION_ABERRATION_{kind}" for kind in ("YEARLY", "DIURNAL")]
    aberrations = [name for name in aberrations if segment.number(name)]
    if not (aberrations or any(corrections.values())) or segment.choice("CORRECTIONS_APPLIED", "YES", "NO") == "YES":
        return dict.fromkeys(corrections, 0.0)
    if aberrations:
        raise segment.fault(aberrations[0], "is not supported unless applied, as one number gives it no direction")
    return corrections


def _by_time(
    wanted: list[Keyword], read_time: Callable[[Keyword], int], tdm: Readings
) -> Iterator[tuple[int, dict[str, list[tuple[int, float]]]]]:
    by_time: dict[int, dict[str, list[tuple[int, float]]]] = {}
    refused: set[int] = set()
    for keyword in wanted:
        stamp, _, value = keyword.value.replace("\t", " ").rpartition(" ")
        time_ns = None
        try:
            if not stamp.strip():
                raise FormatError(keyword.line, keyword.name, "must have a time and a value")
            time_ns = read_time(keyword._replace(value=stamp.strip()))
            given = keyword.line, _value(keyword._replace(value=value))
            by_time.setdefault(time_ns, {}).setdefault(keyword.name, []).append(given)
        except FormatError as error:
            tdm.refuse(error)
            if time_ns is not None and keyword.name != "MAG":
                refused.add(time_ns)
    return ((time_ns, found) for time_ns, found in by_time.items() if time_ns not in refused)


def _pair_up(found: dict[str, list[tuple[int, float]]], tdm: Readings) -> list[_Values]:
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
    pairs: dict[tuple[float, float], _Values] = {}
    for index, (ra, dec) in enumerate(zip(ras, decs, strict=True)):
        brightness = {"MAG": magnitudes[index]} if magnitudes else {}
        pairs.setdefault((ra[1], dec[1]), {"ANGLE_1": ra, "ANGLE_2": dec} | brightness)
    return list(pairs.values())


def _value(keyword: Keyword) -> float:
    value, (least, most) = number_of(keyword), _LIMITS[keyword.name]
    if not least <= value <= most:
        raise FormatError(keyword.line, keyword.name, f"must be from {least} to {most}, not {value:g}")
    return value

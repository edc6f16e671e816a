"""Reads the ranges of an ILRS CRD file, version 1 or 2, as `echo` messages."""

from bisect import bisect_left
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from boresight.astro.constants import SPEED_OF_LIGHT_MPS
from boresight.astro.time import format_times
from boresight.errors import FormatError
from boresight.formats.ilrs.lines import Line, lines_of, midnight_ns
from boresight.formats.ilrs.targets import Targets, is_transponder, target_of
from boresight.formats.readings import Readings, reading
from boresight.formats.refusals import validate
from boresight.limits import MAX_SEGMENT_LINES
from boresight.records import SECOND_NS

_FULL_RATE, _NORMAL_POINT, _WEATHER, _CALIBRATION = "10", "11", "20", "40"
_UNUSED = {"00", "12", "21", "30", "41", "42", "50", "60", "H5", *(f"C{n}" for n in range(1, 8))}
_FLIGHT_STILL_TO_COME = (0.0, 0.5, 1.0)  # by epoch event: the tag is at reception, at the bounce, or at firing
_TWO_WAY, _NOISE = 2, "1"
_THERE_AND_BACK = "0"  # the other kinds of calibration are of one leg, or of a transponder
_ALERTS = {"1": "suspect", "2": "poor or unknown"}
_OBSOLETE_SCALES = (0, 1, 2, 5, 6, 8, 9)
_EARLIEST_S, _DAY_S = 7200, 86_400  # records may come so long before their session's start


@dataclass
class _Session:
    """From an H4 to its H8."""

    headers: dict[str, Line]
    wavelengths: dict[str, Line]
    """The C0 of each configuration."""
    records: list[Line] = field(default_factory=list)


def parse_crd(document: bytes, targets: Targets | None = None) -> Readings:
    """A bad record costs that range, and a bad header its pass. `targets` has what other files say of them."""
    if targets is None:
        targets = Targets()
        targets.learn(lines_of(document))
    with reading(FormatError(1, "11", "is missing: this CRD holds no ranges")) as found:
        headers: dict[str, Line] = {}
        wavelengths: dict[str, Line] = {}
        session, whole_lines = None, document.count(b"\n") + document.count(b"\r") - document.count(b"\r\n")
        for line in lines_of(document):
            if session and line.kind in ("H1", "H2", "H3", "H4", "H8", "H9"):
                _read_session(session, targets, found)
                session = None
            if line.kind == "H1":
                headers, wavelengths = {}, {}
            if line.kind in ("H1", "H2", "H3", "H4"):
                headers[line.kind] = line
                session = _Session(dict(headers), wavelengths) if line.kind == "H4" else None
            elif line.kind == "C0":
                wavelengths["".join(line.fields[3:4])] = line
            elif line.kind in (_FULL_RATE, _NORMAL_POINT, _WEATHER, _CALIBRATION):
                if session and len(session.records) >= MAX_SEGMENT_LINES:
                    found.refuse(line.fault("record", f"is past the limit of {MAX_SEGMENT_LINES:,} in one pass"))
                elif session:
                    session.records.append(line)
                elif line.kind in (_FULL_RATE, _NORMAL_POINT):
                    found.refuse(line.fault("record", "is outside a pass: no H4 comes before it"))
            elif headers and line.kind not in {"H8", "H9", *_UNUSED} and not _is_user_defined(line):
                found.refuse(FormatError(line.number, "record", f"{line.fields[0][:20]!r} is no kind of CRD record"))
        if session:
            last = (session.records or [session.headers["H4"]])[-1]
            if session.records and last.number > whole_lines:
                session.records.pop()  # its numbers may have lost digits
            found.refuse(FormatError(last.number, "H8", "is missing: the pass is cut short"))
            _read_session(session, targets, found)
    return found


def _is_user_defined(line: Line) -> bool:
    return len(line.kind) == 2 and line.kind[0] == "9"


def _read_session(session: _Session, targets: Targets, found: Readings) -> None:
    try:
        reader = _Pass(session, targets, found)
    except FormatError as error:
        found.refuse(error)
        return
    ranges = []
    for line in session.records:
        if line.kind == _FULL_RATE and line.fields[5:6] == [_NOISE]:
            found.skipped_lines += 1
        elif line.kind in (_FULL_RATE, _NORMAL_POINT):
            try:
                ranges.append((line.number, *reader.echo(line)))
            except FormatError as error:
                found.refuse(error)
    times = format_times(np.array([time_ns for _, time_ns, _ in ranges], np.int64))
    for (number, _, message), time in zip(ranges, times, strict=True):
        found.add(number, validate(message | {"time": time}))


class _Pass:
    """What a session's headers, weather and calibration say of its ranges."""

    def __init__(self, session: _Session, targets: Targets, found: Readings) -> None:
        start, self._wavelengths = session.headers["H4"], session.wavelengths
        if missing := [name for name in ("H1", "H2", "H3") if name not in session.headers]:
            raise FormatError(start.number, missing[0], "is missing: it must come before H4")
        first, station, target = (session.headers[name] for name in ("H1", "H2", "H3"))
        # Version 1 has fixed columns, so its station's name may be blank or have spaces.
        pad = -4 if first.whole(2, "version", 0, 2) < 2 else 2
        if station.whole(pad + 3, "time scale") in _OBSOLETE_SCALES:
            raise station.fault("time scale", f"is {station.fields[pad + 3]}, which is not one of the codes for UTC")
        self._names = {"sensor_id": str(station.whole(pad, "pad", 0)), "object_id": targets.object_id(target)}
        if not self._names["object_id"].isdigit():
            name = self._names["object_id"]
            found.note(target.number, "H3 NORAD id", f"is in no header and no CPF, so the object is called {name}")
        if start.whole(20, "range type") != _TWO_WAY:
            raise start.fault("range type", f"is {start.fields[20]}; only two-way ranges (2) are supported")
        if is_transponder(target) and not start.whole(19, "correction flag", 0, 1):
            raise start.fault("spacecraft delay", "is not applied, so these ranges hold the transponder's own delay")
        if quality := _ALERTS.get("".join(start.fields[21:22])):
            found.note(start.number, "H4 data quality", f"says that this pass is of {quality} quality. It is used")
        self._day = start.day(2, "start")
        self._start_s = sum(start.whole(5 + place, "start", 0, 60) * 60 ** (2 - place) for place in range(3))
        air_out, centred, calibrated = (start.whole(index, "correction flag", 0, 1) for index in (15, 16, 18))
        self._depth_m = 0.0 if centred else targets.depths_m.get(target_of(target)[0], 0.0)
        if not (centred or self._depth_m):
            text = "is not applied and not known, so ranges are to the mirrors. A CPF with an H5 would give it"
            found.note(start.number, "H4 centre of mass", text)
        self._weather = [] if air_out else self._read_weather(session.records, found)
        if not (air_out or self._weather):
            raise start.fault("troposphere", "is not applied, and the pass has no usable weather (record 20)")
        calibrations = [line for line in session.records if line.kind == _CALIBRATION and not calibrated]
        self._delays_s = {
            line.text(3, "configuration"): 1e-12 * line.value(7, "delay")
            for line in calibrations
            if line.text(2, "type of data") == _THERE_AND_BACK
        }
        self._calibrated = calibrated

    def echo(self, line: Line) -> tuple[int, dict[str, Any]]:
        """The time of reception, and the rest of the message."""
        flight_s, system = line.value(2, "time of flight", 0, 60), line.text(3, "configuration")
        if not self._calibrated and system not in self._delays_s:
            raise line.fault("time of flight", "has the station's delay in it, and no record 40 gives that")
        flight_s -= self._delays_s.get(system, 0.0)
        still_to_come_s = _FLIGHT_STILL_TO_COME[line.whole(4, "epoch event", 0, 2)] * flight_s
        time_ns = self._time_ns(line) + round(still_to_come_s * SECOND_NS)
        message = {"type": "echo", **self._names, "range_m": 0.5 * SPEED_OF_LIGHT_MPS * flight_s + self._depth_m}
        if not self._weather:
            return time_ns, message
        if system not in self._wavelengths:
            raise line.fault("configuration", f"{system[:20]!r} has no C0 record to give its wavelength")
        after = bisect_left(self._weather, time_ns, key=lambda entry: entry[0])
        _, weather = min(self._weather[max(after - 1, 0) : after + 1], key=lambda entry: abs(entry[0] - time_ns))
        wavelength_m = 1e-9 * self._wavelengths[system].value(2, "wavelength", 300, 2000)
        return time_ns, message | {"weather": weather | {"wavelength_m": wavelength_m}}

    def _time_ns(self, line: Line) -> int:
        """Past midnight, some stations' seconds go on and others' start again."""
        seconds = line.value(1, "seconds of day", 0, 2 * _DAY_S)
        days = -int((seconds - self._start_s + _EARLIEST_S) // _DAY_S)
        return midnight_ns(self._day + days) + round(seconds * SECOND_NS)

    def _read_weather(self, records: list[Line], found: Readings) -> list[tuple[int, dict[str, float]]]:
        readings = []
        for line in (line for line in records if line.kind == _WEATHER):
            try:
                weather = {
                    "pressure_pa": 100.0 * line.value(2, "pressure", 300, 1150),
                    "temperature_k": line.value(3, "temperature", 180, 340),
                    "relative_humidity": 0.01 * line.value(4, "humidity", 0, 109),
                }
                readings.append((self._time_ns(line), weather))
            except FormatError as error:
                found.refuse(error)
        return sorted(readings, key=lambda entry: entry[0])

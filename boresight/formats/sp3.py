"""Reads the positions in an SP3 file (versions a to d), or in several that were joined."""

import math
import re
from collections.abc import Callable, Iterator
from datetime import datetime, timedelta

import numpy as np

from boresight.arrays import Floats, Integers
from boresight.astro.reference_orbit import Segments
from boresight.errors import FormatError
from boresight.files.text import numbered_lines
from boresight.formats.conventions import time_reader, to_gcrf

_NOT_KNOWN_KM = 999_999.0
_HEADER = re.compile(r"#[a-d ][PV ]\d{4}")
_UNUSED_LINES = ("##", "+", "%", "/*", "V", "EP", "EV")
_FRAME_SPELLINGS = {"EME00": "EME2000", "EME2K": "EME2000", "J2K": "EME2000"}

Warn = Callable[[FormatError], None]
_Lines = list[tuple[int, str]]


def parse_sp3(document: bytes, warn: Warn) -> Segments:
    """For each satellite, runs of times and GCRF positions. A missing position or a flagged manoeuvre ends a run."""
    orbits: Segments = {}
    number = 1
    for lines in _files(document, warn):
        number = lines[-1][0]
        for name, segments in _parse_file(lines, warn).items():
            orbits.setdefault(name, []).extend(segments)
    if not orbits:
        raise FormatError(number, "position", "is missing: the file holds none")
    return orbits


def _files(document: bytes, warn: Warn) -> Iterator[_Lines]:
    """The lines of each file, from its header to before its EOF."""
    lines: _Lines = []
    warned = False
    for number, line in numbered_lines(document):
        if line.startswith("EOF"):
            yield from [lines] if lines else []
            lines, line = [], line[3:].strip("\ufeff\x1a ")  # the next header, where the last line had no end
        if _HEADER.match(line):
            yield from [_cut_short(lines, warn)] if lines else []
            lines = [(number, line)]
        elif lines:
            lines.append((number, line))
        elif line.startswith(("*", "P")):
            raise FormatError(number, "header", "is missing before these orbits, which follow an EOF")
        elif line.strip("\0") and not warned:
            warn(FormatError(number, "EOF", "is followed by text that is not SP3, which is left out"))
            warned = True
    if lines:
        yield _cut_short(lines, warn)


def _cut_short(lines: _Lines, warn: Warn) -> _Lines:
    number, last = lines[-1]
    epochs = sum(line[0] == "*" for _, line in lines)
    declared = lines[0][1][32:39].strip() or "?"
    warn(FormatError(number, "EOF", f"is missing: the file is cut short, with {epochs:,} of {declared} epochs"))
    return lines if len(lines) == 1 or (last[0] == "P" and len(last) >= 46) else lines[:-1]


def _parse_file(lines: _Lines, warn: Warn) -> Segments:
    epochs: list[int] = []
    runs: dict[str, list[list[tuple[float, ...]]]] = {}
    (first, header), *body = lines
    time_line, system = next(((number, line[9:12]) for number, line in body if line.startswith("%c")), (first, ""))
    read_time = _time_reader(time_line, system.strip().upper(), header[1], warn)
    for number, line in body:
        if line[0] == "*":
            epochs.append(_epoch(number, line, read_time))
            if len(epochs) > 1 and epochs[-1] <= epochs[-2]:
                raise FormatError(number, "epoch", "must be later than the one before it")
        elif line[0] == "P":
            if not epochs:
                raise FormatError(number, "epoch", "is missing before this position")
            _add_position(runs.setdefault(_satellite(line[1:4]), []), len(epochs) - 1, number, line)
        elif epochs and not line.startswith(_UNUSED_LINES):
            raise FormatError(number, "line", f"is not a record of SP3: {line[:40]!r}")
    if not any(runs.values()):
        return {}
    times = np.array(epochs, np.int64)
    rotations = _rotations(first, header[46:51].strip().upper(), times, warn)

    def segment(run: Floats) -> tuple[Integers, Floats]:
        index = run[:, 0].astype(np.int64)
        return times[index], np.einsum("nij,nj->ni", rotations[index], 1000 * run[:, 1:])

    return {name: [segment(np.array(run)) for run in found] for name, found in runs.items() if found}


def _rotations(number: int, frame: str, times: Integers, warn: Warn) -> Floats:
    if frame in ("", "UNDEF"):
        warn(FormatError(number, "coordinate system", "is not given, and is taken as Earth-fixed, as is usual in SP3"))
        frame = "ITRF"
    if frame == "INERT":
        raise FormatError(number, "coordinate system", "'INERT' does not say which inertial frame; use GCRF or J2000")
    try:
        return to_gcrf(_FRAME_SPELLINGS.get(frame, frame), times)[:, :3, :3]
    except ValueError as error:
        raise FormatError(number, "coordinate system", f"{error} (columns 47 to 51)") from error


def _time_reader(number: int, system: str, version: str, warn: Warn) -> Callable[[str], int]:
    if system in ("CCC", ""):
        if version in "cd":  # the earlier ones know only GPS time
            warn(FormatError(number, "time system", "is not given, and is taken as GPS time"))
        system = "GPS"
    elif system == "GLO":
        warn(FormatError(number, "time system", "GLO is taken as UTC, as in RINEX, and not as Moscow time (UTC + 3 h)"))
        system = "UTC"
    try:
        return time_reader(system)
    except ValueError as error:
        raise FormatError(number, "time system", str(error)) from error


def _epoch(number: int, line: str, read_time: Callable[[str], int]) -> int:
    """Some writers round up to second 60, minute 60 or hour 24, and do not carry."""
    try:
        *parts, seconds = line[1:].split()
        whole, _, fraction = seconds.partition(".")
        (year, month, day, hour, minute), second = map(int, parts), int(whole or 0)
        if not (0 <= hour <= 24 and 0 <= minute <= 60 and 0 <= second <= 60):
            raise ValueError("out of range")
        start = datetime(year, month, day) + timedelta(hours=hour, minutes=minute)
        try:
            return read_time(f"{start:%Y-%m-%dT%H:%M}:{second:02}.{fraction or 0}")
        except ValueError:  # not a leap second
            return read_time(f"{start + timedelta(seconds=second):%Y-%m-%dT%H:%M:%S}.{fraction or 0}")
    except (ValueError, OverflowError) as error:
        raise FormatError(number, "epoch", f"is not a date and time: {line[:40]!r}") from error


def _satellite(code: str) -> str:
    """Old files leave out the G of GPS, and leading zeros."""
    return (code[:1].strip() or "G") + code[1:].replace(" ", "0")


def _add_position(runs: list[list[tuple[float, ...]]], epoch: int, number: int, line: str) -> None:
    try:
        position = [float(line[start : start + 14]) for start in (4, 18, 32)]
    except ValueError:
        position = [math.nan]
    if len(line) < 46 or not math.isfinite(sum(position)):
        raise FormatError(number, "position", f"must be three numbers in columns 5 to 46, not {line[4:46]!r}")
    if not any(position) or max(map(abs, position)) >= _NOT_KNOWN_KM:
        return
    if runs and runs[-1][-1][0] == epoch:
        raise FormatError(number, "position", f"is the second one of {line[1:4]!r} at this epoch")
    if not runs or runs[-1][-1][0] < epoch - 1 or line[78:79] == "M":
        runs.append([])
    runs[-1].append((epoch, *position))

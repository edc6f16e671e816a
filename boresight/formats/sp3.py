"""Reads the positions in an SP3 file (versions a to d), which are Earth-fixed and in kilometres."""

import math
from collections.abc import Callable

import numpy as np

from boresight.arrays import Floats, Integers
from boresight.formats.ccsds.keywords import FormatError
from boresight.formats.conventions import time_reader, to_gcrf
from boresight.formats.text import numbered_lines

_NOT_KNOWN_KM = 999_999.0
_INERTIAL = ("GCRF", "ICRF", "J2000", "EME00", "EME2K", "TEME", "TOD", "MOD")


def parse_sp3(document: bytes) -> dict[str, list[tuple[Integers, Floats]]]:
    """For each satellite, runs of times and GCRF positions. A missing position or a flagged manoeuvre ends a run."""
    epochs: list[int] = []
    runs: dict[str, list[list[tuple[float, ...]]]] = {}
    read_time, frame, number, line = None, "ITRF", 1, ""
    for number, line in numbered_lines(document):
        if line[0] == "#" and line[1:2] != "#":
            frame = _frame(number, line[46:51].strip().upper())
        elif line.startswith("%c") and read_time is None:
            read_time = _time_reader(number, line[9:12])
        elif line[0] == "*":
            epochs.append(_epoch(number, line, read_time or time_reader("GPS")))
            if len(epochs) > 1 and epochs[-1] <= epochs[-2]:
                raise FormatError(number, "epoch", "must be later than the one before it")
        elif line[0] == "P":
            if not epochs:
                raise FormatError(number, "epoch", "is missing before this position")
            _add_position(runs.setdefault(_satellite(line[1:4]), []), len(epochs) - 1, number, line)
        elif line == "EOF":
            break
    if not any(runs.values()):
        raise FormatError(number, "position", "is missing: the file holds none")
    times = np.array(epochs, np.int64)
    rotations = to_gcrf(frame, times)[:, :3, :3]

    def segment(run: Floats) -> tuple[Integers, Floats]:
        index = run[:, 0].astype(np.int64)
        return times[index], np.einsum("nij,nj->ni", rotations[index], 1000 * run[:, 1:])

    return {name: [segment(np.array(run)) for run in found] for name, found in runs.items() if found}


def _frame(number: int, name: str) -> str:
    if name == "INERT":
        raise FormatError(number, "coordinate system", "'INERT' does not say which inertial frame; use GCRF or J2000")
    return name.replace("EME00", "EME2000").replace("EME2K", "EME2000") if name in _INERTIAL else "ITRF"


def _time_reader(number: int, system: str) -> Callable[[str], int]:
    try:
        return time_reader("GPS" if system.strip() in ("ccc", "") else system)  # versions a and b know only GPS time
    except ValueError as error:
        raise FormatError(number, "time system", str(error)) from error


def _epoch(number: int, line: str, read_time: Callable[[str], int]) -> int:
    try:
        year, month, day, hour, minute, second = line[1:].split()
        whole, _, fraction = second.partition(".")
        return read_time(f"{year}-{month:0>2}-{day:0>2}T{hour:0>2}:{minute:0>2}:{whole:0>2}.{fraction or 0}")
    except ValueError as error:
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

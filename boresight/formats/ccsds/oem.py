"""Reads the positions in a CCSDS Orbit Ephemeris Message (502.0-B-3)."""

import math
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from boresight import limits, values
from boresight.arrays import Floats, Integers
from boresight.astro.reference_orbit import Segments
from boresight.errors import FormatError
from boresight.formats.ccsds.keywords import Keyword, number_of
from boresight.formats.ccsds.segments import Segment, read_segments


def parse_oem(document: bytes, warn: Callable[[FormatError], None]) -> Segments:
    """For each object, the times and GCRF positions of its segments, within their useable spans."""
    orbits: Segments = {}
    for segment in read_segments(document, "OEM"):
        segment.choice("CENTER_NAME", "EARTH")
        orbits.setdefault(object_of(segment), []).append(_positions(segment, warn))
    return orbits


def object_of(segment: Segment) -> str:
    name = "OBJECT_NAME" if segment.text("OBJECT_ID").upper() in ("", "UNKNOWN") else "OBJECT_ID"
    if fault := values.id_fault(segment.required(name).value):
        raise segment.fault(name, fault)
    return segment.text(name)


def _positions(segment: Segment, warn: Callable[[FormatError], None]) -> tuple[Integers, Floats]:
    read_time = segment.time_reader()
    first, last = (
        read_time(segment.metadata[name]) if segment.text(name) else default
        for name, default in (("USEABLE_START_TIME", -math.inf), ("USEABLE_STOP_TIME", math.inf))
    )
    states: dict[int, list[float]] = {}
    newest = -math.inf
    for line, name, text in segment.data:
        if name or len(parts := text.split()) not in (7, 10):
            raise FormatError(line, name or "state", "must be a time, then six numbers (or nine, with acceleration)")
        time_ns = read_time(Keyword(line, "state", parts[0]))
        position = [1000 * number_of(Keyword(line, "state", part)) for part in parts[1:]][:3]
        if time_ns < newest:
            raise FormatError(line, "state", "is earlier than the one before it")
        if not values.radius_fits(radius := math.hypot(*position)):
            where = "inside the Earth" if radius < limits.MIN_RADIUS_M else "too far"
            raise FormatError(line, "state", f"is {radius / 1000:.6g} km from the Earth's centre, which is {where}")
        if first <= (newest := time_ns) <= last:
            states[time_ns] = position
    if not states:
        raise FormatError(segment.line, "state", "is missing: this segment holds none in its useable span")
    with suppress(FormatError):  # a STOP_TIME that cannot be read changes no position
        step_ns = (newest - min(states)) / max(len(states) - 1, 1)
        if min(read_time(segment.required("STOP_TIME")), last) - newest > 0.5 * step_ns:
            warn(segment.fault("STOP_TIME", "is later than the segment's last state: the file may be cut short"))
    times = np.array(list(states), np.int64)
    rotations = segment.to_gcrf("REF_FRAME", frame_times(segment, times))[:, :3, :3]
    return times, np.einsum("nij,nj->ni", rotations, np.array(list(states.values())))


def frame_times(segment: Segment, times: Integers) -> Integers:
    """A frame of date stays as it was at REF_FRAME_EPOCH, where that is given."""
    if segment.text("REF_FRAME_EPOCH") and segment.text("REF_FRAME").upper().startswith(("TOD", "MOD", "TEME")):
        return np.full_like(times, segment.time_reader()(segment.metadata["REF_FRAME_EPOCH"]))
    return times

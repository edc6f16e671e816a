"""Reads the state in a CCSDS Orbit Parameter Message (502.0-B-3) as a `cue`."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from boresight.astro.propagation import POSITION_XYZ, VELOCITY_XYZ
from boresight.astro.time import format_time
from boresight.errors import FormatError
from boresight.formats.ccsds.keywords import (
    DATA_LINE,
    STATE_PARTS,
    STATE_UNITS,
    Keyword,
    is_xml,
    read_keywords,
)
from boresight.formats.ccsds.oem import frame_times, object_of
from boresight.formats.ccsds.segments import Segment
from boresight.formats.readings import Readings, reading
from boresight.formats.refusals import validate

USUAL_SIGMAS = (10_000.0, 5.0)
"""Of the position and the velocity, where there is no covariance."""
_VARIANCES = (("CX_X", "CY_Y", "CZ_Z"), ("CX_DOT_X_DOT", "CY_DOT_Y_DOT", "CZ_DOT_Z_DOT"))


def parse_opm(document: bytes, object_id: str | None = None) -> Readings:
    """Of KVN or XML, with any number of messages. `object_id` takes the place of the file's own."""
    with reading(FormatError(1, "EPOCH", "is missing: this OPM holds no state")) as found:
        try:
            for message in _messages(document):
                try:
                    found.add(message.line, validate(_cue(message, object_id, found)))
                except FormatError as error:
                    found.refuse(error)
        except FormatError as error:
            found.refuse(error)
    return found


def _messages(document: bytes) -> Iterator[Segment]:
    message, grouped = None, is_xml(document)
    for keyword in read_keywords(document):
        if keyword.name == "CCSDS_OPM_VERS":
            if message:
                yield message
            message = Segment(keyword.line)
        elif message:
            parts = keyword.value.split(" ") if grouped and keyword.name == DATA_LINE else []
            for one in [Keyword(keyword.line, *part) for part in zip(STATE_PARTS, parts, strict=False)] or [keyword]:
                message.add_metadata(one)
                if one.name == "MAN_EPOCH_IGNITION":
                    message.data.append(one)
    if message:
        yield message


def _cue(message: Segment, object_id: str | None, found: Readings) -> dict[str, Any]:
    message.choice("CENTER_NAME", "EARTH")
    read_time = message.time_reader()
    time_ns = read_time(message.required("EPOCH"))
    state = [1e3 * message.quantity(name, unit) for name, unit in STATE_UNITS.items()]
    with np.errstate(all="ignore"):
        state = (message.to_gcrf("REF_FRAME", frame_times(message, np.array([time_ns])))[0] @ state).tolist()
    if any(read_time(burn) >= time_ns for burn in message.data):
        found.note(message.data[0].line, "MAN_EPOCH_IGNITION", "is not flown: a track finds burns from its sightings")
    if object_id is None:
        object_id = object_of(message)
        found.note(message.line, "OBJECT_ID", f"makes this a cue for {object_id!r}; --object gives another label")
    position_m, velocity_mps = _sigmas(message, found)
    return {
        "type": "cue",
        "object_id": object_id,
        "time": format_time(time_ns),
        "position_m": state[POSITION_XYZ],
        "velocity_mps": state[VELOCITY_XYZ],
        "position_sigma_m": position_m,
        "velocity_sigma_mps": velocity_mps,
    }


def _sigmas(message: Segment, found: Readings) -> tuple[float, ...]:
    """A cue has one sigma for all axes. The root of the trace bounds the longest, in whatever frame."""
    if not any(message.text(name) for names in _VARIANCES for name in names):
        text = f"is missing, so the cue's sigmas are {USUAL_SIGMAS[0]:,.0f} m and {USUAL_SIGMAS[1]:g} m/s"
        found.note(message.line, "covariance", text)
        return USUAL_SIGMAS
    sigmas = []
    for names, unit in zip(_VARIANCES, ("km**2", "km**2/s**2"), strict=True):
        variances = {name: message.quantity(name, unit) for name in names}
        if negative := [name for name, variance in variances.items() if variance < 0.0]:
            raise message.fault(negative[0], "is a variance, and must not be negative")
        sigmas.append(1e3 * math.sqrt(sum(variances.values())))
    return tuple(sigmas)

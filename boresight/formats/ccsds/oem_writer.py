"""Writes a track as a CCSDS Orbit Ephemeris Message, with its covariance."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from boresight.arrays import Floats
from boresight.astro.propagation import POSITION_XYZ, VELOCITY_XYZ
from boresight.astro.time import parse_times
from boresight.formats.ccsds.keywords import STATE_UNITS
from boresight.formats.ccsds.writing import epoch_text, message_text, metadata_lines

_AXES = tuple(STATE_UNITS)
_LOWER = np.tril_indices(6)
_COVARIANCE_NAMES = [f"C{_AXES[row]}_{_AXES[column]}" for row, column in zip(*_LOWER, strict=True)]
_KVN_STATE = "{}" + " {:.9f}" * 3 + " {:.12f}" * 3
_KVN_COVARIANCE = "EPOCH = {}\n" + "\n".join(" ".join(["{:.15e}"] * count) for count in range(1, 7))
_XML_STATE = "".join(f"<{axis}>{{:.{12 if 'DOT' in axis else 9}f}}</{axis}>" for axis in _AXES)
_XML_STATE = f"<stateVector><EPOCH>{{}}</EPOCH>{_XML_STATE}</stateVector>"
_XML_COVARIANCE = "".join(f"<{name}>{{:.15e}}</{name}>" for name in _COVARIANCE_NAMES)
_XML_COVARIANCE = f"<covarianceMatrix><EPOCH>{{}}</EPOCH>{_XML_COVARIANCE}</covarianceMatrix>"
_LONGEST_STEP_RAD = 0.1  # along the orbit; a cubic is then good to a few metres
_GAP_IN_STEPS = 3
_PREDICTED = "Predicted from the first state of this segment, with no further manoeuvre"


def oem_text(rows: Iterable[Mapping[str, Any]], xml: bool = False, predicted: Sequence[Mapping[str, Any]] = ()) -> str:
    """One track's rows as KVN or XML, in GCRF and UTC. Of rows with the same time, the last is kept.

    A new segment begins after each gap, so that no reader interpolates across it. Rows may lack `covariance`.
    `predicted` rows, which are later and in order, make a last segment that says what it is.
    """
    rows = list(rows)
    if not rows:
        raise ValueError("an OEM needs at least one state")
    by_time = dict(zip(parse_times([row["time"] for row in rows]).tolist(), rows, strict=True))
    times = sorted(by_time)
    rows = [by_time[time] for time in times]
    states_km = _states_km(rows)
    identity = {"OBJECT_NAME": rows[-1]["track_id"], "OBJECT_ID": rows[-1].get("object_id") or "UNKNOWN"}
    starts = [0, *_gaps(np.diff(times) * 1e-9, states_km)]
    segments = [
        _segment(identity, rows[start:stop], states_km[start:stop], xml)
        for start, stop in zip(starts, [*starts[1:], len(rows)], strict=True)
    ]
    if predicted:
        ahead = [rows[-1], *predicted]
        segments.append(_segment(identity, ahead, _states_km(ahead), xml, [_PREDICTED]))
    return message_text("OEM", segments, [], xml)


def _states_km(rows: list[Mapping[str, Any]]) -> Floats:
    return np.array([[*row["position_m"], *row["velocity_mps"]] for row in rows]) / 1000


def _gaps(steps_s: Floats, states: Floats) -> list[int]:
    if not len(steps_s):
        return []
    rate = np.linalg.norm(states[1:, VELOCITY_XYZ], axis=1) / np.linalg.norm(states[1:, POSITION_XYZ], axis=1)
    is_gap = (steps_s * rate > _LONGEST_STEP_RAD) & (steps_s > _GAP_IN_STEPS * np.median(steps_s))
    return (np.flatnonzero(is_gap) + 1).tolist()


def _segment(
    identity: dict[str, str], rows: list[Mapping[str, Any]], states_km: Floats, xml: bool, comments: Sequence[str] = ()
) -> list[str]:
    epochs = [epoch_text(row["time"]) for row in rows]
    metadata = identity | {"CENTER_NAME": "EARTH", "REF_FRAME": "GCRF", "TIME_SYSTEM": "UTC"}
    metadata |= {"START_TIME": epochs[0], "STOP_TIME": epochs[-1]}
    if len(rows) > 1:  # a filter's states are not smooth enough for a higher degree
        metadata |= {"INTERPOLATION": "HERMITE", "INTERPOLATION_DEGREE": "3"}
    state_form, covariance_form = (_XML_STATE, _XML_COVARIANCE) if xml else (_KVN_STATE, _KVN_COVARIANCE)
    states = [state_form.format(epoch, *state) for epoch, state in zip(epochs, states_km.tolist(), strict=True)]
    covariances = [
        covariance_form.format(epoch, *(np.asarray(row["covariance"])[_LOWER] / 1e6).tolist())
        for epoch, row in zip(epochs, rows, strict=True)
        if "covariance" in row
    ]
    if xml:
        return [*metadata_lines(metadata, xml, comments), "<data>", *states, *covariances, "</data>"]
    block = ["", "COVARIANCE_START", *covariances, "COVARIANCE_STOP"] if covariances else []
    return [*metadata_lines(metadata, xml, comments), "", *states, *block]

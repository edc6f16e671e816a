"""A track's newest row, predicted on request."""

import math
from itertools import pairwise

import numpy as np

from boresight.arrays import Record
from boresight.astro.environment import Environment
from boresight.astro.propagation import propagate
from boresight.astro.time import format_time
from boresight.data.environment import load_environment
from boresight.formats.rows import Row, track_rows
from boresight.limits import MAX_PREDICTION_S, MIN_RADIUS_M
from boresight.records import SECOND_NS
from boresight.tracking.prediction import predict_row
from service.gateway.errors import Refused
from service.gateway.mirror import Picture

_LOOK_EVERY_NS = 120 * SECOND_NS


def predicted_row(picture: Picture, track_id: str, at_ns: int) -> Row:
    track, rows, environment = picture.tracks[track_id], picture.rows([track_id]), load_environment()
    newest_time = format_time(track.time_ns)
    if abs(at_ns - track.time_ns) > MAX_PREDICTION_S * SECOND_NS:
        raise Refused(400, f"must be within {MAX_PREDICTION_S / 86400:g} days of the newest row, {newest_time}", "at")
    if not _stays_aloft(rows.records[0], at_ns, environment):
        raise Refused(400, f"is too far from the newest row, {newest_time}: the path runs into the Earth", "at")
    predicted = np.array([predict_row(rows.records[0], at_ns, environment)])
    return track_rows(predicted, rows.names)[0] | {"state": track.state(picture.now_ns), "predicted_from": newest_time}


def _stays_aloft(row: Record, at_ns: int, environment: Environment) -> bool:
    """The propagator would carry a suborbital track through the Earth and out again."""
    state, start_ns = np.concatenate([row["state"], row["forces"]]), int(row["time_ns"])
    looks_ns = [*range(start_ns, at_ns, _LOOK_EVERY_NS if at_ns > start_ns else -_LOOK_EVERY_NS), at_ns]
    for from_ns, to_ns in pairwise(looks_ns):
        state, _ = propagate(state, from_ns, to_ns, environment)
        if not math.hypot(*state[:3]) > MIN_RADIUS_M:
            return False
    return True

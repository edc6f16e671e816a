"""The events of the track stage."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from boresight.sensors.states import AZIMUTH, ELEVATION
from boresight.tracking.manoeuvres import Change
from boresight.tracking.track import Outcome


def event(kind: str, track_id: str, time_ns: int, **details: Any) -> dict[str, Any]:
    return {"kind": kind, "time_ns": int(time_ns), "track_id": track_id, **details, "revisable": True}


def events_of(outcome: Outcome, track_id: str, names: dict[int, str]) -> Iterator[dict[str, Any]]:
    if outcome.confirmed_ns is not None:
        first = outcome.rows[np.flatnonzero(outcome.rows["track"])[0]]
        yield event("track_confirmed", track_id, outcome.confirmed_ns, object_id=names.get(int(first["object"])))
    if outcome.named:
        yield event("track_named", track_id, outcome.named[0], object_id=names[outcome.named[1]])
    for time_ns in outcome.restarts_ns:
        yield event("track_restarted", track_id, time_ns)
    for change in outcome.changes:
        if change.kind:
            yield event(change.kind, track_id, change.declared_ns, **_details(change, names))


def _details(change: Change, names: dict[int, str]) -> dict[str, Any]:
    if change.kind == "bias_step":
        angles = {"azimuth_rad": float(change.size[AZIMUTH]), "elevation_rad": float(change.size[ELEVATION])}
        return {"sensor_id": names[change.sensor], "step_time_ns": change.onset_ns, **angles}
    if change.kind.startswith("thrust"):
        return {
            "change_time_ns": change.onset_ns,
            "change_time_sigma_s": change.onset_sigma_s,
            "thrust_mps2": change.thrust,
        }
    return {
        "burn_time_ns": change.onset_ns,
        "burn_time_sigma_s": change.onset_sigma_s,
        "delta_v_mps": float(np.linalg.norm(change.size)),
        "delta_v_sigma_mps": change.size_sigma,
        "delta_v_gcrf_mps": change.size.tolist(),
    }

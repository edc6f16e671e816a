"""The events of the track stage."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from boresight.records import NO_KEY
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
        if change.sensor == NO_KEY:
            yield event(
                "manoeuvre_measured" if change.measured else "track_manoeuvred",
                track_id,
                change.declared_ns,
                burn_time_ns=change.onset_ns,
                burn_time_sigma_s=change.onset_sigma_s,
                delta_v_mps=float(np.linalg.norm(change.size)),
                delta_v_sigma_mps=change.size_sigma,
                delta_v_gcrf_mps=change.size.tolist(),
            )
        else:
            yield event(
                "bias_step",
                track_id,
                change.declared_ns,
                sensor_id=names[change.sensor],
                step_time_ns=change.onset_ns,
                azimuth_rad=float(change.size[0]),
                elevation_rad=float(change.size[1]),
            )

"""An encounter's probabilities, the method that gave them and what they rest on, as a row of results."""

import re
import zlib
from typing import Any, TypeAlias

import numpy as np

from boresight.approaches.collision_rate import THINNEST, expected_collisions
from boresight.approaches.encounter import Encounter, Party, Plane, plane_of, probability_2d
from boresight.approaches.overlap import OpenOrbitError
from boresight.astro.kepler import orbit_axes
from boresight.astro.propagation import POSITION_XYZ, VELOCITY_XYZ
from boresight.astro.time import format_time, parse_time

Conjunction: TypeAlias = dict[str, Any]
ALERT_PROBABILITY, ALERT_MISS_M = 1e-5, 1000.0
_FAST_MPS = 100.0
_WORTH_A_NOTE = 1e-10


def assess(encounter: Encounter, screened: bool = False) -> Conjunction:
    """Of the many that are `screened`, a fast pass with a guessed covariance gets no more than the 2D figure."""
    plane, relative, parties = plane_of(encounter), encounter.relative, encounter.parties
    flat, speed = probability_2d(plane, encounter.radius_m), float(np.linalg.norm(relative[VELOCITY_XYZ]))
    guessed = any(party.guessed for party in parties)
    rough = screened and guessed and speed > _FAST_MPS
    probability, method, notes = (flat, "foster_2d", []) if rough else _best_estimate(encounter, plane, flat)
    # A message's time is rounded, in which a fast pair moves by metres.
    miss_m = float(np.linalg.norm(plane.miss_m if speed > _FAST_MPS else relative[POSITION_XYZ]))
    object_ids, time = [party.object_id for party in parties], format_time(encounter.time_ns)
    return {
        "conjunction_id": f"{re.sub('[-:]', '', time[:19])}-{zlib.crc32(repr(object_ids).encode()):08x}",
        "object_ids": object_ids,
        "time": time,
        "miss_m": miss_m,
        "relative_speed_mps": speed,
        "probability_2d": flat,
        "probability": probability,
        "method": method,
        "covariance_guessed": guessed,
        "radius_m": encounter.radius_m,
        "radius_source": encounter.radius_source,
        "alert": probability >= ALERT_PROBABILITY or miss_m < ALERT_MISS_M,
        "notes": _caveats(encounter) + notes,
        "miss_rtn_m": (orbit_axes(parties[0].state) @ relative[POSITION_XYZ]).tolist(),
        "plane": {"miss_m": plane.miss_m.tolist(), "sigmas_m": plane.sigmas_m.tolist()},
        "objects": [_object_row(party) for party in parties],
    }


def encounter_of(row: Conjunction) -> Encounter:
    """What `assess` was given."""
    first, second = (
        Party(
            object_id=one["object_id"],
            state=np.array(one["position_m"] + one["velocity_mps"]),
            covariance=np.array(one["covariance"]),
            guessed=one["covariance_guessed"],
            name=one["name"] or "",
            track_id=one["track_id"],
        )
        for one in row["objects"]
    )
    return Encounter(parse_time(row["time"]), (first, second), row["radius_m"], row["radius_source"])


def _best_estimate(encounter: Encounter, plane: Plane, flat: float) -> tuple[float, str, list[str]]:
    try:
        collisions = expected_collisions(encounter)
    except OpenOrbitError:
        return flat, "foster_2d", ["An orbit is open or nearly so, which the 3D method cannot take."]
    radius_m, probability = encounter.radius_m, min(collisions.expected, 1.0)
    if not collisions.settled:
        doubt = f"The 3D method did not settle. This is the larger of its figure, {probability:.1e}, and the 2D one."
        return max(probability, flat), "hall_3d" if probability > flat else "foster_2d", [doubt]
    if collisions.blurred:
        # If the plane gives the same with the same blur, the encounter is flat, and the plane needs no blur.
        blurred = probability_2d(plane._replace(sigmas_m=np.maximum(plane.sigmas_m, THINNEST * radius_m)), radius_m)
        if plane.sigmas_m[1] < THINNEST * radius_m and abs(probability - blurred) <= 0.05 * blurred:
            return flat, "foster_2d", []
    differs = max(probability, flat) > max(1.5 * min(probability, flat), _WORTH_A_NOTE)
    return probability, "hall_3d", ["The 2D figure does not hold: the pass is slow, or the errors curve."] * differs


def _caveats(encounter: Encounter) -> list[str]:
    notes = list(encounter.doubts)
    if guessed := " and of ".join(party.object_id for party in encounter.parties if party.guessed):
        notes.append(f"The covariance of {guessed} is a guess, so the probability is one too.")
    for party in encounter.parties:
        scale = np.sqrt(np.maximum(party.covariance.diagonal(), 1e-30))
        if np.linalg.eigvalsh(party.covariance / np.outer(scale, scale))[0] < -1e-6:
            notes.append(f"The covariance of {party.object_id} is not positive; the nearest one that is was used.")
    if encounter.radius_source == "assumed":
        notes.append(f"The objects' sizes are not known: a joint radius of {encounter.radius_m:g} m is assumed.")
    return notes


def _object_row(party: Party) -> dict[str, Any]:
    return {
        "object_id": party.object_id,
        "name": party.name or None,
        "track_id": party.track_id,
        "position_m": party.state[POSITION_XYZ].tolist(),
        "velocity_mps": party.state[VELOCITY_XYZ].tolist(),
        "covariance": (0.5 * (party.covariance + party.covariance.T)).tolist(),
        "covariance_guessed": party.guessed,
    }

"""A calibration as plain JSON: the content of calibration.json."""

from typing import Any

import numpy as np

from boresight.arrays import Floats
from boresight.astro.propagation import POSITION_XYZ, VELOCITY_XYZ
from boresight.astro.time import format_time
from boresight.batches import COUNTS
from boresight.bias.batch import Calibration
from boresight.bias.batch_model import ANGLES
from boresight.bias.batch_result import QUANTITIES
from boresight.calibration.gathering import Gathered
from boresight.messages import Sensor
from boresight.records import NO_KEY
from boresight.sensors.camera import thermal_sigma

VERSION = 1

BIAS_FIELDS = ("azimuth_rad", "elevation_rad", "roll_rad", "clock_s")
ECHO_BIAS_FIELDS = ("azimuth_rad", "elevation_rad", "range_m", "clock_s")
_SURPRISING_SIGMAS, _NOISY, _MANY_REJECTED = 4.0, 1.3, 0.2
_MOST_NAMED = 8


def calibration_document(
    data: Gathered,
    found: Calibration,
    has_references: bool,
    findings: list[dict[str, Any]],
    element_errors_rad: dict[int, float],
) -> dict[str, Any]:
    names = data.names
    notes = [] if found.converged else ["The fit did not converge: do not rely on these figures."]
    undetermined = [
        [(key, _fields(data.sensors[key])[QUANTITIES.index(quantity)].partition("_")[0]) for key, quantity in group]
        for group in found.undetermined
    ]
    notes += [_undetermined_note(group, names) for group in undetermined if has_data(data, found, group[0][0])]
    for (sensor, label), rival in found.rivals.items():
        notes.append(f"{names[sensor]!r}: what it calls {names[label]!r} could also be {names[rival]!r}.")
    for key in found.sensors:
        notes += [f"{names[key]!r}: {note}" for note in _sensor_notes(data, found, key, has_references)]
    notes += [
        f"{names[key]!r}: its reference is an element set, good to perhaps {1e6 * error_rad:,.0f} urad from there. That"
        " error goes into the biases, and their sigmas allow for it. A precise orbit (SP3 or OEM) does far better."
        for key, error_rad in element_errors_rad.items()
    ]
    notes += [f"{finding['sensor_id']!r}: {finding['text']}" for finding in findings]
    return {
        "version": VERSION,
        "converged": found.converged,
        "counts": {name: data.counts[name] for name in COUNTS},
        "sensors": [_sensor(data, found, key) for key in found.sensors],
        "undetermined": [
            [{"sensor_id": names[sensor], "parameter": quantity} for sensor, quantity in group]
            for group in undetermined
        ],
        "notes": notes,
        "findings": findings,
        "orbits": [
            {
                "object_id": names[orbit.object],
                "first_time": format_time(orbit.first_ns),
                "time": format_time(orbit.time_ns),
                "position_m": orbit.state[POSITION_XYZ].tolist(),
                "velocity_mps": orbit.state[VELOCITY_XYZ].tolist(),
                "covariance": orbit.covariance.tolist(),
            }
            for orbit in found.orbits
        ],
        "covariance": found.covariance.tolist(),
    }


def _fields(sensor: Sensor) -> tuple[str, ...]:
    return ECHO_BIAS_FIELDS if sensor.sends_echoes else BIAS_FIELDS


def root_mean_square(residuals: Floats) -> float | None:
    """Of those that are not NaN."""
    given = residuals[~np.isnan(residuals)]
    return float(np.sqrt(np.mean(given**2))) if len(given) else None


def has_data(data: Gathered, found: Calibration, key: int) -> bool:
    return bool(found.sensors[key].star_frames or found.used[data.sightings["sensor"] == key].any())


def _sensor(data: Gathered, found: Calibration, key: int) -> dict[str, Any]:
    estimate, own = found.sensors[key], data.sightings["sensor"] == key
    used = own & found.used
    residuals = found.residuals[used] if used.any() else estimate.star_residuals[estimate.star_used]
    sigmas, fields = np.sqrt(np.diag(estimate.covariance)), _fields(data.sensors[key])
    row = {
        "sensor_id": data.names[key],
        **dict.fromkeys(BIAS_FIELDS, 0.0),
        **dict(zip(fields, estimate.bias.tolist(), strict=True)),
        "sigma": dict(zip(fields, sigmas.tolist(), strict=True)),
        "covariance": estimate.covariance.tolist(),
        "residual_rms_rad": root_mean_square(residuals),
        "noise_scale": estimate.noise_scale,
        "used": int(used.sum()),
        "rejected": int((own & found.rejected).sum()),
        "unmatched": int((own & ~found.used & ~found.rejected).sum()),
        "star_frames": estimate.star_frames,
        "rejected_star_frames": len(estimate.star_used) - estimate.star_frames,
        "object_ids": sorted(data.names[seen] for seen in np.unique(found.objects[used]).tolist()),
    }
    if estimate.star_frames and data.names[key] in data.lenses:
        row["lens"] = data.lenses[data.names[key]]
    if estimate.mount_rad.any():
        row["mount"] = dict(zip(("error_rad", "sigma_rad"), estimate.mount_rad.tolist(), strict=True))
    if data.sensors[key].sends_echoes:
        row["residual_rms_m"], row["residual_rms_mps"] = map(root_mean_square, found.range_residuals[used].T)
    elif thermal_sigma(data.sensors[key]):
        azimuth, elevation = estimate.thermal_amplitudes_rad.tolist()
        row["thermal"] = {"azimuth_rad": azimuth, "elevation_rad": elevation, "period_s": estimate.thermal_period_s}
    return row


def _undetermined_note(group: list[tuple[int, str]], names: dict[int, str]) -> str:
    members = [f"the {quantity} of {names[sensor]!r}" for sensor, quantity in group]
    if len(group) == 1:
        return f"These data say little about {members[0]}: it rests on the declared value and sigma."
    return (
        f"This geometry cannot tell apart {_listed(members)}: they are known only in combination. Hold one of them with"
        " a sigma of 0, or add objects in other directions or with known orbits."
    )


def _listed(items: list[str]) -> str:
    if len(items) > _MOST_NAMED:
        items = [*items[: _MOST_NAMED - 1], f"{len(items) - _MOST_NAMED + 1} more"]
    return " and ".join(filter(None, [", ".join(items[:-1]), items[-1]]))


def _sensor_notes(data: Gathered, found: Calibration, key: int, has_references: bool) -> list[str]:
    estimate, own, notes = found.sensors[key], data.sightings["sensor"] == key, []
    compared = own & (found.used | found.rejected)
    labels = data.sightings["object"]
    idle = sorted(repr(data.names[label]) for label in set(labels[own].tolist()) - {NO_KEY, *labels[compared].tolist()})
    if idle:
        cause = "no reference orbit matches at those times" if has_references else "no --reference was given"
        alone = "no other sensor saw the same pass"
        if np.isnan(data.sightings["echo"][own, :2]).any(axis=1).all():
            alone = "echoes without both angles need a known orbit"
        notes.append(f"{_listed(idle)} could not be used: {alone}, and {cause}.")
    if not has_data(data, found, key):
        return [
            *notes,
            "not calibrated, as it has no stars and no usable sightings. Its figures are the declared ones.",
        ]
    if key in data.redescribed:
        notes.append("it was described in more than one way. One bias was fitted to all its frames, from the last.")
    declared = data.sensors[key]
    known = [getattr(declared.known_bias, name) for name in _fields(declared)[ANGLES]]
    departures = np.abs(estimate.bias - [*known, declared.known_clock_s])
    for field, departure, sigma in zip(_fields(declared), departures, estimate.prior_sigmas, strict=True):
        quantity = field.partition("_")[0]
        if sigma and departure > _SURPRISING_SIGMAS * sigma:
            notes.append(f"its {quantity} is {departure / sigma:.0f} declared sigmas from the declared value.")
    if (own & found.rejected).sum() > _MANY_REJECTED * compared.sum():
        notes.append(f"{(own & found.rejected).sum():,} of {compared.sum():,} sightings were rejected as outliers.")
    if estimate.noise_scale > _NOISY:
        notes.append(
            f"its residuals are {estimate.noise_scale:.1f} times its declared noise; the sigmas allow for that."
        )
    if estimate.patterned:
        notes.append(
            "its residuals are not noise but follow a pattern, so the sigmas are too small. Look for a bias that"
            " steps or wanders, a manoeuvre, a sigma of 0 that should not be, or a wrong site or `star_reduced`."
        )
    return notes

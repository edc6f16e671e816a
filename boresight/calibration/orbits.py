"""The reference orbits of a calibration, from ephemerides and from element sets."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache

import numpy as np

from boresight.arrays import Floats, Integers, Records
from boresight.astro.frames import teme_to_gcrf_matrix
from boresight.astro.propagation import POSITION_XYZ, VELOCITY_XYZ
from boresight.astro.reference_orbit import FEWEST_REFERENCE_STATES, Segments
from boresight.astro.time import DAY_NS, julian_date
from boresight.bias.batch import Calibration, ReferenceOrbit
from boresight.errors import UserError
from boresight.files.paths import PathLike
from boresight.formats.elements import Elements, ElementSet
from boresight.formats.references import read_reference_file
from boresight.records import key_of
from boresight.sensors.states import is_ranging

ELEMENTS_LIFE_NS = 30 * DAY_NS
ELEMENTS_ERROR_M, ELEMENTS_ERROR_M_PER_DAY = 2000.0, 1000.0
"""The allowance for an element set's error at its epoch, and for its growth."""


class ElementOrbit(ReferenceOrbit):
    """One object's element sets. The one nearest in time serves, unless it is over `ELEMENTS_LIFE_NS` away."""

    def __init__(self, sets: list[ElementSet]) -> None:
        self._sets, self._epochs_ns = sets, np.array([one.epoch_ns for one in sets])

    def ages_ns(self, times_ns: Integers) -> Integers:
        return np.asarray(np.abs(times_ns[:, None] - self._epochs_ns).min(axis=1))

    def states(self, times_ns: Integers) -> Floats:
        states = np.full((len(times_ns), 2, 3), np.nan)
        day, fraction, to_gcrf = _sgp4_times(np.asarray(times_ns, np.int64).tobytes())
        nearest = np.abs(times_ns[:, None] - self._epochs_ns).argmin(axis=1)
        for index in set(nearest.tolist()):
            rows = np.flatnonzero((nearest == index) & (np.abs(times_ns - self._epochs_ns[index]) <= ELEMENTS_LIFE_NS))
            errors, *state_km = self._sets[index].satrec.sgp4_array(day[rows], fraction[rows])
            states[rows[errors == 0]] = 1000.0 * np.stack(state_km, axis=1)[errors == 0]
        return (states @ to_gcrf.swapaxes(1, 2)).reshape(-1, 6)


@lru_cache(maxsize=2)
def _sgp4_times(times: bytes) -> tuple[Floats, Floats, Floats]:
    """A whole catalog is asked about the same times."""
    times_ns = np.frombuffer(times, np.int64)
    return *julian_date(times_ns, "UTC"), teme_to_gcrf_matrix(times_ns)


@dataclass
class References:
    orbits: dict[int, ReferenceOrbit] = field(default_factory=dict)
    names: dict[int, str] = field(default_factory=dict)
    spans_ns: list[tuple[int, int]] = field(default_factory=list)
    """Of each segment, and of each element set's life."""
    bad_entries: list[str] = field(default_factory=list)

    @cached_property
    def bounds_ns(self) -> Integers:
        """`spans_ns` as a row of starts and a row of ends."""
        return np.array(self.spans_ns).T


def read_orbits(paths: Iterable[PathLike], on_warning: Callable[[str], None]) -> References:
    """An object that has an ephemeris does not use its element sets."""
    found = References()
    segments: Segments = {}
    sets: dict[str, list[ElementSet]] = {}
    for path in paths:
        content = read_reference_file(path, on_warning)
        if isinstance(content, Elements):
            found.bad_entries += content.skipped
            for one in content.history:
                sets.setdefault(one.object_id, []).append(one)
                found.spans_ns.append((one.epoch_ns - ELEMENTS_LIFE_NS, one.epoch_ns + ELEMENTS_LIFE_NS))
            continue
        if not any(len(times) >= FEWEST_REFERENCE_STATES for parts in content.values() for times, _ in parts):
            raise UserError(
                f"{path}: no orbit has the {FEWEST_REFERENCE_STATES} states in a row that interpolation needs"
            )
        for name, parts in content.items():
            segments.setdefault(name, []).extend(parts)
            found.spans_ns += [(int(times[0]), int(times[-1])) for times, _ in parts]
    found.orbits = {key_of(name): ElementOrbit(own) for name, own in sets.items()}
    found.orbits |= {key_of(name): ReferenceOrbit(parts) for name, parts in segments.items()}
    found.names = {key_of(name): name for name in (*sets, *segments)}
    return found


def allow_for_elements(
    found: Calibration, sightings: Records, references: References
) -> tuple[Calibration, dict[int, float]]:
    """The fit takes a reference for exact. Widen the sigmas that rest on element sets, and give each sensor's angle.

    The errors of several objects are not taken to average out, as one source's sets share them.
    """
    sensors, covariance, angles_rad = dict(found.sensors), found.covariance.copy(), {}
    for index, (key, estimate) in enumerate(found.sensors.items()):
        own, errors = found.used & (sightings["sensor"] == key), []
        for seen in np.unique(found.objects[own]).tolist():
            if isinstance(orbit := references.orbits.get(seen), ElementOrbit):
                errors.append(_errors(orbit, sightings[own & (found.objects == seen)]))
        if not errors:
            continue
        angle_rad, error_m, clock_s = np.median(np.hstack(errors), axis=1).tolist()
        range_m = error_m * is_ranging(sightings["layout"]["kind"][own]).any()
        sigmas = np.array([angle_rad, angle_rad, range_m, clock_s]) * (estimate.prior_sigmas > 0)
        if estimate.star_frames:  # they fix the angles
            sigmas[:2] = 0.0
        sensors[key] = replace(estimate, covariance=estimate.covariance + np.diag(sigmas**2))
        covariance[4 * index : 4 * index + 4, 4 * index : 4 * index + 4] += np.diag(sigmas**2)
        angles_rad[key] = angle_rad
    return replace(found, sensors=sensors, covariance=covariance), angles_rad


def _errors(orbit: ElementOrbit, sightings: Records) -> Floats:
    """What the set's error amounts to at each sighting: rows of angles, of distances and of times."""
    states = orbit.states(sightings["time_ns"])
    error_m = ELEMENTS_ERROR_M + ELEMENTS_ERROR_M_PER_DAY * orbit.ages_ns(sightings["time_ns"]) / DAY_NS
    offset, motion = states[:, POSITION_XYZ] - sightings["position"], states[:, VELOCITY_XYZ] - sightings["velocity"]
    range_m = np.linalg.norm(offset, axis=1)
    across_mps = np.linalg.norm(np.cross(offset, motion), axis=1) / range_m
    errors = np.array([error_m / range_m, error_m, error_m / np.maximum(across_mps, 1.0)])
    return np.asarray(errors[:, np.isfinite(range_m)])

"""The posterior Cramer-Rao lower bound on a track whose sensors' biases are measured by stars and by the object.

The unknowns and their priors are the tracker's: the orbit with its force coefficients, and for each sensor three
constant angles, a clock, and a sinusoid of uncertain frequency on two axes. The bound is told which star is which, and
that no burn or step ever comes.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from boresight.analysis.bounds import pcrlb
from boresight.arrays import Floats, Records
from boresight.astro.environment import Environment
from boresight.astro.propagation import ORBIT, POSITION_XYZ, acceleration_noise, follow
from boresight.bias.batch_model import PARAMETERS, SensorModel
from boresight.bias.batch_orbits import STATES
from boresight.sensors.measurement import pointing_slopes
from boresight.tracking.estimate import FORCE_SIGMAS

_FIRST_SIGMAS = np.array([1e5, 1e5, 1e5, 1e3, 1e3, 1e3, *FORCE_SIGMAS])  # wide enough to say nothing


@dataclass(frozen=True)
class Witness:
    """One sensor's part in a bound."""

    model: SensorModel
    true_values: Floats
    """Its parameters, as `SensorModel` orders them."""
    sightings: Records
    """SIGHTING records of the object, with at most one in a frame."""
    star_times_ns: np.ndarray
    star_points: Floats
    """(n, 2): where each star lay in the image plane, at unit focal length."""
    noise_rad: float
    jitter_rad: float


def track_bound(
    witnesses: Mapping[int, Witness], state: Floats, times_ns: np.ndarray, environment: Environment
) -> Floats:
    """The bound (times, 6, 6) on position and velocity at each of the rising `times_ns`, from all frames up to it.

    `state` is the object's true state of eight at the first time. The orbit is carried as its value at that time, so
    that every unknown stands still and only the acceleration noise enters between frames.
    """
    path, slopes = follow(state, times_ns[0], times_ns, environment)
    size = STATES + PARAMETERS * len(witnesses)
    sigmas = np.concatenate([_FIRST_SIGMAS, *(witness.model.sigma for witness in witnesses.values())])
    information = np.zeros((len(times_ns), size, size))
    for index, witness in enumerate(witnesses.values()):
        own = np.r_[:STATES, STATES + PARAMETERS * index + np.arange(PARAMETERS)]
        frames_ns, gained = _frame_information(witness, state, times_ns[0], environment)
        steps, added = np.searchsorted(times_ns, frames_ns), np.zeros((len(times_ns) + 1, len(own), len(own)))
        np.add.at(added, steps, gained)
        information[:, own[:, None], own] += added[:-1]

    gaps = np.diff(times_ns, prepend=times_ns[0]) * 1e-9
    spread = np.array([[gaps**3 / 3, gaps**2 / 2], [gaps**2 / 2, gaps]]) * [
        acceleration_noise(at, environment.gravity) for at in path
    ]
    back = np.linalg.inv(slopes[:, :, :ORBIT])
    noises = np.zeros_like(information)
    noises[:, :ORBIT, :ORBIT] = back @ np.kron(spread.transpose(2, 0, 1), np.eye(3)) @ back.swapaxes(1, 2)
    bounds = pcrlb(np.diag(sigmas**2), np.eye(size), noises, information)
    return slopes @ bounds[:, :STATES, :STATES] @ slopes.swapaxes(1, 2)


def _frame_information(
    witness: Witness, state: Floats, epoch_ns: int, environment: Environment
) -> tuple[np.ndarray, Floats]:
    """Each frame's time, and its information about the orbit and this sensor."""
    model, values, (x, y) = witness.model, witness.true_values, witness.star_points.T
    rows = np.zeros((len(witness.sightings) + len(x), 2, STATES + PARAMETERS))
    of_object, of_stars = np.split(rows, [len(witness.sightings)])
    if len(of_object):
        path, slopes = follow(state, epoch_ns, witness.sightings["time_ns"], environment)
        view = model.view(values, witness.sightings, path)
        of_object[:] = np.concatenate([view.by_position @ slopes[:, POSITION_XYZ], view.by_sensor], axis=2)
    of_stars[:, :, STATES:] = (
        pointing_slopes(np.column_stack([x, y, np.ones(len(x))])) @ model.angles(values, witness.star_times_ns)[1]
    )

    stamps = np.r_[witness.sightings["time_ns"], witness.star_times_ns]
    order = np.argsort(stamps, kind="stable")
    frames_ns, starts, counts = np.unique(stamps[order], return_index=True, return_counts=True)
    rows = rows[order]
    alone, summed = np.add.reduceat(rows.swapaxes(1, 2) @ rows, starts), np.add.reduceat(rows, starts)
    # A frame's detections share its jitter: this is the inverse of noise^2 I + jitter^2 1 1'.
    shared = witness.jitter_rad**2 / (witness.noise_rad**2 + counts * witness.jitter_rad**2)
    return frames_ns, (alone - shared[:, None, None] * (summed.swapaxes(1, 2) @ summed)) / witness.noise_rad**2

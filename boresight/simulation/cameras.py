"""A scenario's cameras: when they expose, where they point, and where light lands on them.

The geometry here is written apart from the tracker's kernels, on SciPy and ERFA, so that the two share no mistake.
"""

import math
from dataclasses import dataclass
from operator import attrgetter
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from boresight.arrays import Floats, Integers
from boresight.astro.kepler import orbit_axes
from boresight.astro.propagation import POSITION_XYZ
from boresight.simulation.lenses import Lenses
from boresight.simulation.orbits import unit
from boresight.simulation.randomness import stream
from boresight.simulation.scenario import Sensors

_AIM_PERIODS_S = (300.0, 900.0)
_DECLARED = (
    "width_px", "height_px", "noise_rad", "jitter_rad", "bias_sigma_rad", "thermal_sigma_rad", "thermal_period_s",
    "clock_sigma_s", "focal_length_sigma_px", "principal_point_px", "distortion", "distortion_sigma",
    "attitude_sigma_rad", "attitude_correlation_s", "mount_sigma_rad", "position_sigma_m", "position_correlation_s",
)  # fmt: skip


@dataclass(frozen=True)
class Exposures:
    """One row a frame."""

    sensors: Integers
    times_ns: Integers
    """The true instants."""
    states: Floats
    attitudes: Floats
    gimbals: Floats
    reported: Floats
    """(n, 3, 3) camera to GCRF, as the message gives it."""
    actual: Floats
    """The same with every error: its transpose turns an apparent direction into the measured ray."""
    biases: Floats
    """Azimuth, elevation and roll of the whole pointing error but the jitter."""


class Cameras:
    """`members` are one group's settings; sensors are counted through all groups."""

    def __init__(self, members: list[Sensors], groups: int, start_ns: int, seed: int, prefix: str = "") -> None:
        self.members, self.settings, self.start_ns = members, members * groups, start_ns
        self.ids = [
            f"{prefix}sat-{group + 1}{_letters(index)}" for group in range(groups) for index in range(len(members))
        ]
        self._groups = groups
        self.size_px = np.column_stack([self.column("width_px"), self.column("height_px")])
        self.focal_px = np.round(0.5 * self.size_px[:, 0] / np.tan(np.radians(0.5 * self.column("field_deg"))), 3)
        self.lenses = Lenses(self.settings, self.size_px, self.focal_px, seed)
        self.half_diagonal = self.lenses.half_diagonal
        askew = self.column("errors.mount_spread_rad")[:, None] * stream(seed, "askew").normal(size=(len(self.ids), 3))
        self._mount_errors = self.column("errors.mount_rad").reshape(-1, 3) + askew
        self.unsteady = self._mount_errors.any(axis=1) | (self.column("errors.attitude_rad") > 0.0)
        """Whose pointing error changes from frame to frame."""
        self._mounts = np.round(unit(stream(seed, "mounts").normal(size=(len(self.ids), 4))), 10)
        draws = stream(seed, "cameras").uniform(size=(len(self.ids), 5))
        self.period_ns = np.rint(self.column("frame_period_s") * 1e6).astype(np.int64) * 1000
        lag_ms = np.where(self.column("in_step"), 0, draws[:, 0] * self.period_ns // 1e6)
        self._first_ns = start_ns + lag_ms.astype(np.int64) * 1_000_000
        self._aim_phases = math.tau * draws[:, 1:3]
        self._aim_rates = math.tau / np.interp(draws[:, 3:], (0.0, 1.0), _AIM_PERIODS_S)

    def column(self, name: str) -> np.ndarray:
        """One setting of every sensor, by its dotted name."""
        values = [attrgetter(name)(member) for member in self.members or [Sensors()]]  # even none have a type
        return np.concatenate([values] * self._groups)[: len(self.ids)]

    def messages(self) -> list[dict[str, Any]]:
        messages = []
        for index, sensor in enumerate(self.settings):
            message = {
                "type": "sensor",
                "sensor_id": self.ids[index],
                "focal_length_px": float(self.focal_px[index]),
                "mount": dict(zip("wxyz", self._mounts[index].tolist(), strict=True)),
                "star_matching": sensor.sees_stars,
                "limiting_magnitude": sensor.limiting_magnitude if sensor.sees_stars else None,
            }
            declared = sensor.model_dump(include=set(_DECLARED))
            message |= {name: declared[name] for name in _DECLARED}
            messages.append({name: value for name, value in message.items() if value is not None})
        return messages

    def schedule(self, first_ns: int, end_ns: int) -> tuple[Integers, Integers]:
        """The sensor and true instant of each frame from `first_ns` until before `end_ns`, in time order."""
        first, end = (-((self._first_ns - limit) // self.period_ns) for limit in (first_ns, end_ns))
        sensors, within = spread_out(end - first)
        times_ns = self._first_ns[sensors] + (first[sensors] + within) * self.period_ns[sensors]
        order = np.argsort(times_ns, kind="stable")
        return sensors[order], times_ns[order]

    def point(
        self,
        sensors: Integers,
        times_ns: Integers,
        states: Floats,
        targets: Floats,
        biases: Floats,
        jitter: Floats,
        attitude_errors: Floats,
    ) -> Exposures:
        """Follow `targets`, or stare where one is NaN.

        `biases` are the camera's own azimuth, elevation and roll, and `jitter` adds to the first two. `attitude_errors`
        are rotation vectors in the body.
        """
        radial, along, across = orbit_axes(states).swapaxes(0, 1)
        body = Rotation.from_matrix(np.stack([along, -across, -radial], axis=-1), assume_valid=True)
        mount_to_gcrf = body.as_matrix() @ Rotation.from_quat(self._mounts, scalar_first=True).as_matrix()[sensors]

        yaw, pitch = np.radians(self.column("stare_deg"))[sensors].T[..., None]
        stare = np.cos(pitch) * (np.cos(yaw) * along + np.sin(yaw) * across) + np.sin(pitch) * radial
        staring = (self.column("pointing") == "stare")[sensors, None] | np.isnan(targets[:, :1])
        to_target = unit(targets[:, POSITION_XYZ] - states[:, POSITION_XYZ])
        aim = np.einsum("nji,nj->ni", mount_to_gcrf, np.where(staring, stare, to_target))

        # A tracking loop is never exact, so the target drifts about the field.
        sway = np.sin(
            self._aim_rates[sensors] * ((times_ns - self.start_ns) * 1e-9)[:, None] + self._aim_phases[sensors]
        )
        reach = self.column("aim_wander_share")[:, None] * 0.5 * self.size_px / self.focal_px[:, None]
        drift = np.column_stack([np.where(staring, 0.0, reach[sensors] * sway), np.ones(len(aim))])
        gimbals = np.round(_gimbal_angles(np.einsum("nij,nj->ni", _gimbal_matrices(_gimbal_angles(aim)), drift)), 10)

        reported = mount_to_gcrf @ _gimbal_matrices(gimbals)
        biases, unsteady = biases.copy(), self.unsteady[sensors]
        if unsteady.any():
            mine = sensors[unsteady]
            true_body = body[unsteady] * Rotation.from_rotvec(attitude_errors[unsteady])
            mount = Rotation.from_quat(self._mounts[mine], scalar_first=True)
            true_mount = true_body * mount * Rotation.from_rotvec(self._mount_errors[mine])
            true_camera = true_mount.as_matrix() @ _gimbal_matrices(gimbals[unsteady])
            whole = _bias_matrices(biases[unsteady]) @ true_camera.swapaxes(1, 2) @ reported[unsteady]
            biases[unsteady] = Rotation.from_matrix(whole).as_rotvec()[:, [1, 0, 2]] * [1.0, -1.0, 1.0]
        actual = reported @ _bias_matrices(biases + np.pad(jitter, ((0, 0), (0, 1)))).swapaxes(1, 2)
        attitudes = np.round(body.as_quat(scalar_first=True), 11)
        return Exposures(sensors, times_ns, states, attitudes, gimbals, reported, actual, biases)

    def pixels(self, exposures: Exposures, frames: Integers, directions: Floats) -> Floats:
        """Where apparent directions land in those frames, without noise. NaN behind the camera."""
        rays = np.einsum("nji,nj->ni", exposures.actual[frames], directions)
        return self.lenses.pixels(exposures.sensors[frames], rays)

    def directions(self, exposures: Exposures, frames: Integers, pixels: Floats) -> Floats:
        """Where pixels seem to look, with no correction."""
        sensors = exposures.sensors[frames]
        rays = np.column_stack([pixels - 0.5 * (self.size_px[sensors] - 1.0), self.focal_px[sensors]])
        return unit(np.einsum("nij,nj->ni", exposures.reported[frames], rays))


def spread_out(counts: Integers) -> tuple[Integers, Integers]:
    """Each index as often as its count, and the number of each repeat from 0."""
    owners = np.repeat(np.arange(len(counts)), counts)
    return owners, np.arange(len(owners)) - (np.cumsum(counts) - counts)[owners]


def _bias_matrices(angles: Floats) -> Floats:
    return Rotation.from_rotvec(angles[:, [1, 0, 2]] * [-1.0, 1.0, 1.0]).as_matrix()


def _gimbal_angles(directions: Floats) -> Floats:
    x, y, z = directions.T
    return np.column_stack([np.arctan2(x, z), np.arctan2(y, np.hypot(x, z))])


def _gimbal_matrices(angles: Floats) -> Floats:
    azimuth, elevation = (
        Rotation.from_rotvec(np.outer(a, axis)) for a, axis in zip(angles.T, [[0, 1, 0], [-1, 0, 0]], strict=True)
    )
    return azimuth.as_matrix() @ elevation.as_matrix()


def _letters(index: int) -> str:
    """a to z, then aa."""
    return (_letters(index // 26 - 1) if index >= 26 else "") + chr(ord("a") + index % 26)

"""A scenario's cameras: when they expose, where they point, and where light lands on them.

The geometry here is written apart from the tracker's kernels, on SciPy and ERFA, so that the two share no mistake.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from boresight.arrays import Floats, Integers
from boresight.simulation.chance import stream
from boresight.simulation.orbits import orbit_axes, unit
from boresight.simulation.scenario import Sensors

_AIM_PERIODS_S = (300.0, 900.0)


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
    """The same with bias and jitter: its transpose turns an apparent direction into the measured ray."""


class Cameras:
    """`members` are one group's settings; sensors are counted through all groups."""

    def __init__(self, members: list[Sensors], groups: int, start_ns: int, seed: int) -> None:
        self.members, self.settings, self.start_ns = members, members * groups, start_ns
        self.ids = [f"sat-{group + 1}{_letters(index)}" for group in range(groups) for index in range(len(members))]
        self._groups = groups
        self.size_px = np.column_stack([self.column("width_px"), self.column("height_px")])
        self.focal_px = np.round(0.5 * self.size_px[:, 0] / np.tan(np.radians(0.5 * self.column("field_deg"))), 3)
        self.half_diagonal = np.arctan(0.5 * np.hypot(*self.size_px.T) / self.focal_px)
        self._mounts = np.round(unit(stream(seed, "mounts").normal(size=(len(self.ids), 4))), 10)
        draws = stream(seed, "cameras").uniform(size=(len(self.ids), 5))
        self._period_ns = np.rint(self.column("frame_period_s") * 1e6).astype(np.int64) * 1000
        lag_ms = np.where(self.column("in_step"), 0, draws[:, 0] * self._period_ns // 1e6)
        self._first_ns = start_ns + lag_ms.astype(np.int64) * 1_000_000
        self._aim_phases = math.tau * draws[:, 1:3]
        self._aim_rates = math.tau / np.interp(draws[:, 3:], (0.0, 1.0), _AIM_PERIODS_S)

    def column(self, name: str) -> np.ndarray:
        """One setting of every sensor."""
        return np.concatenate([[getattr(member, name) for member in self.members]] * self._groups)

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
            for name in ("width_px", "height_px", "noise_rad", "jitter_rad", "bias_sigma_rad", "thermal_sigma_rad",
                         "thermal_period_s", "clock_sigma_s"):  # fmt: skip
                message[name] = getattr(sensor, name)
            messages.append({name: value for name, value in message.items() if value is not None})
        return messages

    def schedule(self, first_ns: int, end_ns: int) -> tuple[Integers, Integers]:
        """The sensor and true instant of each frame from `first_ns` until before `end_ns`, in time order."""
        first, end = (-((self._first_ns - limit) // self._period_ns) for limit in (first_ns, end_ns))
        sensors, within = spread_out(end - first)
        times_ns = self._first_ns[sensors] + (first[sensors] + within) * self._period_ns[sensors]
        order = np.argsort(times_ns, kind="stable")
        return sensors[order], times_ns[order]

    def point(
        self, sensors: Integers, times_ns: Integers, states: Floats, targets: Floats, errors: Floats
    ) -> Exposures:
        """Follow `targets`, or stare where one is NaN. `errors` are each frame's azimuth, elevation and roll errors."""
        radial, along, across = orbit_axes(states).swapaxes(0, 1)
        body = Rotation.from_matrix(np.stack([along, -across, -radial], axis=-1), assume_valid=True)
        mount_to_gcrf = body.as_matrix() @ Rotation.from_quat(self._mounts, scalar_first=True).as_matrix()[sensors]

        yaw, pitch = np.radians(self.column("stare_deg"))[sensors].T[..., None]
        stare = np.cos(pitch) * (np.cos(yaw) * along + np.sin(yaw) * across) + np.sin(pitch) * radial
        staring = (self.column("pointing") == "stare")[sensors, None] | np.isnan(targets[:, :1])
        aim = np.einsum("nji,nj->ni", mount_to_gcrf, np.where(staring, stare, unit(targets[:, :3] - states[:, :3])))

        # A tracking loop is never exact, so the target drifts about the field.
        sway = np.sin(
            self._aim_rates[sensors] * ((times_ns - self.start_ns) * 1e-9)[:, None] + self._aim_phases[sensors]
        )
        reach = self.column("aim_wander_share")[:, None] * 0.5 * self.size_px / self.focal_px[:, None]
        drift = np.column_stack([np.where(staring, 0.0, reach[sensors] * sway), np.ones(len(aim))])
        gimbals = np.round(_gimbal_angles(np.einsum("nij,nj->ni", _gimbal_matrices(_gimbal_angles(aim)), drift)), 10)

        reported = mount_to_gcrf @ _gimbal_matrices(gimbals)
        bias = Rotation.from_rotvec(errors[:, [1, 0, 2]] * [-1.0, 1.0, 1.0]).as_matrix()
        attitudes = np.round(body.as_quat(scalar_first=True), 11)
        return Exposures(sensors, times_ns, states, attitudes, gimbals, reported, reported @ bias.swapaxes(1, 2))

    def pixels(self, exposures: Exposures, frames: Integers, directions: Floats) -> Floats:
        """Where apparent directions land in those frames, without noise. NaN behind the camera."""
        sensors, rays = exposures.sensors[frames], np.einsum("nji,nj->ni", exposures.actual[frames], directions)
        depth = np.where(rays[:, 2:] > 0.0, rays[:, 2:], np.nan)
        return 0.5 * (self.size_px[sensors] - 1.0) + self.focal_px[sensors, None] * rays[:, :2] / depth

    def directions(self, exposures: Exposures, frames: Integers, pixels: Floats) -> Floats:
        """Where pixels seem to look, with no correction."""
        sensors = exposures.sensors[frames]
        rays = np.column_stack([pixels - 0.5 * (self.size_px[sensors] - 1.0), self.focal_px[sensors]])
        return unit(np.einsum("nij,nj->ni", exposures.reported[frames], rays))


def spread_out(counts: Integers) -> tuple[Integers, Integers]:
    """Each index as often as its count, and the number of each repeat from 0."""
    owners = np.repeat(np.arange(len(counts)), counts)
    return owners, np.arange(len(owners)) - (np.cumsum(counts) - counts)[owners]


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

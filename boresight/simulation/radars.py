"""Ground radars, which measure every object that is above their mask and within their reach."""

import math
from typing import Any

import numpy as np

from boresight.arrays import Floats
from boresight.astro.constants import EARTH_GM, SPEED_OF_LIGHT_MPS
from boresight.astro.environment import Environment
from boresight.astro.propagation import POSITION_XYZ, VELOCITY_XYZ
from boresight.astro.time import format_times
from boresight.simulation.campaign_settings import Radar
from boresight.simulation.motion import Paths
from boresight.simulation.orbits import unit
from boresight.simulation.randomness import stream
from boresight.simulation.sky import aberrated
from boresight.simulation.stations import GroundSensor, Looks, Reports
from boresight.simulation.truth import TRUE_BIAS

_FIELDS = {"range": "range_m", "range_rate": "range_rate_mps", "azimuth": "azimuth_rad", "elevation": "elevation_rad"}
_DECIMALS = (4, 6, 10, 10)
_DECLARED = {"site", "range_noise_m", "noise_rad", "range_rate_noise_mps", "range_bias_sigma_m", "bias_sigma_rad"}
_PAIRS_AT_ONCE = 200_000


class GroundRadar(GroundSensor):
    def __init__(
        self, number: int, settings: Radar, labels: list[str | None], start_ns: int, world: Environment, seed: int
    ) -> None:
        super().__init__(f"radar-{number}", settings, labels, start_ns, world)
        self._settings, self._random = settings, stream(seed, "radar", number)
        spreads = np.array([settings.range_bias_spread_m, 0.0, settings.bias_spread_rad, settings.bias_spread_rad])
        self._biases = [settings.range_bias_m, 0.0, *settings.bias_rad] + spreads * self._random.normal(size=4)
        # The beam serves one object at a time, so each has its own place in the period.
        self._lags_ns = np.arange(len(labels)) * (self._period_ns // 1000) // max(len(labels), 1) * 1000

    def message(self) -> dict[str, Any]:
        declared = self._settings.model_dump(include=_DECLARED)
        return {"type": "sensor", "kind": "radar", "sensor_id": self.sensor_id, **declared}

    def constant_truth(self) -> list[dict[str, Any]]:
        biases = dict(zip(_FIELDS.values(), self._biases.tolist(), strict=True))
        del biases["range_rate_mps"]
        return [{"type": "radar_bias", "sensor_id": self.sensor_id, **biases}]

    def plan(self, paths: Paths) -> Looks:
        (first_ns, end_ns), count = paths.times_ns[[0, -1]], len(self._labels)
        ticks_ns, slab = self._ticks(first_ns - self._period_ns, end_ns), max(_PAIRS_AT_ONCE // max(count, 1), 1)
        found = []
        for some_ns in np.split(ticks_ns, np.arange(slab, len(ticks_ns), slab)):
            times_ns, bodies = (some_ns[:, None] + self._lags_ns).ravel(), np.tile(np.arange(count), len(some_ns))
            inside = (times_ns >= first_ns) & (times_ns < end_ns)
            times_ns, bodies = times_ns[inside], bodies[inside]
            positions, (sites, axes) = paths.at(bodies, times_ns)[:, POSITION_XYZ], self._place(times_ns)
            offsets = positions - sites[:, POSITION_XYZ]
            seen = self._above_the_mask(offsets, axes[:, 2]) & paths.holds(bodies, times_ns)
            seen &= np.linalg.norm(offsets, axis=1) <= self._settings.max_range_m
            seen[seen] = self._random.random(seen.sum()) >= self._settings.missed_share
            found.append((times_ns[seen], bodies[seen]))
        return Looks(*(np.concatenate(column) for column in zip(*found, strict=True)))

    def observe(self, paths: Paths, looks: Looks) -> Reports:
        settings = self._settings
        sigmas = [settings.range_noise_m, settings.range_rate_noise_mps, settings.noise_rad, settings.noise_rad]
        values = self._echoes(paths, looks) + self._biases + sigmas * self._random.normal(size=(len(looks.bodies), 4))
        # Noise may carry an echo over the zenith, to the other side.
        over = values[:, 3] > 0.5 * math.pi
        values[over, 2], values[over, 3] = values[over, 2] + math.pi, math.pi - values[over, 3]
        values[:, 2] %= math.tau
        columns = {
            field: column.round(decimals).tolist()
            for (name, field), column, decimals in zip(_FIELDS.items(), values.T, _DECIMALS, strict=True)
            if name in settings.measures
        }
        messages = [
            {"type": "echo", "sensor_id": self.sensor_id, "time": time}
            | self._labels[body]
            | dict(zip(columns, row, strict=True))
            for time, body, *row in zip(format_times(looks.times_ns), looks.bodies, *columns.values(), strict=True)
        ]
        return Reports(messages, np.empty(0, TRUE_BIAS))

    def _echoes(self, paths: Paths, looks: Looks) -> Floats:
        """Range, range rate, azimuth and elevation of echoes that are received at those times."""
        states, (receivers, axes) = paths.at(looks.bodies, looks.times_ns), self._place(looks.times_ns)
        positions = states[:, POSITION_XYZ]
        pulls = -EARTH_GM * positions / np.linalg.norm(positions, axis=1, keepdims=True) ** 3
        down_m = np.zeros(len(states))
        for _ in range(4):
            back_s = down_m[:, None] / SPEED_OF_LIGHT_MPS
            velocities = states[:, VELOCITY_XYZ] - back_s * pulls
            bounces = positions - 0.5 * back_s * (states[:, VELOCITY_XYZ] + velocities)
            down_m = np.linalg.norm(bounces - receivers[:, POSITION_XYZ], axis=1)
        # The two legs differ by so little that the site has not moved a millimetre in the difference.
        senders, _ = self._place(looks.times_ns - np.rint(2e9 * down_m / SPEED_OF_LIGHT_MPS).astype(np.int64))
        up_m = np.linalg.norm(bounces - senders[:, POSITION_XYZ], axis=1)

        down, up = unit(bounces - receivers[:, POSITION_XYZ]), unit(bounces - senders[:, POSITION_XYZ])
        down_mps = _dot(down, velocities - receivers[:, VELOCITY_XYZ])
        down_mps /= 1.0 + _dot(down, velocities) / SPEED_OF_LIGHT_MPS
        up_mps = _dot(up, velocities - senders[:, VELOCITY_XYZ]) * (SPEED_OF_LIGHT_MPS - down_mps)
        up_mps /= SPEED_OF_LIGHT_MPS - _dot(up, senders[:, VELOCITY_XYZ])
        east, north, height = np.einsum("nij,nj->in", axes, aberrated(down, receivers[:, VELOCITY_XYZ]))
        angles = np.arctan2(east, north), np.arctan2(height, np.hypot(east, north))
        return np.column_stack([0.5 * (down_m + up_m), 0.5 * (down_mps + up_mps), *angles])


def _dot(first: Floats, second: Floats) -> Floats:
    return np.einsum("ni,ni->n", first, second)

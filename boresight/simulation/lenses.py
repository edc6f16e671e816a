"""The lenses that a scenario's cameras really have, whatever they declare."""

from typing import Any

import numpy as np

from boresight.arrays import Floats, Integers
from boresight.simulation.randomness import stream
from boresight.simulation.scenario import Sensors
from boresight.simulation.setting_types import ScenarioError

_TERMS = ("k1", "k2", "k3", "p1", "p2")
_TRIAL_RADII = np.linspace(0.0, 3.0, 601)  # in units of the farthest corner's


class Lenses:
    """One row for each of `settings`. `nominal_px` are the focal lengths that they declare."""

    def __init__(self, settings: list[Sensors], size_px: Floats, nominal_px: Floats, seed: int) -> None:
        lenses, centres = [sensor.lens for sensor in settings], 0.5 * (size_px - 1.0)
        normal = stream(seed, "lenses").normal(size=(len(lenses), 2))
        shares, spreads, k1_spreads = (
            np.array([(lens.focal_length_share, lens.focal_length_spread_share, lens.k1_spread) for lens in lenses])
            .reshape(-1, 3)
            .T
        )
        self.focal_px = nominal_px * (1.0 + shares + spreads * normal[:, 0])
        self.principal_px = np.reshape(
            [lens.principal_point_px or centre for lens, centre in zip(lenses, centres, strict=True)], (-1, 2)
        )
        self.distortion = np.reshape([[getattr(lens.distortion, term) for term in _TERMS] for lens in lenses], (-1, 5))
        self.distortion[:, 0] += k1_spreads * normal[:, 1]
        offsets_px, self._distorts = np.abs(self.principal_px - centres), np.count_nonzero(self.distortion, axis=1) > 0
        self._ideal = (self.focal_px == nominal_px) & ~offsets_px.any(axis=1) & ~self._distorts

        self._reach = np.hypot(*(0.5 * size_px + offsets_px).T) / self.focal_px
        for sensor in np.flatnonzero(self._distorts):
            self._reach[sensor] = _undistorted_radius(self._reach[sensor], *self.distortion[sensor])
        self.half_diagonal = np.arctan(self._reach)
        """No light from further off the axis than this lands on the image."""

    def pixels(self, sensors: Integers, rays: Floats) -> Floats:
        """Where measured rays land, by OpenCV's model. NaN behind the camera."""
        x, y = (rays[:, :2] / np.where(rays[:, 2:] > 0.0, rays[:, 2:], np.nan)).T
        (k1, k2, k3, p1, p2), square = self.distortion[sensors].T, x * x + y * y
        # Far off the axis the polynomial turns back, and would bring in light that no lens does.
        square[self._distorts[sensors] & (square > self._reach[sensors] ** 2)] = np.nan
        radial = 1.0 + square * (k1 + square * (k2 + square * k3))
        bent_x = x * radial + 2.0 * p1 * x * y + p2 * (square + 2.0 * x * x)
        bent_y = y * radial + 2.0 * p2 * x * y + p1 * (square + 2.0 * y * y)
        return self.principal_px[sensors] + self.focal_px[sensors, None] * np.column_stack([bent_x, bent_y])

    def truth_rows(self, sensor_ids: list[str]) -> list[dict[str, Any]]:
        return [
            {
                "type": "lens",
                "sensor_id": sensor_ids[sensor],
                "focal_length_px": float(self.focal_px[sensor]),
                "principal_point_px": self.principal_px[sensor].tolist(),
                "distortion": dict(zip(_TERMS, self.distortion[sensor].tolist(), strict=True)),
            }
            for sensor in np.flatnonzero(~self._ideal)
        ]


def _undistorted_radius(corner: float, k1: float, k2: float, k3: float, p1: float, p2: float) -> float:
    """A radius whose rays all land outside the distorted radius `corner`."""
    radii = corner * _TRIAL_RADII
    nearest = radii * np.polyval([k3, k2, k1, 1.0], radii**2) - 3.0 * np.hypot(p1, p2) * radii**2
    outside = int(np.argmax(nearest > corner))
    if not outside or (np.diff(nearest[: outside + 1]) <= 0.0).any():
        raise ScenarioError("sensors.lens.distortion: folds the image back before its corners; use less, or less field")
    return float(radii[outside])

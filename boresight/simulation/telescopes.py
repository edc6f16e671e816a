"""Ground telescopes, which take the objects in turn on clear nights."""

import math
from typing import Any

import erfa
import numpy as np

from boresight.arrays import Floats, Integers
from boresight.astro.environment import Environment
from boresight.astro.propagation import POSITION_XYZ, VELOCITY_XYZ
from boresight.astro.time import format_times, to_unix_ns
from boresight.astro.visibility import earth_velocities, is_night, sun_directions, sunlit
from boresight.records import key_of
from boresight.simulation.campaign_settings import Telescope
from boresight.simulation.motion import Paths
from boresight.simulation.randomness import GaussMarkov, stream
from boresight.simulation.sky import aberrated, apparent_directions
from boresight.simulation.stations import GroundSensor, Looks, Reports
from boresight.simulation.truth import TRUE_BIAS


class GroundTelescope(GroundSensor):
    def __init__(
        self, number: int, settings: Telescope, labels: list[str | None], start_ns: int, world: Environment, seed: int
    ) -> None:
        super().__init__(f"telescope-{number}", settings, labels, start_ns, world)
        self._settings, self._seed, self._random = settings, seed, stream(seed, "telescope", number)
        slow = np.array([[settings.slow_error_rad], [settings.slow_correlation_s]])
        self._slow_errors = GaussMarkov(slow[0], slow[1], 2, stream(seed, "slow errors", number))

    def message(self) -> dict[str, Any]:
        declared = self._settings.model_dump(
            include={"site", "noise_rad", "star_reduced", "bias_sigma_rad", "clock_sigma_s"}
        )
        return {"type": "sensor", "kind": "telescope", "sensor_id": self.sensor_id, **declared}

    def plan(self, paths: Paths) -> Looks:
        settings, times_ns = self._settings, self._ticks(*paths.times_ns[[0, -1]])
        round_s = max(settings.revisit_s, settings.visit_s * len(self._labels))
        bodies = ((times_ns - self._start_ns) / 1e9 % round_s // settings.visit_s).astype(np.int64)
        working = (bodies < len(self._labels)) & ~np.isin(self._nights(times_ns), settings.cloudy_nights)
        times_ns, bodies = times_ns[working], bodies[working]
        (sites, axes), suns = self._place(times_ns), sun_directions(times_ns)
        positions = paths.at(bodies, times_ns)[:, POSITION_XYZ]
        dark = is_night(axes[:, 2], suns, math.radians(settings.sun_below_deg))
        seen = dark & sunlit(positions, suns) & self._above_the_mask(positions - sites[:, POSITION_XYZ], axes[:, 2])
        seen &= paths.holds(bodies, times_ns) & (self._random.random(len(seen)) >= settings.missed_share)
        return Looks(times_ns[seen], bodies[seen])

    def observe(self, paths: Paths, looks: Looks) -> Reports:
        settings, random, (times_ns, bodies) = self._settings, self._random, looks
        sites, _ = self._place(times_ns)
        directions, _ = apparent_directions(paths.at(bodies, times_ns), sites)
        if settings.star_reduced:
            directions = aberrated(directions, -earth_velocities(times_ns) - sites[:, VELOCITY_XYZ])
        slow = self._slow_errors.on_through(np.zeros(len(bodies), np.int64), times_ns)
        sigmas = np.where(random.random(len(bodies)) < settings.wild_share, settings.wild_rad, settings.noise_rad)
        east, north = (slow + sigmas[:, None] * random.normal(size=slow.shape)).T
        ras, decs = erfa.tpsts(east, north, *erfa.c2s(directions))

        biases = np.zeros(len(bodies), TRUE_BIAS)
        biases["sensor"], biases["angles"][:, :2] = key_of(self.sensor_id), slow
        biases["clock"] = self._clocks_s(times_ns)
        biases["time_ns"] = times_ns + np.rint(biases["clock"] * 1e9).astype(np.int64)
        messages = [
            {"type": "radec", "sensor_id": self.sensor_id, "time": time, "ra_rad": ra, "dec_rad": dec}
            | self._labels[body]
            for time, ra, dec, body in zip(
                format_times(biases["time_ns"]), ras.round(11).tolist(), decs.round(11).tolist(), bodies, strict=True
            )
        ]
        return Reports(messages, biases)

    def _nights(self, times_ns: Integers) -> Integers:
        """Counted from 1, and from one local noon to the next."""
        days = to_unix_ns(np.append(self._start_ns, times_ns)) / 86_400e9 + self._settings.site.longitude_deg / 360.0
        nights = np.floor(days - 0.5).astype(np.int64)
        return nights[1:] - nights[0] + 1

    def _clocks_s(self, times_ns: Integers) -> Floats:
        nights = self._nights(times_ns)
        draws = stream(self._seed, f"clock of {self.sensor_id}").normal(size=nights.max(initial=0) + 1)
        return np.round(self._settings.clock_s + self._settings.nightly_clock_spread_s * draws[nights], 6)

"""What moves a scenario's objects off the paths that a force model gives: burns, thrust and changing drag."""

import math
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from boresight.arrays import Floats, Integers
from boresight.records import SECOND_NS
from boresight.simulation.campaign_settings import Keeping
from boresight.simulation.randomness import stream
from boresight.simulation.scenario import Objects, Scenario

DRAG_STEP_NS = 900 * SECOND_NS
"""The drag's factor holds for this long."""
_WAVES = 32


class Impulse(NamedTuple):
    time_ns: int
    push_mps: tuple[float, float, float]
    """Radial, along the track and across it."""


class Thrusting(NamedTuple):
    from_ns: int
    until_ns: int
    along_mps2: float


class Disturbances:
    """`objects` are the settings of each object, counted through all groups."""

    def __init__(self, scenario: Scenario, objects: list[Objects], start_ns: int) -> None:
        self._seed, self._drag, self.start_ns, self._count = scenario.seed, scenario.drag, start_ns, len(objects)
        self.burns: dict[int, list[Impulse]] = defaultdict(list)
        self.thrusts: dict[int, list[Thrusting]] = defaultdict(list)
        for body, member in enumerate(objects):
            for burn in member.burns:
                if burn.group in (None, body // scenario.objects.count + 1):
                    push = (burn.radial_mps, burn.along_mps, burn.cross_mps)
                    self.burns[body].append(Impulse(self._instant(burn.at_s), push))
            if member.keeping:
                self._keep_station(body, member.keeping, scenario.duration_s)
            if member.thrusts:
                lags = stream(self._seed, "thrust", body).random((len(member.thrusts), 2))
                for thrust, lag in zip(member.thrusts, lags, strict=True):
                    first_s, last_s = np.array([thrust.from_s, thrust.until_s]) + np.floor(lag * thrust.spread_s)
                    self.thrusts[body].append(
                        Thrusting(self._instant(first_s), self._instant(last_s), thrust.along_mps2)
                    )

    def drag_varies(self, body: int) -> bool:
        return body < self._count and bool(self._drag.wander_share or self._drag.storms)

    def drag_factors(self, body: int, times_ns: Integers) -> Floats:
        """The true drag over the model's. It depends on the time alone, so any stretch can be flown twice."""
        seconds = ((times_ns - self.start_ns) // DRAG_STEP_NS + 0.5) * (DRAG_STEP_NS / SECOND_NS)
        # Waves whose rates follow Cauchy's law add up to a process with Gauss-Markov's autocorrelation.
        shares, phases = stream(self._seed, "drag", body).random((2, _WAVES))
        rates = np.tan(0.5 * math.pi * (np.arange(_WAVES) + shares) / _WAVES) / self._drag.correlation_s
        wander = math.sqrt(2.0 / _WAVES) * np.cos(np.outer(seconds, rates) + math.tau * phases).sum(axis=1)
        factors = np.exp(self._drag.wander_share * wander)
        for storm in self._drag.storms:
            gone = np.clip((seconds - storm.at_s) / storm.length_s, 0.0, 1.0)
            # It peaks a quarter of the way through: storms come quickly and fade slowly.
            factors *= 1.0 + (storm.factor - 1.0) * np.sin(math.pi * np.sqrt(gone)) ** 2
        return factors

    def _keep_station(self, body: int, keeping: Keeping, duration_s: float) -> None:
        random = stream(self._seed, "station keeping", body)
        if random.random() >= keeping.share:
            return
        first_s, last_s = sorted(keeping.between_s or (0.0, duration_s))
        at_s = first_s + random.random() * (keeping.period_s or last_s - first_s)
        while at_s <= last_s:
            across, sign = random.random() < keeping.cross_share, random.choice([-1.0, 1.0])
            least, most = sorted(keeping.cross_mps if across else keeping.along_mps)
            size = sign * random.uniform(least, most)
            self.burns[body].append(Impulse(self._instant(at_s), (0.0, 0.0, size) if across else (0.0, size, 0.0)))
            at_s += keeping.period_s or math.inf

    def _instant(self, at_s: float) -> int:
        return self.start_ns + round(at_s * 1e3) * 1_000_000

"""How a track's uncertainty will grow if nobody looks."""

import math

import numpy as np

from boresight.arrays import Floats, Integers, Record
from boresight.astro.constants import EARTH_GM
from boresight.astro.environment import Environment
from boresight.astro.equinoctial import perigee_radius
from boresight.astro.propagation import ORBIT, POSITION_XYZ, follow
from boresight.limits import MIN_RADIUS_M
from boresight.records import SECOND_NS
from boresight.tracking.estimate import Estimate
from boresight.tracking.filter import moment, predict
from boresight.tracking.prediction import estimate_of

FARTHEST_S = 30 * 86_400.0
_REVOLUTIONS, _SHORTEST_S, _LONGEST_S = 6, 9 * 3600.0, 7 * 86_400.0
_SHARES = np.linspace(0.0, 1.0, 13) ** 2  # closer at first, while the sigma still swings with the orbit
_POWERS = (1.0, 2.0)  # of the age: from an error of the period alone to one of the drag


class Forecast:
    """Predicted with the track's own forces for some revolutions, and carried further as a power of the age."""

    def __init__(self, row: Record, environment: Environment) -> None:
        self.row, self.seen_ns, self._environment = row, int(row["time_ns"]), environment
        self._estimate = estimate_of(row)
        self._gravity = environment.gravity_for(self._estimate.mean, _SHORTEST_S)
        self._ages_s, self._sigmas_m = np.zeros(1), np.array([_longest_axis(self._estimate)])
        self._renew_ns = -(2**62)

    @property
    def state(self) -> Floats:
        """At the time of the last `move_to`, like `covariance`."""
        return self._estimate.mean[:ORBIT]

    @property
    def covariance(self) -> Floats:
        return self._estimate.covariance[:ORBIT, :ORBIT]

    @property
    def sigma_m(self) -> float:
        """Along the longest axis, like every sigma here."""
        return _longest_axis(self._estimate)

    def move_to(self, now_ns: int) -> bool:
        """False if the track is too old or too low to be carried there."""
        if abs(now_ns - self.seen_ns) > FARTHEST_S * SECOND_NS or not _is_in_orbit(self._estimate):
            return False
        self._carry(self._estimate, now_ns)
        if _is_in_orbit(self._estimate) and now_ns >= self._renew_ns:
            self._look_ahead(max(now_ns, self.seen_ns))
        return _is_in_orbit(self._estimate)

    def state_at(self, time_ns: int) -> Floats:
        """With the track's own forces, for pointing."""
        estimate = self._estimate
        return follow(estimate.mean, estimate.time_ns, np.array([time_ns]), self._environment, columns=0)[0][0]

    def coasted(self, times_ns: Integers, columns: int = 0) -> tuple[Floats, Floats]:
        """Rough positions, which are good enough to tell what is in view, and their derivatives by `state`."""
        path, slopes = follow(self.state, self._estimate.time_ns, times_ns, None, columns)
        return path[:, POSITION_XYZ], slopes[:, POSITION_XYZ]

    def sigma_at(self, time_ns: int) -> float:
        age_s, last_s = (time_ns - self.seen_ns) / SECOND_NS, self._ages_s[-1]
        if age_s <= last_s or not last_s:
            return float(np.interp(age_s, self._ages_s, self._sigmas_m))
        return float(self._sigmas_m[-1] * (age_s / last_s) ** self._power())

    def reaches_ns(self, sigma_m: float) -> int | None:
        """When the sigma first is so large; None if that is over `FARTHEST_S` after the last sighting."""
        if sigma_m <= self._sigmas_m[-1]:
            age_s = float(np.interp(sigma_m, self._sigmas_m, self._ages_s))
        else:
            age_s = self._ages_s[-1] * (sigma_m / self._sigmas_m[-1]) ** (1.0 / self._power())
        return self.seen_ns + round(age_s) * SECOND_NS if age_s <= FARTHEST_S else None

    def _power(self) -> float:
        half_m = np.interp(0.5 * self._ages_s[-1], self._ages_s, self._sigmas_m)
        return float(np.clip(math.log2(self._sigmas_m[-1] / half_m), *_POWERS))

    def _look_ahead(self, now_ns: int) -> None:
        period_s = math.tau * math.sqrt(math.hypot(*self.state[POSITION_XYZ]) ** 3 / EARTH_GM)
        span_ns = round(min(max(_REVOLUTIONS * period_s, _SHORTEST_S), _LONGEST_S)) * SECOND_NS
        earlier = self._ages_s < (now_ns - self.seen_ns) / SECOND_NS
        ages_s, sigmas_m = self._ages_s[earlier].tolist(), self._sigmas_m[earlier].tolist()
        ahead = self._estimate.copy()
        for share in _SHARES.tolist():
            self._carry(ahead, now_ns + round(share * span_ns))
            if not _is_in_orbit(ahead):
                break
            ages_s.append((ahead.time_ns - self.seen_ns) / SECOND_NS)
            sigmas_m.append(_longest_axis(ahead))
        if ages_s:
            self._ages_s, self._sigmas_m = np.array(ages_s), np.maximum.accumulate(sigmas_m)
        self._renew_ns = now_ns + span_ns * 3 // 4

    def _carry(self, estimate: Estimate, time_ns: int) -> None:
        predict(estimate, moment(time_ns), self._environment, gravity=self._gravity)


def _longest_axis(estimate: Estimate) -> float:
    return math.sqrt(np.linalg.eigvalsh(estimate.covariance[POSITION_XYZ, POSITION_XYZ])[-1])


def _is_in_orbit(estimate: Estimate) -> bool:
    finite = np.isfinite(estimate.mean).all() and np.isfinite(estimate.covariance).all()
    return bool(finite and perigee_radius(estimate.mean) > MIN_RADIUS_M)

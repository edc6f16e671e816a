"""A radar's unlabelled echoes, sorted into passes: the runs of them that one object gave.

Each pass has a light filter on the places that its echoes give. The radar's biases bend those places slowly, so they
count as a little acceleration noise.
"""

import math

import numpy as np

from boresight.arrays import Floats, Records, join
from boresight.association.assignment import CERTAIN
from boresight.astro.propagation import ORBIT, POSITION_XYZ, VELOCITY_XYZ, coast
from boresight.estimation.arcs import POINT
from boresight.estimation.first_orbit import is_possible
from boresight.estimation.kalman import updated
from boresight.records import SECOND_NS
from boresight.sensors.radar import RANGE_RATE, echo_lines

SILENCE_NS = 180 * SECOND_NS
"""A pass is over after this long with no echo."""
MOST_PASSES, MOST_POINTS = 2000, 32
"""The passes that are open, and the echoes that each keeps, spread evenly."""

_GATE = 30.0
_SPEED_SIGMA_MPS = 5000.0
_ACCELERATION_NOISE = 1.0  # m^2/s^3
_GRADIENT = 1.5e-6  # of gravity in the lowest orbits, per square second

PASS = np.dtype([
    ("number", "i8"),
    ("sensor", "i8"),
    ("first_ns", "i8"),
    ("last_ns", "i8"),
    ("count", "i8"),
    ("reviewed", "i8"),  # the count at its last review
    ("mean", "f8", ORBIT),
    ("covariance", "f8", (ORBIT, ORBIT)),
    ("track", "i8"),  # NO_KEY until it is decided
    ("prior_ns", "i8"),  # that track's orbit before this pass, if it had one that agreed; otherwise zeros
    ("prior_mean", "f8", ORBIT),
    ("prior_covariance", "f8", (ORBIT, ORBIT)),
])  # fmt: skip


class Passes:
    """`table` and `points`, which are by a pass's number, are the whole state."""

    def __init__(self, table: Records, points: dict[int, Records]) -> None:
        self.table, self.points = table, points
        self.changed: set[int] = set()
        """The numbers whose points are new or gone."""

    def add(self, frames: Records) -> int | None:
        """Take one FRAME whose echo has both angles and a range. Returns its pass's row; None if it fits two alike."""
        time_ns, table = int(frames["time_ns"][0]), self.table
        measured, slopes, noise = _place_of(frames)
        ages_ns = time_ns - table["last_ns"]
        rows = np.flatnonzero((table["sensor"] == frames["sensor"][0]) & (ages_ns > 0) & (ages_ns <= SILENCE_NS))
        means, covariances = _predicted(table[rows], ages_ns[rows] * 1e-9)
        misses, spreads = measured - means @ slopes.T, slopes @ covariances @ slopes.T + noise
        weighed = np.linalg.solve(spreads, misses[..., None])
        squares = np.einsum("ni,ni->n", misses, weighed[..., 0])
        moved = means + (covariances @ slopes.T @ weighed)[..., 0]
        costs = squares + np.linalg.slogdet(spreads)[1]
        fitting = [
            place for place in np.argsort(costs).tolist() if squares[place] < _GATE and is_possible(moved[place])
        ]
        if not fitting:
            return self._open(frames, measured[:3], noise[:3, :3])
        best, *rivals = fitting
        if any(table["count"][rows[other]] > 2 and costs[other] - costs[best] < 2.0 * CERTAIN for other in rivals):
            return None
        own = table[rows[best]]
        own["mean"], own["covariance"] = updated(means[best], covariances[best], measured, slopes, noise)
        self._extend(int(rows[best]), frames)
        return int(rows[best])

    def close(self, rows: list[int]) -> None:
        for number in self.table["number"][rows].tolist():
            del self.points[number]
            self.changed.add(number)
        self.table = np.delete(self.table, rows)

    def _open(self, frames: Records, position: Floats, noise: Floats) -> int:
        if len(self.table) >= MOST_PASSES:
            self.close([int(np.lexsort((self.table["last_ns"], self.table["count"]))[0])])
        fresh = np.zeros(1, PASS)
        fresh["number"] = self.table["number"].max(initial=0) + 1
        fresh["sensor"], fresh["first_ns"], fresh["mean"][0, POSITION_XYZ] = (
            frames["sensor"],
            frames["time_ns"],
            position,
        )
        fresh["covariance"][0, POSITION_XYZ, POSITION_XYZ], fresh["covariance"][0, VELOCITY_XYZ, VELOCITY_XYZ] = (
            noise,
            _SPEED_SIGMA_MPS**2 * np.eye(3),
        )
        measured, slopes, noise = _place_of(frames)
        if len(measured) > 3:
            line = slopes[3, 3:]
            fresh["mean"][0, VELOCITY_XYZ] = measured[3] * line
            fresh["covariance"][0, VELOCITY_XYZ, VELOCITY_XYZ] -= (_SPEED_SIGMA_MPS**2 - noise[3, 3]) * np.outer(
                line, line
            )
        self.table = join([self.table, fresh])
        self._extend(len(self.table) - 1, frames)
        return len(self.table) - 1

    def _extend(self, row: int, frames: Records) -> None:
        own, point = self.table[row], np.zeros(1, POINT)
        own["last_ns"], own["count"] = frames["time_ns"][0], own["count"] + 1
        point["frame"], point["ray"] = frames, (0.0, 0.0, 1.0)
        number = int(own["number"])
        points = join([self.points.get(number, point[:0]), point])
        if len(points) > MOST_POINTS:
            times_ns = points["frame"]["time_ns"]
            points = points.take(np.delete(np.arange(len(points)), 1 + (times_ns[2:] - times_ns[:-2]).argmin()))
        self.points[number] = points
        self.changed.add(number)


def _place_of(frames: Records) -> tuple[Floats, Floats, Floats]:
    """One echo as a position and, if it has a range rate, a speed along the line: with their slopes and covariance."""
    frame, ((line,), (range_m,)) = frames[0], echo_lines(frames)
    along, rate_mps = np.outer(line, line), float(frame["echo"][RANGE_RATE])
    slopes, noise = np.eye(4, ORBIT), np.zeros((4, 4))
    noise[:3, :3] = frame["range_noise"] ** 2 * along + (frame["noise"] * range_m) ** 2 * (np.eye(3) - along)
    slopes[3, 3:], noise[3, 3] = line, frame["range_rate_noise"] ** 2 + (1.5 * _SPEED_SIGMA_MPS * frame["noise"]) ** 2
    measured = np.r_[frame["position"] + range_m * line, rate_mps + line @ frame["velocity"]]
    count = 3 if math.isnan(rate_mps) else 4
    return measured[:count], slopes[:count], noise[:count, :count]


def _predicted(passes: Records, spans_s: Floats) -> tuple[Floats, Floats]:
    means, spans = np.array(passes["mean"]), spans_s[:, None, None]
    coast(means, spans_s)
    transitions = np.eye(ORBIT) + spans * np.eye(ORBIT, k=3)
    covariances = transitions @ passes["covariance"] @ transitions.mT
    speeds = np.trace(passes["covariance"][:, VELOCITY_XYZ, VELOCITY_XYZ], axis1=1, axis2=2)[:, None, None]
    gained = _ACCELERATION_NOISE * spans + (0.5 * _GRADIENT * spans**2) ** 2 * speeds
    shape = np.block([[spans**2 / 3.0, spans / 2.0], [spans / 2.0, np.ones_like(spans)]])
    return means, covariances + gained * np.kron(shape, np.eye(3))

"""The probability of collision against a Monte Carlo that shares no code with it.

    python -m benchmarks.encounters [CASES_OF_EACH_KIND] [DRAWS]

Each draw is a pair of orbits from Gaussians in the usual equinoctial elements, flown as conics over the encounter.
"""

import math
import sys

import numba
import numpy as np
from scipy.optimize import brentq

from boresight.approaches.assessment import assess
from boresight.approaches.encounter import Encounter, Party

GM = 3.986004415e14
# The radius of the orbit, the relative speeds, and the sigmas along the track.
KINDS = {
    "fast": (7.0e6, (2e3, 14e3), (100.0, 2e3)),
    "fast, long errors": (7.0e6, (2e3, 14e3), (2e4, 1e5)),
    "slow": (7.0e6, (0.3, 100.0), (100.0, 2e3)),
    "slow, long errors": (7.0e6, (3.0, 300.0), (5e3, 5e4)),
    "geostationary": (42.164e6, (0.01, 30.0), (200.0, 5e3)),
}


@numba.njit
def state_at(elements, time_s):
    rate, h, k, p, q, longitude = elements
    eccentricity, perigee = math.hypot(h, k), math.atan2(h, k)
    mean = anomaly = longitude + rate * time_s - perigee
    for _ in range(4):
        anomaly -= (anomaly - eccentricity * math.sin(anomaly) - mean) / (1.0 - eccentricity * math.cos(anomaly))
    axis, flat = (GM / rate**2) ** (1 / 3), math.sqrt(1.0 - eccentricity**2)
    turn, sine, cosine = complex(math.cos(perigee), math.sin(perigee)), math.sin(anomaly), math.cos(anomaly)
    place = turn * axis * complex(cosine - eccentricity, flat * sine)
    motion = turn * axis * rate / (1.0 - eccentricity * cosine) * complex(-sine, flat * cosine)
    scale, state = 1.0 + p * p + q * q, np.empty(6)
    for at, z in ((0, place / scale), (3, motion / scale)):
        state[at] = z.real * (1.0 - p * p + q * q) + z.imag * 2.0 * p * q
        state[at + 1] = z.real * 2.0 * p * q + z.imag * (1.0 + p * p - q * q)
        state[at + 2] = 2.0 * (z.imag * q - z.real * p)
    return state


@numba.njit
def _apart(first, second, time_s):
    """The distance, and its rate times itself."""
    d = state_at(second, time_s) - state_at(first, time_s)
    return math.sqrt(d[0] ** 2 + d[1] ** 2 + d[2] ** 2), d[0] * d[3] + d[1] * d[4] + d[2] * d[5]


@numba.njit
def _hits(firsts, seconds, times_s, radius_m):
    hits = 0
    for first, second in zip(firsts, seconds):  # noqa: B905
        least, before = _apart(first, second, times_s[0])
        for step in range(1, len(times_s)):
            distance, after = _apart(first, second, times_s[step])
            least, low, high, at_low, at_high = min(least, distance), times_s[step - 1], times_s[step], before, after
            for _ in range(6 if before < 0.0 < after else 0):  # false position
                time_s = low + (high - low) * at_low / (at_low - at_high)
                distance, rate = _apart(first, second, time_s)
                least = min(least, distance)
                low, at_low, high, at_high = (time_s, rate, high, at_high) if rate < 0 else (low, at_low, time_s, rate)
            before = after
        hits += least < radius_m
    return hits


def _slopes(elements):
    nudges = np.diag(1e-6 * np.array([elements[0], 1, 1, 1, 1, 1]))
    return np.array([(state_at(elements + n, 0.0) - state_at(elements - n, 0.0)) / (2 * n.sum()) for n in nudges]).T


def _log_uniform(random, ends):
    return math.exp(random.uniform(*np.log(ends)))


def random_case(kind, random, radius_m=20.0):
    """Two orbits that collide, each then moved by a draw of its error: the means, and the roots of the covariances."""
    orbit_m, speeds, sigmas = KINDS[kind]
    rate = math.sqrt(GM / orbit_m**3)
    tilt = math.tan(0.5 * math.asin(0.5 * _log_uniform(random, speeds) / (rate * orbit_m)))
    means, roots = [], []
    for side in (-1.0, 1.0):
        # Both are at perigee or apogee on the x axis, and then one is given a climb of a share of their speed.
        wanted = state_at(np.array([rate, 0.0, 1e-3, 0.0, side * tilt, 0.0]), 0.0)
        wanted[3:5] += min(tilt * rate * orbit_m, 20.0) * random.normal(size=2) * [0.5, 0.1]
        elements = np.array([rate, 0.0, 1e-3, 0.0, side * tilt, 0.0])
        for _ in range(6):
            elements += np.linalg.solve(_slopes(elements), wanted - state_at(elements, 0.0))
        along, across = _log_uniform(random, sigmas) / orbit_m, random.uniform(4.0, 30.0, 5) / orbit_m
        root = np.diag([0.5 * rate * across[0], *across[1:3], *(0.5 * across[3:]), along])
        root[0, 5] = along * rate / 300.0  # the lead came from three days of a wrong period
        means.append(elements + root @ random.normal(size=6))
        roots.append(root)
    times_s = np.linspace(-math.pi, math.pi, 2001) / rate
    rates = np.array([_apart(*means, time_s)[1] for time_s in times_s])
    turns = np.flatnonzero((rates[:-1] < 0) & (rates[1:] > 0))
    if not len(turns):
        return random_case(kind, random, radius_m)
    nearest = turns[np.abs(times_s[turns]).argmin()]
    closest_s = brentq(lambda time_s: _apart(*means, time_s)[1], *times_s[nearest : nearest + 2], xtol=1e-9)
    flow = np.eye(6)
    flow[5, 0] = closest_s
    return [flow @ mean for mean in means], [flow @ root for root in roots], radius_m


def encounter_of(means, roots, radius_m):
    spreads = [_slopes(mean) @ root for mean, root in zip(means, roots, strict=True)]
    parties = (Party(str(n), state_at(means[n], 0.0), spreads[n] @ spreads[n].T) for n in range(2))
    return Encounter(0, tuple(parties), radius_m, "given")


def monte_carlo(means, roots, radius_m, draws, random):
    """The hits, between the means' greatest distances before and after; lacking those, within half an orbit."""
    period_s = math.tau / means[0][0]
    times_s = np.linspace(-1.1, 1.1, 441) * period_s
    rates = np.array([_apart(*means, time_s)[1] for time_s in times_s])
    peaks = times_s[:-1][(rates[:-1] > 0) & (rates[1:] < 0)]
    both = peaks.min(initial=0.0) < 0.0 < peaks.max(initial=0.0)
    ends = (peaks[peaks < 0][-1], peaks[peaks > 0][0]) if both else (-0.5 * period_s, 0.5 * period_s)
    pairs = (mean + random.normal(size=(draws, 6)) @ root.T for mean, root in zip(means, roots, strict=True))
    return _hits(*pairs, np.linspace(*ends, 14), radius_m)


def main(cases=6, draws=400_000):
    random = np.random.default_rng(2021)
    print("| Kind | Cases | Best estimate over Monte Carlo | 2D over Monte Carlo | 2D off by over 1.5 times |")
    print("|---|---|---|---|---|")
    for kind in KINDS:
        ratios = []
        while len(ratios) < cases:
            case = random_case(kind, random, 50.0)
            row = assess(encounter_of(*case))
            # Too few hits would say nothing. The case is tried if either figure promises enough, and kept if it does.
            if max(row["probability"], row["probability_2d"]) * draws < 250:
                continue
            used = min(draws, round(1000 / max(row["probability"], 1e-9)))
            share = max(monte_carlo(*case, used, random), 0.5) / used
            if max(share, row["probability"]) * used >= 250:
                ratios.append((row["probability"] / share, row["probability_2d"] / share))
        best, flat = np.array(ratios).T
        missed = np.count_nonzero((flat > 1.5) | (flat < 1 / 1.5))
        spans = f"{best.min():.2f} to {best.max():.2f} | {flat.min():.2g} to {flat.max():.2g}"
        print(f"| {kind} | {cases} | {spans} | {missed} |", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))

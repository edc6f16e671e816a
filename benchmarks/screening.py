"""Screening against brute force, and its time for a whole catalog against itself.

    python -m benchmarks.screening [CATALOG]

Without a file, the catalog is 16,000 made-up objects in low orbit.
"""

import math
import sys
import time

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.spatial.distance import pdist
from sgp4.api import SatrecArray

from boresight.approaches.assessment import assess
from boresight.approaches.options import ScreeningOptions
from boresight.approaches.screening import Screening
from boresight.astro.time import julian_date, parse_time
from boresight.formats.elements import parse_elements, read_elements
from boresight.formats.tle_writer import MeanElements
from boresight.records import TRACK_ROW
from boresight.simulation.orbits import element_set

START_NS = parse_time("2026-03-14T00:00:00Z")
_STEP_S, _FASTEST_KMPS = 10.0, 22.0


def made_up_catalog(count, seed=0, shell_m=300e3):
    """As text. One in ten is eccentric and dips into the shell; one in ten drifts beside the one before it."""
    random, epoch, sets = np.random.default_rng(seed), sum(julian_date(START_NS, "UTC")), []
    for number in range(count):
        eccentricity = random.uniform(0.05, 0.7) if number % 10 == 3 else random.uniform(0.0, 0.002)
        axis = (6.9e6 + random.uniform(0.0, shell_m)) / (1.0 - eccentricity)
        perigee, anomaly, node = random.uniform(0.0, math.tau, 3)
        rate = math.sqrt(3.986e14 / axis**3)
        sets.append(MeanElements(epoch, eccentricity, perigee, random.uniform(0.0, 2.0), anomaly, rate, node))
        if number % 10 == 9:
            near, nudges = sets[-2], 3e-4 * random.random(3)
            sets[-1] = near._replace(
                anomaly=near.anomaly + nudges[0],
                inclination=near.inclination + nudges[1],
                eccentricity=near.eccentricity + nudges[2],
            )
    return "".join(element_set(number, elements)[0] for number, elements in enumerate(sets, 1))


def brute_force(entries, start_ns, days, within_m):
    """(ids, seconds, metres) of each least distance, from the distance of every pair every 10 s."""
    day, fraction = julian_date(start_ns, "UTC")
    satellites, (firsts, seconds) = SatrecArray([one.satrec for one in entries]), np.triu_indices(len(entries), 1)

    def apart_m(time_s, pair):
        ends = (entries[index].satrec.sgp4(day, fraction + time_s / 86_400)[1] for index in pair)
        return 1e3 * math.dist(*ends)

    found, last = [], []
    for time_s in np.arange(-_STEP_S, days * 86_400 + 2 * _STEP_S, _STEP_S):
        places = satellites.sgp4(np.array([day]), np.array([fraction + time_s / 86_400]))[1][:, 0]
        last = [*last[-2:], pdist(places)]
        near = np.flatnonzero(last[1] < within_m / 1e3 + _FASTEST_KMPS * _STEP_S / 2) if len(last) == 3 else []
        for index in (one for one in near if last[0][one] > last[1][one] <= last[2][one]):
            pair = firsts[index], seconds[index]
            least = minimize_scalar(
                lambda lag_s, end_s=time_s, pair=pair: apart_m(end_s - lag_s, pair) ** 2,
                bounds=(0.0, 2 * _STEP_S),
                options={"xatol": 1e-6},
            )
            if least.fun <= within_m**2 and 0.0 <= time_s - least.x <= days * 86_400:
                found.append(({entries[one].object_id for one in pair}, time_s - least.x, math.sqrt(least.fun)))
    return found


def screened(entries, start_ns, days, within_m):
    return list(Screening(np.zeros(0, TRACK_ROW), {}, entries, start_ns, ScreeningOptions(days, within_m)).encounters())


def missed(wanted, encounters, start_ns):
    """Those of `brute_force` that no encounter matches to a metre. A slow pair's time is ill defined."""
    by_pair = {}
    for one in encounters:
        found = (one.time_ns - start_ns) * 1e-9, math.hypot(*one.relative[:3])
        by_pair.setdefault(frozenset(party.object_id for party in one.parties), []).append(found)
    return [
        (ids, time_s, miss_m)
        for ids, time_s, miss_m in wanted
        if not any(abs(time_s - at_s) < 60 and abs(miss_m - by_m) < 1 for at_s, by_m in by_pair.get(frozenset(ids), []))
    ]


def main(path=None):
    entries = (read_elements(path) if path else parse_elements(made_up_catalog(16_000).encode(), "made up")).entries
    start_ns = int(np.quantile([entry.epoch_ns for entry in entries], 0.9, method="higher"))
    screened(entries[:50], start_ns, 0.01, 5000.0)
    some = [entries[index] for index in np.random.default_rng(0).choice(len(entries), 500, replace=False)]
    wanted, found = brute_force(some, start_ns, 1.0, 20_000.0), screened(some, start_ns, 1.0, 20_000.0)
    lost = missed(wanted, found, start_ns)
    print(f"500 objects, a day, 20 km: brute force finds {len(wanted)}, screening {len(found)}; it misses {len(lost)}")
    for count in (len(entries) // 4, len(entries)):
        chosen, began = entries[:: len(entries) // count], time.process_time()
        found = screened(chosen, start_ns, 1.0, 5000.0)
        sieved = time.process_time()
        alerts = sum(assess(one, screened=True)["alert"] for one in found)
        print(
            f"{len(chosen):,} objects, a day, 5 km: {len(found):,} approaches in {sieved - began:.1f} s of CPU; "
            f"their probabilities, with {alerts:,} alerts, in {time.process_time() - sieved:.1f} s more"
        )


if __name__ == "__main__":
    main(*sys.argv[1:])

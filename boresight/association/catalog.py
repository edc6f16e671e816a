"""Element sets as priors: where SGP4 puts each object, and how wrong that is likely to be."""

import hashlib
import math
from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple, Protocol

import numpy as np
from sgp4.api import Satrec, SatrecArray

from boresight.arrays import Floats, Integers, Records
from boresight.association.tables import PLACE
from boresight.astro.constants import EARTH_GM
from boresight.astro.frames import teme_to_gcrf_matrix
from boresight.astro.propagation import POSITION_XYZ, VELOCITY_XYZ
from boresight.astro.time import julian_date
from boresight.records import SECOND_NS, key_of

EPOCH_SPACING_NS = 600 * SECOND_NS
DAY_S = 86_400.0
OLDEST_DAYS = 30.0
"""An entry further than this from its epoch names nothing."""
OLDEST_CUE_DAYS = 90.0
# One sigma in low orbit, at the epoch and per day of age. They grow with the root of the radius.
ACROSS_M, ACROSS_M_PER_DAY = 220.0, 60.0
ALONG_M, ALONG_M_PER_DAY = 1300.0, 1200.0
ECCENTRIC = 0.25
"""At this eccentricity they are doubled. SGP4 follows a transfer orbit some seven times worse than a round one."""
DECAY_ERROR = 0.2  # of the lead that drag has built up since the epoch
LOW_ORBIT_M, BELT_M = 7e6, 42_164e3
TIDAL_M = 2000.0
"""In the belt: the twice-daily swing by the Moon and the Sun, which SGP4 leaves out. It grows as r^4."""
STALE_ALONG, STALE_ACROSS, STALE_LOG_ODDS = 8.0, 3.0, -3.0
"""How much worse an entry may be, as after a burn, and how likely that is."""
ENTRY_SIGMAS, _VAGUEST_M = 4.0, 125e3
"""Beyond so many stale sigmas, of at most this size, an entry is surely another object."""


class Entry(Protocol):
    @property
    def object_id(self) -> str: ...
    @property
    def epoch_ns(self) -> int: ...
    @property
    def satrec(self) -> Satrec: ...


class Snapshot(NamedTuple):
    """The whole catalog at one instant."""

    time_ns: int
    places: Records
    """With the sigmas of a stale entry. The state of one that cannot be used then is NaN."""


def is_in_belt(state: Floats) -> bool:
    radius_m, speed_mps = math.hypot(*state[POSITION_XYZ]), math.hypot(*state[VELOCITY_XYZ])
    return max(abs(radius_m / BELT_M - 1.0), abs(speed_mps / math.sqrt(EARTH_GM / BELT_M) - 1.0)) < 0.03


def _snapshot_time(time_ns: int) -> int:
    return (time_ns + EPOCH_SPACING_NS // 2) // EPOCH_SPACING_NS * EPOCH_SPACING_NS


_to_gcrf = lru_cache(maxsize=64)(teme_to_gcrf_matrix)


class Catalog:
    def __init__(self, entries: Iterable[Entry]) -> None:
        """An object may have several entries, of which the one nearest in time serves."""
        self.entries = list(getattr(entries, "history", None) or entries)
        self.keys = [key_of(entry.object_id) for entry in self.entries]
        self._of_object: dict[str, list[int]] = {}
        for index, entry in enumerate(self.entries):
            self._of_object.setdefault(entry.object_id, []).append(index)
        self._repeated = [np.array(own) for own in self._of_object.values() if len(own) > 1]
        self._epochs_ns = np.array([entry.epoch_ns for entry in self.entries], np.int64)
        # Half the rate of the mean motion, from radians per square minute.
        self._decays = np.abs([entry.satrec.ndot for entry in self.entries]) / 3600.0
        self._ovality = 1.0 + (np.array([entry.satrec.ecco for entry in self.entries]) / ECCENTRIC) ** 2
        self._propagator = SatrecArray([entry.satrec for entry in self.entries])
        self._snapshots: dict[int, Snapshot] = {}
        content = " ".join(entry.object_id for entry in self.entries).encode() + self._epochs_ns.tobytes()
        self.fingerprint = key_of(hashlib.sha256(content).hexdigest())

    def near(self, time_ns: int) -> Snapshot:
        """The snapshot within five minutes of a time. SGP4 runs on the whole catalog only this seldom."""
        epoch_ns = _snapshot_time(time_ns)
        if epoch_ns not in self._snapshots:
            if len(self._snapshots) >= 8:
                del self._snapshots[next(iter(self._snapshots))]
            places, states = np.zeros(len(self.entries), PLACE), self.states(np.array([epoch_ns]))[0]
            states[np.abs(epoch_ns - self._epochs_ns) * 1e-9 > OLDEST_DAYS * DAY_S] = np.nan
            for own in self._repeated:
                states[own[own != self._nearest(own, epoch_ns)]] = np.nan
            radii_m = np.linalg.norm(states[:, POSITION_XYZ], axis=1)
            along_m, across_m = self._sigmas(np.arange(len(states)), epoch_ns, radii_m)
            places["time_ns"], places["seen_ns"], places["state"] = epoch_ns, epoch_ns, states
            places["along_m"], places["across_m"] = (
                np.minimum(STALE_ALONG * along_m, _VAGUEST_M),
                STALE_ACROSS * across_m,
            )
            self._snapshots[epoch_ns] = Snapshot(epoch_ns, places)
        return self._snapshots[epoch_ns]

    def states(self, times_ns: Integers) -> Floats:
        """Of every entry, in GCRF, as (times, entries, 6). NaN where SGP4 fails."""
        faults, positions, velocities = self._propagator.sgp4(*julian_date(times_ns, "UTC"))
        turns = np.array([_to_gcrf(_snapshot_time(time_ns)).T for time_ns in times_ns.tolist()])
        states = 1e3 * np.concatenate([part.swapaxes(0, 1) @ turns for part in (positions, velocities)], axis=2)
        states[faults.T != 0] = np.nan
        return states

    def cue(self, object_id: str, time_ns: int) -> tuple[Floats, Floats] | None:
        """The `prior` of an object that a sensor has named, allowing for a burn since; None with no usable entry."""
        if object_id not in self._of_object:
            return None
        index = self._nearest(np.array(self._of_object[object_id]), time_ns)
        fresh = abs(time_ns - self._epochs_ns[index]) * 1e-9 <= OLDEST_CUE_DAYS * DAY_S
        return self.prior(index, time_ns, stale=True) if fresh else None

    def _nearest(self, indices: Integers, time_ns: int) -> int:
        return int(indices[::-1][np.abs(self._epochs_ns[indices[::-1]] - time_ns).argmin()])

    def prior(self, index: int, time_ns: int, stale: bool) -> tuple[Floats, Floats] | None:
        """An entry's GCRF state and its covariance; None where SGP4 fails."""
        fault, *teme = self.entries[index].satrec.sgp4(*julian_date(time_ns, "UTC"))
        if fault:
            return None
        position, velocity = 1e3 * np.array(teme) @ _to_gcrf(_snapshot_time(time_ns)).T
        radius = math.hypot(*position)
        along_m, across_m = self._sigmas(index, time_ns, radius)
        if stale:
            along_m, across_m = STALE_ALONG * along_m, STALE_ACROSS * across_m
        # The main error is in time: the object is early or late on the right path, so its velocity is turned as well.
        late = np.concatenate([velocity, -EARTH_GM / radius**3 * position]) * (along_m / math.hypot(*velocity))
        rest = np.repeat([across_m, across_m * math.sqrt(EARTH_GM / radius**3)], 3)
        return np.concatenate([position, velocity]), np.outer(late, late) + np.diag(rest**2)

    def _sigmas(self, index: int | Integers, time_ns: int, radius_m: float | Floats) -> tuple[Floats, Floats]:
        age_s = np.abs(time_ns - self._epochs_ns[index]) * 1e-9
        scale = np.sqrt(radius_m / LOW_ORBIT_M) * self._ovality[index]
        dragged_m = DECAY_ERROR * self._decays[index] * age_s**2 * radius_m
        along_m = np.hypot(scale * np.hypot(ALONG_M, ALONG_M_PER_DAY * age_s / DAY_S), dragged_m)
        tidal_m = TIDAL_M * np.minimum(radius_m / BELT_M, 2.0) ** 4
        across_m = np.hypot(scale * np.hypot(ACROSS_M, ACROSS_M_PER_DAY * age_s / DAY_S), tidal_m)
        # An error along the track is an arc, and leaves the tangent by its square over twice the radius.
        return along_m, np.hypot(across_m, along_m**2 / radius_m)

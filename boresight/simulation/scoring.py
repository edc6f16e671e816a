"""How far a run's tracks and biases are from the truth, and whether their covariances own up to it."""

from dataclasses import dataclass

import numpy as np

from boresight.arrays import Floats, Integers, Records
from boresight.astro.interpolation import orbit_between
from boresight.astro.propagation import POSITION_XYZ, VELOCITY_XYZ
from boresight.astro.time import DAY_NS
from boresight.records import NO_KEY
from boresight.simulation.truth import Truth

ESTIMATED_STATE = np.dtype(
    [("track", "i8"), ("object", "i8"), ("time_ns", "i8"), ("state", "f8", 6), ("covariance", "f8", (6, 6))]
)
"""The fields of `TRACK_ROW` that scoring reads; either type will do."""
ESTIMATED_BIAS = np.dtype(
    [("sensor", "i8"), ("time_ns", "i8"), ("angles", "f8", 3), ("covariance", "f8", (3, 3)), ("clock", "f8")]
)
"""Likewise for `BIAS_ROW`."""
DECLARED_BURN = np.dtype([("track", "i8"), ("time_ns", "i8")])
"""A `track_manoeuvred` event, and when it was declared."""

GATE_M = 3000.0
NEES_ONCE_IN_A_THOUSAND = 22.458  # of chi-square with six degrees of freedom
_REACH_S = 2.0  # how far past its ends truth is trusted, as a late clock stamps frames there
_MATCHING_ROWS = 15
_BURN_FOUND_WITHIN_NS = DAY_NS


@dataclass(frozen=True)
class TrackScore:
    """Errors are over the scored rows of tracks that belong to an object, and are None if there are none."""

    objects: int
    objects_tracked: int
    tracks: int
    false_tracks: int
    misnamed_tracks: int
    rows: int
    median_error_m: float | None
    mean_error_m: float | None
    mean_error_mps: float | None
    median_nees: float | None
    mean_nees: float | None
    share_far_outside: float | None
    bad_covariances: int


@dataclass(frozen=True)
class BiasScore:
    """Pointing is azimuth and elevation together. Each figure is a median, but the clock's: the worst at the end."""

    rows: int
    uncorrected_rad: float | None
    pointing_error_rad: float | None
    pointing_nees: float | None
    roll_error_rad: float | None
    clock_error_s: float | None


@dataclass(frozen=True)
class CatalogScore:
    """What a run made of the objects, over all of its rows. A track counts for the object that it lies nearest to."""

    objects: int
    objects_found: int
    false_tracks: int
    duplicate_tracks: int
    named_tracks: int
    wrong_names: int
    burns: int
    burns_found: int
    false_burns: int


class _Series:
    """The truth rows of many objects or sensors, searched all at once."""

    def __init__(self, rows: Records, owner: str) -> None:
        _, first = np.unique(np.column_stack([rows[owner], rows["time_ns"]]), axis=0, return_index=True)
        self.rows = rows[first]
        self.keys, self._starts, counts = np.unique(self.rows[owner], return_index=True, return_counts=True)
        self._ends = self._starts + counts - 1
        self._times_ns = np.unique(self.rows["time_ns"])
        self._ranks = self._rank(np.repeat(np.arange(len(counts)), counts), self.rows["time_ns"])

    def _rank(self, owners: Integers, times_ns: Integers) -> Integers:
        return owners * (len(self._times_ns) + 1) + np.searchsorted(self._times_ns, times_ns, side="right")

    def around(self, keys: Integers, times_ns: Integers) -> tuple[Records, Records, Floats, Floats]:
        """The rows before and after, the seconds between them, and the share of those gone by; NaN with no truth."""
        if not len(self.keys):
            blank, unknown = np.zeros(len(keys), self.rows.dtype), np.full((len(keys), 1), np.nan)
            return blank, blank, unknown, unknown
        owners = np.minimum(np.searchsorted(self.keys, keys), len(self.keys) - 1)
        starts, ends = self._starts[owners], self._ends[owners]
        after = np.minimum(
            np.maximum(np.searchsorted(self._ranks, self._rank(owners, times_ns), "right"), starts + 1), ends
        )
        first, last = self.rows[np.maximum(after - 1, starts)], self.rows[after]
        step_s, gone_s = (last["time_ns"] - first["time_ns"]) * 1e-9, (times_ns - first["time_ns"]) * 1e-9
        known = (self.keys[owners] == keys) & (step_s > 0.0) & (gone_s >= -_REACH_S) & (gone_s <= step_s + _REACH_S)
        step_s = np.where(known, step_s, np.nan)
        return first, last, step_s[:, None], (gone_s / step_s)[:, None]


class TrueStates:
    """The objects' states at any time."""

    def __init__(self, truth: Truth) -> None:
        self._series = _Series(truth.states, "object")
        self.objects = self._series.keys

    def at(self, objects: Integers, times_ns: Integers) -> Floats:
        """Shape (n, 6); NaN where the truth does not reach."""
        before, after, step_s, share = self._series.around(objects, times_ns)
        return orbit_between(before["state"], after["state"], step_s, share)

    def owner(self, track: Records, gate_m: float) -> int:
        """The object that a track follows, or `NO_KEY` for a false track.

        It is the one that the track names, unless that lies outside the gate and another lies inside. For a track with
        no name it is the nearest inside the gate. Distances are medians over the track.
        """
        named = self.objects[self.objects == track["object"][-1]]
        for candidates in (named, self.objects):
            nearest, distance_m = self.nearest(track, candidates)
            if distance_m < gate_m:
                return nearest
        return int(named[0]) if len(named) else NO_KEY

    def nearest(self, track: Records, candidates: Integers) -> tuple[int, float]:
        """The candidate with the least median distance from a track, and that distance; infinite with no truth."""
        if not len(candidates):
            return NO_KEY, np.inf
        sample = track[np.unique(np.linspace(0, len(track) - 1, _MATCHING_ROWS).astype(int))]
        true = self.at(np.repeat(candidates, len(sample)), np.tile(sample["time_ns"], len(candidates)))
        offsets = true[:, POSITION_XYZ].reshape(-1, len(sample), 3) - sample["state"][:, POSITION_XYZ]
        apart = np.linalg.norm(offsets, axis=2)
        medians = np.ma.median(np.ma.masked_invalid(apart), axis=1).filled(np.inf)
        return int(candidates[medians.argmin()]), float(medians.min())


def true_biases(truth: Truth, sensors: Integers, times_ns: Integers) -> Floats:
    """Azimuth, elevation, roll and clock, shape (n, 4); NaN where the truth does not reach."""
    *rows, _, share = _Series(truth.biases, "sensor").around(sensors, times_ns)
    before, after = (np.column_stack([row["angles"], row["clock"]]) for row in rows)
    return before + share * (after - before)


def normalised_squares(errors: Floats, covariances: Floats) -> Floats:
    """The NEES of each row; infinite where the covariance is not symmetric and positive definite."""
    sigmas = np.sqrt(np.maximum(np.diagonal(covariances, axis1=1, axis2=2), 1e-100))
    correlations = covariances / (sigmas[:, :, None] * sigmas[:, None, :])
    sound = np.isclose(correlations, correlations.swapaxes(1, 2), rtol=0.0, atol=1e-6).all(axis=(1, 2))
    sound[sound] = np.linalg.eigvalsh(correlations[sound])[:, 0] > 0.0
    squares, scaled = np.full(len(errors), np.inf), (errors / sigmas)[sound]
    squares[sound] = np.sum(scaled * np.linalg.solve(correlations[sound], scaled[..., None])[..., 0], axis=1)
    return squares


def score_tracks(rows: Records, truth: Truth, from_ns: int, gate_m: float = GATE_M) -> TrackScore:
    """Score fused rows from `from_ns` on. A track that ends before then still counts as true or false."""
    states, rows = TrueStates(truth), rows[np.lexsort((rows["time_ns"], rows["track"]))]
    _, starts, counts = np.unique(rows["track"], return_index=True, return_counts=True)
    owners = np.array([states.owner(rows[a : a + n], gate_m) for a, n in zip(starts, counts, strict=True)], np.int64)
    names = rows["object"][starts + counts - 1]
    errors = rows["state"] - states.at(np.repeat(owners, counts), rows["time_ns"])
    scored = (rows["time_ns"] >= from_ns) & np.isfinite(errors[:, 0])
    errors = errors[scored]
    nees = normalised_squares(errors, rows["covariance"][scored])
    distances = np.linalg.norm(errors[:, POSITION_XYZ], axis=1)
    return TrackScore(
        objects=len(states.objects),
        objects_tracked=len(set(owners.tolist()) - {NO_KEY}),
        tracks=len(owners),
        false_tracks=int(np.sum(owners == NO_KEY)),
        misnamed_tracks=int(np.sum((owners != NO_KEY) & (names != NO_KEY) & (names != owners))),
        rows=len(errors),
        median_error_m=_median(distances),
        mean_error_m=_mean(distances),
        mean_error_mps=_mean(np.linalg.norm(errors[:, VELOCITY_XYZ], axis=1)),
        median_nees=_median(nees[np.isfinite(nees)]),
        mean_nees=_mean(nees[np.isfinite(nees)]),
        share_far_outside=_mean(nees > NEES_ONCE_IN_A_THOUSAND),
        bad_covariances=int(np.isinf(nees).sum()),
    )


def score_catalog(rows: Records, declared: Records, truth: Truth, gate_m: float = GATE_M) -> CatalogScore:
    """`declared` holds `DECLARED_BURN`. A track's name is its last, and is right only for the nearest object.

    A track outside the gate is false, unless it is rightly named.
    """
    states, rows = TrueStates(truth), rows[np.lexsort((rows["time_ns"], rows["track"]))]
    tracks, starts, counts = np.unique(rows["track"], return_index=True, return_counts=True)
    found = [states.nearest(rows[a : a + n], states.objects) for a, n in zip(starts, counts, strict=True)]
    nearest, distances_m = np.array([key for key, _ in found], np.int64), np.array([apart for _, apart in found])
    names = rows["object"][starts + counts - 1]
    right = (names == nearest) & np.isfinite(distances_m)
    true = right | (distances_m < gate_m)
    owners = dict(zip(tracks[true].tolist(), nearest[true].tolist(), strict=True))

    # Each event answers for one burn at most: the oldest still open.
    unfound = np.sort(truth.burns[["object", "time_ns"]], order="time_ns").tolist()
    for track, declared_ns in np.sort(declared, order="time_ns").tolist():
        for burn in unfound:
            if burn[0] == owners.get(track) and 0 <= declared_ns - burn[1] < _BURN_FOUND_WITHIN_NS:
                unfound.remove(burn)
                break
    objects_found, burns_found = len(set(owners.values())), len(truth.burns) - len(unfound)
    return CatalogScore(
        objects=len(states.objects),
        objects_found=objects_found,
        false_tracks=len(tracks) - len(owners),
        duplicate_tracks=len(owners) - objects_found,
        named_tracks=int(np.sum(names != NO_KEY)),
        wrong_names=int(np.sum((names != NO_KEY) & ~right)),
        burns=len(truth.burns),
        burns_found=burns_found,
        false_burns=len(declared) - burns_found,
    )


def score_biases(rows: Records, truth: Truth, from_ns: int) -> BiasScore:
    rows = rows[np.lexsort((rows["time_ns"], rows["sensor"]))]
    true = true_biases(truth, rows["sensor"], rows["time_ns"])
    scored = (rows["time_ns"] >= from_ns) & np.isfinite(true[:, 0])
    rows, true = rows[scored], true[scored]
    errors, last = rows["angles"] - true[:, :3], np.diff(rows["sensor"], append=NO_KEY) != 0
    return BiasScore(
        rows=len(rows),
        uncorrected_rad=_median(np.hypot(true[:, 0], true[:, 1])),
        pointing_error_rad=_median(np.hypot(errors[:, 0], errors[:, 1])),
        pointing_nees=_median(normalised_squares(errors[:, :2], rows["covariance"][:, :2, :2])),
        roll_error_rad=_median(np.abs(errors[:, 2])),
        clock_error_s=float(np.abs(rows["clock"] - true[:, 3])[last].max()) if len(rows) else None,
    )


def _median(values: np.ndarray) -> float | None:
    return float(np.median(values)) if len(values) else None


def _mean(values: np.ndarray) -> float | None:
    return float(np.mean(values)) if len(values) else None

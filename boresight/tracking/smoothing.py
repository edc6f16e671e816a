"""The best estimate of a whole arc: the joint filter forward, then Rauch, Tung and Striebel's pass back.

The ordinary filter runs first, to find where the track starts, and its burns and steps. Those then enter as process
noise at the time they happened, not the time they were noticed.
"""

from dataclasses import dataclass

import numpy as np

from boresight.arrays import Floats, Integers, Records
from boresight.astro.environment import Environment
from boresight.astro.propagation import ORBIT, STATES, THRUST, propagate
from boresight.compiled import compiled
from boresight.records import NO_KEY, SECOND_NS, TRACK_ROW
from boresight.tracking.estimate import OBJECT_STATES, Estimate
from boresight.tracking.filter import AGAIN, EKF, predict, take_in, with_room_for
from boresight.tracking.manoeuvres import Change
from boresight.tracking.slots import predict_slot
from boresight.tracking.track import LONGEST_COAST_NS, Track
from boresight.tracking.workspace import workspace_for

STRETCH = 256
"""Instants whose matrices are held at once. The forward pass is repeated for each stretch, which bounds memory."""
PASSES = 2  # the second is linearised about the first
_FAR_NS = 200 * SECOND_NS
ONSET_SIGMAS, LEAST_ONSET_MARGIN_S = 3.0, 2.0


def smooth(sightings: Records, cues: Records, environment: Environment) -> Records:
    """TRACK_ROWs at every instant of one track's sightings, which are in order of time and sensor."""
    track = Track()
    outcome = track.advance(sightings, cues, EKF, environment)
    outcome.changes += track.fused.held_changes(environment) if track.fused else []
    times_ns, parts = sightings["time_ns"], [np.empty(0, TRACK_ROW)]
    declared = [change for change in outcome.changes if change.kind in ("", "track_manoeuvred", "bias_step")]
    breaks_ns = [*outcome.restarts_ns, *times_ns[:-1][np.diff(times_ns) > LONGEST_COAST_NS], times_ns[-1]]
    for first_ns, prior in outcome.starts:
        last_ns = min(time_ns for time_ns in breaks_ns if time_ns >= first_ns or time_ns == times_ns[-1])
        life = slice(np.searchsorted(times_ns, first_ns), np.searchsorted(times_ns, last_ns, "right"))
        filtered = outcome.rows[life][outcome.rows["track"][life] != NO_KEY]
        if len(filtered):
            used = sightings[life.start : np.searchsorted(times_ns, filtered["time_ns"][-1], "right")]
            parts.append(_Arc(used, declared, environment).smooth(prior, filtered))
    return np.concatenate(parts)


@compiled
def _predict_slots(estimate: Estimate, sightings: Records) -> None:
    work = workspace_for(estimate)
    for sighting in sightings:
        predict_slot(estimate, work, sighting)


@dataclass
class _Stretch:
    """For each instant: the step that led to it, and the estimate before and after its sightings."""

    transitions: Floats
    predicted_means: Floats
    predicted_covariances: Floats
    means: Floats
    covariances: Floats


class _Arc:
    def __init__(self, sightings: Records, changes: list[Change], environment: Environment) -> None:
        self._sightings, self._changes, self._environment = sightings, changes, environment
        self._times_ns, starts = np.unique(sightings["time_ns"], return_index=True)
        self._bounds: Integers = np.append(starts, len(sightings))
        self._rows = np.zeros(len(starts), TRACK_ROW)

    def smooth(self, prior: Estimate, filtered: Records) -> Records:
        rows = self._rows = filtered.take(np.searchsorted(filtered["time_ns"], self._times_ns))
        for index in np.flatnonzero(rows["time_ns"] != self._times_ns)[::-1]:
            later = rows[index + 1]
            rows["state"][index] = propagate(
                later["state"], later["time_ns"], self._times_ns[index], self._environment
            )[0]
            rows["time_ns"][index] = self._times_ns[index]
        rows["object"], rows["manoeuvre_probability"] = filtered["object"][-1], 0.0
        prior = with_room_for(prior, self._sightings)
        # More columns, which start each step as the identity and so end it as the transition matrix.
        prior = prior._replace(effects=np.hstack([prior.effects, np.zeros_like(prior.covariance)]))
        for _ in range(PASSES):
            self._pass(prior.copy())
        return rows

    def _pass(self, estimate: Estimate) -> None:
        firsts, saved = range(0, len(self._rows), STRETCH), []
        reference = np.hstack([self._rows["state"], self._rows["forces"]])[:, :STATES]
        for first in firsts:
            saved.append(estimate.copy())
            self._forward(estimate, reference, first, min(first + STRETCH, len(self._rows)))
        mean, covariance = estimate.mean, estimate.covariance
        self._store(len(self._rows) - 1, mean, covariance)
        for first, start in zip(firsts[::-1], saved[::-1], strict=True):
            # One instant more than the stretch, for the step that joins it to the next.
            stretch = self._forward(start, reference, first, min(first + STRETCH + 1, len(self._rows)))
            gains = _gains(stretch)
            for index in range(len(gains) - 1, -1, -1):
                gain = gains[index]
                mean = stretch.means[index] + gain @ (mean - stretch.predicted_means[index + 1])
                surprise = covariance - stretch.predicted_covariances[index + 1]
                covariance = stretch.covariances[index] + gain @ surprise @ gain.T
                self._store(first + index, mean, covariance)

    def _store(self, index: int, mean: Floats, covariance: Floats) -> None:
        row = self._rows[index]
        row["state"], row["forces"] = mean[:ORBIT], mean[ORBIT:OBJECT_STATES]
        row["covariance"] = 0.5 * (covariance[:ORBIT, :ORBIT] + covariance[:ORBIT, :ORBIT].T)

    def _forward(self, estimate: Estimate, reference: Floats, first: int, end: int) -> _Stretch:
        size, count = len(estimate.mean), end - first
        vectors, matrices = np.zeros((2, count, size)), np.zeros((3, count, size, size))
        stretch, identity = _Stretch(matrices[0], vectors[0], matrices[1], vectors[1], matrices[2]), np.eye(size)
        for place, index in enumerate(range(first, end)):
            sightings, before_ns = self._sightings[self._bounds[index] : self._bounds[index + 1]], estimate.time_ns
            if index:
                nominal = reference[index - 1].copy()
            else:
                nominal = propagate(reference[0], self._times_ns[0], before_ns, self._environment)[0]
            estimate.effects[:, -size:] = identity
            self._allow_for_burns(estimate, before_ns, int(self._times_ns[index]))
            predict(estimate, sightings, self._environment, nominal)
            if self._times_ns[index] - before_ns > _FAR_NS:
                estimate.move_tangent(nominal, reference[index])
            _predict_slots(estimate, sightings)
            self._allow_for_steps(estimate, before_ns, int(self._times_ns[index]))
            stretch.transitions[place] = estimate.effects[:, -size:]
            stretch.predicted_means[place], stretch.predicted_covariances[place] = estimate.mean, estimate.covariance
            rows = np.zeros(len(sightings), TRACK_ROW)
            take_in(estimate, sightings, 0, AGAIN, self._environment, rows, nominal=reference[index].copy())
            stretch.means[place], stretch.covariances[place] = estimate.mean, estimate.covariance
        return stretch

    def _allow_for_burns(self, estimate: Estimate, from_ns: int, to_ns: int) -> None:
        burns = [change for change in self._changes if change.sensor == NO_KEY]
        variance = sum(_variance_within(burn, from_ns, to_ns) for burn in burns)
        # The thrust is let go at the start of the step, and the noise of a burn stands for the time that it held on.
        thrust_variance = sum(burn.thrust**2 * _share_within(burn, from_ns, to_ns) for burn in burns)
        estimate.covariance[THRUST, THRUST] += thrust_variance
        variance += thrust_variance * ((to_ns - from_ns) * 1e-9) ** 2
        estimate.book["agitation"] = variance and variance / ((to_ns - from_ns) * 1e-9)

    def _allow_for_steps(self, estimate: Estimate, from_ns: int, to_ns: int) -> None:
        slots = estimate.slots[: estimate.book["slots"][0]]
        for change in self._changes:
            for first in slots["first"][slots["sensor"] == change.sensor]:
                angles = first + np.arange(3)
                estimate.covariance[angles, angles] += _variance_within(change, from_ns, to_ns)


def _variance_within(change: Change, from_ns: int, to_ns: int) -> float:
    return float(change.size @ change.size + change.size_sigma**2) * _share_within(change, from_ns, to_ns)


def _share_within(change: Change, from_ns: int, to_ns: int) -> float:
    """A change is spread evenly over the times at which it may have happened."""
    margin_ns = max(ONSET_SIGMAS * change.onset_sigma_s, LEAST_ONSET_MARGIN_S) * SECOND_NS
    overlap_ns = min(to_ns - change.onset_ns, margin_ns) - max(from_ns - change.onset_ns, -margin_ns)
    return max(overlap_ns, 0.0) / (2.0 * margin_ns)


def _gains(stretch: _Stretch) -> Floats:
    """G = P F' (F P F' + Q)^-1, solved in units of each state's own sigma. A state with no variance gets no gain."""
    predicted = stretch.predicted_covariances[1:]
    sigmas = np.sqrt(np.einsum("nii->ni", predicted))
    sigmas = np.where(sigmas > 0.0, sigmas, 1.0)[:, :, None]
    correlations = predicted / sigmas / sigmas.transpose(0, 2, 1)
    np.einsum("nii->ni", correlations)[:] = 1.0
    crossed = stretch.transitions[1:] @ stretch.covariances[:-1] / sigmas
    return (np.linalg.solve(correlations, crossed) / sigmas).transpose(0, 2, 1)

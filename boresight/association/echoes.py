"""What each pass of a radar's unlabelled echoes is: a known track, a cue, an entry of the catalog, or a new object.

A pass gives an orbit of its own, which is compared with the others. Where that is in doubt until the pass is over, it
starts a track: two tracks of one object do less harm than one track of two.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from boresight.arrays import Floats, Integers, Record, Records
from boresight.association.assignment import CHOICES
from boresight.association.catalog import STALE_LOG_ODDS, Catalog
from boresight.association.choosing import certain
from boresight.association.gaps import forces, position_sigmas, predict, speed_sigmas
from boresight.association.gates import LONGEST_LAG_NS
from boresight.association.passes import SILENCE_NS, Passes
from boresight.association.places import coasted_to
from boresight.association.roster import Roster, sightings_of
from boresight.association.tables import NEVER
from boresight.association.upkeep import difference_cost, newest_filters
from boresight.astro.propagation import ORBIT, POSITION_XYZ, VELOCITY_XYZ, coast
from boresight.estimation.arcs import DISTRUST, Arc
from boresight.estimation.first_orbit import is_possible
from boresight.estimation.kalman import updated
from boresight.estimation.orbit_fit import Fit, fit_orbit_robustly
from boresight.records import NO_KEY, SECOND_NS
from boresight.sensors.states import RANGE_BIAS
from boresight.tracking.estimate import with_forces
from boresight.tracking.initiation import FEWEST_FIXES, LARGEST_SPEED_SIGMA_MPS, MOST_NOISE_SCALE, MOST_OUTLIERS

LONGEST_PASS_NS = 1200 * SECOND_NS
"""A radar that follows one object for longer begins another pass."""
VAGUEST_M = 5e5
"""A prediction with a larger sigma could be many objects' alike, and claims nothing."""

_REVIEW_GROWTH = 1.5
_REACH_M, _MOMENTUM_SHARE = 2.5e6, 0.05
_NEIGHBOUR_M, _PATIENCE = 1e5, 12  # a pass waits for a young one that is so near, until it has so many echoes
_FEWEST_TO_REPORT = 3


class Orbit(NamedTuple):
    """Of a pass alone, at its newest echo."""

    fit: Fit
    covariance: Floats


class Candidate(NamedTuple):
    ends: tuple[int, int]
    """The pass's row, and the object's key or an unnamed track's."""
    form: Floats
    row: int
    """Of the filter; 0 for an entry of the catalog."""
    object_id: str = ""


class EchoMatcher:
    def __init__(self, roster: Roster, passes: Passes) -> None:
        self._roster, self._passes = roster, passes
        self.catalog: Catalog | None = None

    def take(self, frames: Records) -> None:
        """One FRAME."""
        table, time_ns = self._passes.table, int(frames["time_ns"][0])
        over = (np.abs(time_ns - table["last_ns"]) > SILENCE_NS) | (time_ns - table["first_ns"] > LONGEST_PASS_NS)
        self.end(over & (table["sensor"] == frames["sensor"][0]))
        if (row := self._passes.add(frames)) is None:
            return
        own = self._passes.table[row]
        if filter_row := self._filter_of(own):
            self._send(filter_row, frames, time_ns)
        if own["count"] >= max(FEWEST_FIXES, (_REVIEW_GROWTH if own["track"] else 1.1) * own["reviewed"]):
            self._review(row, ended=False)

    def end(self, over: np.ndarray) -> None:
        """The last review of the passes that are marked."""
        if not over.any():
            return
        rows, table = np.flatnonzero(over).tolist(), self._passes.table
        for row in rows:
            if table["count"][row] >= FEWEST_FIXES:
                self._review(row, ended=True)
            if table["track"][row] == NO_KEY and table["count"][row] >= _FEWEST_TO_REPORT:
                self._roster.findings.unused_passes.append(table[row].copy())
        self._passes.close(rows)

    def _filter_of(self, own: Record) -> int:
        """The row of its track's filter. A pass whose track has been merged or retired is undecided again."""
        filters = self._roster.tables.filters
        rows = np.flatnonzero(filters["track"] == own["track"]) if own["track"] else ()
        if not len(rows):
            own["track"] = NO_KEY
            return 0
        return int(rows[filters["seen_ns"][rows].argmax()])

    def _review(self, row: int, ended: bool) -> None:
        own = self._passes.table[row]
        own["reviewed"] = own["count"]
        if (orbit := self._orbit_of(row)) is None:
            return
        if filter_row := self._filter_of(own):
            self._refresh(filter_row, own, orbit)
        else:
            self._decide(row, orbit, ended)

    def _orbit_of(self, row: int) -> Orbit | None:
        own = self._passes.table[row]
        if own["count"] < FEWEST_FIXES or speed_sigmas(own["covariance"]) > 2.0 * LARGEST_SPEED_SIGMA_MPS:
            return None
        points = self._passes.points[int(own["number"])]
        arc = Arc(points, np.arange(len(points)), np.array(points["frame"][-1:]))
        fit = fit_orbit_robustly([arc], int(own["last_ns"]), with_forces(own["mean"]), forces())
        if fit is None or not is_possible(fit.mean) or np.count_nonzero(~fit.kept) > MOST_OUTLIERS * len(points):
            return None
        # A few echoes of two objects fit some orbit too, if their noise is taken to be larger.
        if fit.scales.max() > min(0.5 * len(points), MOST_NOISE_SCALE):
            return None
        covariance = DISTRUST * fit.covariance[:ORBIT, :ORBIT]
        if speed_sigmas(covariance) > LARGEST_SPEED_SIGMA_MPS:
            return None
        # The fit counts the range bias as noise, but it does not average out.
        bias_m = float(arc.reference["layout"]["sigma"][0, RANGE_BIAS])
        covariance[POSITION_XYZ, POSITION_XYZ] += bias_m**2 * np.eye(3)
        return Orbit(fit, covariance)

    def _decide(self, row: int, orbit: Orbit, ended: bool) -> None:
        table, own = self._passes.table, self._passes.table[row]
        candidates = list(self._candidates(row, orbit))
        rivals: list[Candidate] = []
        for other in self._neighbours(row) if candidates else ():
            if found := self._orbit_of(other):
                rivals += self._candidates(other, found)
            elif not ended and own["count"] < _PATIENCE:
                return
        chosen = next((one for one in certain(candidates + rivals) if one.ends[0] == row), None)
        if chosen is None and candidates and not ended:
            return
        if filter_row := self._claim(own, chosen):
            filters, frames = self._roster.tables.filters, np.array(self._passes.points[int(own["number"])]["frame"])
            # Rows that are already out must not come to rest on a decision made after their time.
            seen_ns = int(filters["seen_ns"][filter_row])
            late = not filters["seen_by"][filter_row] or seen_ns - own["last_ns"] > LONGEST_LAG_NS
            after_ns = NEVER if late else min(seen_ns, int(own["last_ns"]) - 1)
            table["track"][row] = filters["track"][filter_row]
            self._refresh(filter_row, own, orbit)
            self._send(filter_row, frames.compress(frames["time_ns"] > after_ns), int(own["last_ns"]))

    def _neighbours(self, row: int) -> list[int]:
        """The same radar's other passes that are near, and still undecided."""
        table, own = self._passes.table, self._passes.table[row]
        rows = np.flatnonzero((table["sensor"] == own["sensor"]) & (table["track"] == NO_KEY) & (table["count"] > 1))
        states = np.array(table["mean"][rows])
        coast(states, (own["last_ns"] - table["last_ns"][rows]) * 1e-9)
        near = np.linalg.norm(states[:, POSITION_XYZ] - own["mean"][POSITION_XYZ], axis=1) < _NEIGHBOUR_M
        return rows[near & (rows != row) & (table["last_ns"][rows] >= own["first_ns"])].tolist()

    def _candidates(self, row: int, orbit: Orbit) -> Iterator[Candidate]:
        """The likeliest way to be each object, of those that this radar does not have in view already."""
        table, filters = self._passes.table, self._roster.tables.filters
        beside = (table["sensor"] == table["sensor"][row]) & (table["last_ns"] >= table["first_ns"][row])
        taken = np.isin(filters["track"], table["track"][beside]) & (filters["track"] != NO_KEY)
        excluded = {*filters["track"][taken].tolist(), *filters["object"][taken].tolist()}
        best: dict[int, Candidate] = {}
        for candidate in sorted((*self._known(row, orbit), *self._listed(row, orbit)), key=lambda one: one.form[0, 0]):
            if candidate.form[0, 0] < 0.0 and candidate.ends[1] not in excluded:
                best.setdefault(candidate.ends[1], candidate)
        yield from list(best.values())[:CHOICES]

    def _known(self, row: int, orbit: Orbit) -> Iterator[Candidate]:
        tables, time_ns = self._roster.tables, orbit.fit.epoch_ns
        cues = np.flatnonzero((tables.filters["track"] == NO_KEY) & (tables.filters["object"] != NO_KEY))
        rows = np.concatenate([newest_filters(tables), cues])
        for filter_row in rows[_nearest(orbit.fit.mean, coasted_to(tables, rows, time_ns))].tolist():
            track = tables.filters[filter_row : filter_row + 1].copy()[0]
            predict(track, time_ns, 0.0)
            cost = _cost(orbit, track["mean"][:ORBIT], track["covariance"][:ORBIT, :ORBIT])
            yield Candidate((row, int(track["object"] or track["track"])), np.array([[cost]]), filter_row)

    def _listed(self, row: int, orbit: Orbit) -> Iterator[Candidate]:
        if self.catalog is None:
            return
        time_ns, state = orbit.fit.epoch_ns, np.array([orbit.fit.mean[:ORBIT]])
        snapshot = self.catalog.near(time_ns)
        coast(state, np.array([(snapshot.time_ns - time_ns) * 1e-9]))
        for entry in _nearest(state[0], snapshot.places["state"]).tolist():
            object_id = self.catalog.entries[entry].object_id
            for stale in (False, True):
                if prior := self.catalog.prior(entry, time_ns, stale):
                    cost = _cost(orbit, *prior) - 2.0 * STALE_LOG_ODDS * stale
                    yield Candidate((row, self.catalog.keys[entry]), np.array([[cost]]), 0, object_id)

    def _claim(self, own: Record, chosen: Candidate | None) -> int:
        """The row of the filter that the pass now feeds; 0 if there is no room for another."""
        roster, time_ns = self._roster, int(own["last_ns"])
        own["prior_ns"], own["prior_covariance"] = 0, 0.0
        if chosen is None:
            return roster.open_track(NO_KEY, time_ns)
        rows = newest_filters(roster.tables)
        filters, identity = roster.tables.filters, chosen.ends[1]
        rows = rows[(filters["track"][rows] == identity) | (filters["object"][rows] == identity)]
        if chosen.object_id:
            roster.findings.names[identity] = chosen.object_id
        if not len(rows):
            cues = np.flatnonzero((filters["track"] == NO_KEY) & (filters["object"] == identity))
            for cue in cues.tolist():
                roster.remove_filter(cue)
            return roster.open_track(identity, time_ns)
        track = filters[rows[0]]
        own["prior_ns"], own["prior_mean"] = track["time_ns"], track["mean"][:ORBIT]
        own["prior_covariance"] = track["covariance"][:ORBIT, :ORBIT]
        return int(rows[0])

    def _refresh(self, filter_row: int, own: Record, orbit: Orbit) -> None:
        """Give the track's filter the whole pass so far, unless a camera is keeping it or it has moved on."""
        tables = self._roster.tables
        track, time_ns = tables.filters[filter_row : filter_row + 1].copy()[0], orbit.fit.epoch_ns
        if (tables.links["filter"] == filter_row).any() or (track["seen_by"] and track["time_ns"] > time_ns):
            return
        mean, covariance = orbit.fit.mean[:ORBIT], orbit.covariance
        if own["prior_covariance"].any():
            track["time_ns"], track["slots"], track["mean"][:ORBIT] = own["prior_ns"], 0, own["prior_mean"]
            track["covariance"][:ORBIT, :ORBIT] = own["prior_covariance"]
            predict(track, time_ns, 0.0)
            before, spread = track["mean"][:ORBIT], track["covariance"][:ORBIT, :ORBIT]
            if _cost(orbit, before, spread) < math.inf:
                mean, covariance = _combined(mean, covariance, before, spread)
        self._roster.set_orbit(filter_row, orbit.fit, mean, covariance)

    def _send(self, filter_row: int, frames: Records, confirmed_ns: int) -> None:
        track, rays = self._roster.tables.filters[filter_row], np.tile([0.0, 0.0, 1.0], (len(frames), 1))
        confirmed = (frames["time_ns"] >= confirmed_ns).astype(np.int64)
        self._roster.findings.sightings.append(sightings_of(frames, rays, track["track"], track["object"], confirmed))
        track["slot_seen_ns"][track["slot_sensor"] == frames["sensor"][-1]] = confirmed_ns
        if confirmed_ns > track["seen_ns"] or not track["seen_by"]:
            track["seen_ns"], track["seen_by"] = confirmed_ns, frames["sensor"][-1]


def _combined(mean: Floats, covariance: Floats, other: Floats, spread: Floats) -> tuple[Floats, Floats]:
    """Two independent estimates of one orbit, as one."""
    return updated(mean, covariance, other, np.eye(ORBIT), spread)


def _cost(orbit: Orbit, mean: Floats, covariance: Floats) -> float:
    if not position_sigmas(covariance) < VAGUEST_M:
        return math.inf
    return difference_cost(orbit.fit.mean[:ORBIT] - mean, orbit.covariance + covariance)


def _nearest(state: Floats, others: Floats) -> Integers:
    """The few whose orbits are like its own, and who are not far along them. Their angular momentum tells."""
    momentum = np.cross(state[POSITION_XYZ], state[VELOCITY_XYZ])
    distances_m = np.linalg.norm(others[:, POSITION_XYZ] - state[POSITION_XYZ], axis=1)
    near = np.flatnonzero(distances_m < _REACH_M)
    momenta = np.cross(others[near, POSITION_XYZ], others[near, VELOCITY_XYZ])
    unlike = np.linalg.norm(momenta - momentum, axis=1) / math.hypot(*momentum)
    near = near[unlike < _MOMENTUM_SHARE]
    return near[np.argsort(distances_m[near], kind="stable")[: 2 * CHOICES]]

"""Tracks of unknown objects from short visits: ended tracklets are linked across hours and sensors into chains."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, fields, replace
from typing import NamedTuple

import numpy as np

from boresight.arrays import Floats, Integers, Records, join
from boresight.association.arcs import Tracklet
from boresight.association.assignment import CERTAIN
from boresight.association.catalog import is_in_belt
from boresight.association.choosing import weigh
from boresight.association.gaps import cross_gap, forces, position_sigmas, speed_sigmas
from boresight.association.roster import CUE_INFLATION, Roster, cue_of
from boresight.association.searches import Answer, Searches
from boresight.association.tables import ENDED, Tables
from boresight.astro.propagation import ORBIT, POSITION_XYZ, VELOCITY_XYZ, radian_time
from boresight.astro.time import DAY_NS
from boresight.estimation.arcs import Arc
from boresight.estimation.first_orbit import attributable, crossing_guess, is_possible, two_range_guesses
from boresight.estimation.orbit_fit import Fit, fit_orbit
from boresight.records import SECOND_NS
from boresight.tracking.estimate import with_forces

MOST_PARTNERS, MOST_FITS, MOST_BRANCHES, LONGEST_CHAIN = 200, 60, 4, 12
"""These bound what one tracklet costs, however many are kept."""
SIMULTANEOUS_NS = 60 * SECOND_NS
SEPARATE_RAD = 0.2
"""Of the orbit: one sensor's tracklets count as separate visits when they are this far apart."""
FEWEST_VISITS = 3
RANGE_SHARE = 0.02
ABSORBED = 0.3  # the share of an unmodelled force's effect that is left once an orbit has been fitted to it
_MIXER = 0x5851F42D4C957F2D  # odd, so that a product that wraps round loses nothing


class Kept(NamedTuple):
    """An ended tracklet, as evidence."""

    key: int
    """Unlike its row, this is never another's."""
    row: int
    sensor: int
    arc: Arc
    attributable: Records

    @property
    def last_ns(self) -> int:
        return int(self.arc.times_ns[-1])

    def is_beside(self, other: "Kept") -> bool:
        """Whether one sensor saw both at once, so that they are two objects."""
        overlap = self.arc.times_ns[0] <= other.last_ns and other.arc.times_ns[0] <= self.last_ns
        return bool(self.sensor == other.sensor and overlap)


@dataclass(frozen=True)
class Chain:
    members: list[Kept]
    """Oldest first, as the arcs of the fit are."""
    fit: Fit
    log_odds: float

    @property
    def rows(self) -> frozenset[int]:
        return frozenset(member.row for member in self.members)


class Search(NamedTuple):
    """For the chains through one tracklet."""

    own: Kept
    pool: list[Kept]
    """All that were kept when it ended, itself included."""


class Discovery:
    """Besides `searches`, it holds nothing but what can be worked out again from the tables."""

    def __init__(self, roster: Roster, searches: Searches, delegate: Callable[[Search], None] | None) -> None:
        """`delegate` takes each search, to have it answered elsewhere."""
        self._roster, self._searches, self._delegate = roster, searches, delegate
        self._known: dict[int, Kept | None] = {}

    def link(self, row: int) -> None:
        """Pose the search for a chain that this ended tracklet surely completes."""
        pool = list(self._pool().values())
        own = next((kept for kept in pool if kept.row == row), None)
        if own is None or len(pool) < FEWEST_VISITS:
            return
        self._searches.pose(own.key, own.last_ns)
        if self._delegate:
            self._delegate(Search(own, pool))
        else:
            self._searches.answer(own.key, answer_to(Search(own, pool)))

    def settle(self, key: int) -> int:
        """Start the track that an answered search found.

        If some of its tracklets have gone meanwhile, most likely to a track of this very object, it starts nothing. The
        row of its own tracklet is then returned, to be reviewed again; otherwise 0.
        """
        if not (answer := self._searches.close(key)):
            return 0
        pool = self._pool()
        if not all(member in pool for member in answer["members"]):
            return pool[key].row if key in pool else 0
        members = [pool[member] for member in answer["members"]]
        arcs = [replace(kept.arc, step_sigma=sigma) for kept, sigma in zip(members, answer["steps"], strict=True)]
        tracklets = [Tracklet(self._roster.tables, member.row, member.last_ns) for member in members]
        self._roster.start(Fit(arcs, **answer["fit"]), tracklets, cue=answer["cue"])
        return 0

    def _pool(self) -> dict[int, Kept]:
        tables = self._roster.tables
        rows = np.flatnonzero(tables.tracklets["state"] == ENDED)
        keys = (tables.tracklets["last_ns"][rows] * _MIXER + rows) * _MIXER + tables.tracklets["points"][rows, 0]
        self._known = {
            key: self._known[key] if key in self._known else _keep(tables, row, key)
            for key, row in zip(keys.tolist(), rows.tolist(), strict=True)
        }
        return {key: kept for key, kept in self._known.items() if kept}


def answer_to(search: Search) -> Answer:
    if not (chain := _Search(*search).sure_chain()):
        return {}
    fit, first_ns = chain.fit, min(int(arc.times_ns[0]) for arc in chain.fit.arcs)
    back = cross_gap(fit.mean, fit.epoch_ns, np.array([first_ns]), forces())
    return {
        "members": [member.key for member in chain.members],
        "steps": [arc.step_sigma for arc in fit.arcs],
        "fit": {field.name: getattr(fit, field.name) for field in fields(fit) if field.name != "arcs"},
        "cue": cue_of(first_ns, back.states[0], CUE_INFLATION * back.covariances(fit.covariance[:ORBIT, :ORBIT])[0]),
    }


def _keep(tables: Tables, row: int, key: int) -> Kept | None:
    """With a copy of its points, since the table of them moves as it grows."""
    tracklet = Tracklet(tables, row, int(tables.tracklets["last_ns"][row]))
    points = tables.points.take(tracklet.all_rows if tracklet.is_brief else tracklet.recent().rows)
    arc = Arc(points, np.arange(len(points)), np.array(points["frame"][-1:]))
    found = attributable(arc)
    return None if found is None else Kept(key, row, tracklet.sensor, arc, found)


class _Search:
    """All the chains through one tracklet, as far as the budget goes."""

    def __init__(self, own: Kept, pool: list[Kept]) -> None:
        self._own, self._pool, self._fits_left = own, pool, MOST_FITS
        others = [kept for kept in pool if kept is not own and not kept.is_beside(own)]
        self._partners = [others[index] for index in _nearest(own, others).tolist()]
        self._attributables = join([kept.attributable for kept in (*self._partners, own)])
        self._chains: list[Chain] = []

    def sure_chain(self) -> Chain | None:
        if len(self._partners) < FEWEST_VISITS - 1:
            return None
        for partner, time_ns, state in self._first_guesses():
            if pair := self._fit([self._own, partner], time_ns, state):
                self._grow(pair)
        best = max(self._chains, key=lambda chain: chain.log_odds, default=None)
        if best is None or _visits(best.members, best.fit) < FEWEST_VISITS + self._has_neighbours(best):
            return None
        rivals = (chain.log_odds for chain in self._chains if not _is_part(chain, best))
        clear = best.log_odds > max([0.0, *rivals]) + CERTAIN
        return best if clear and best.fit.position_sigma_m < RANGE_SHARE * best.fit.range_m else None

    def _first_guesses(self) -> Iterator[tuple[Kept, int, Floats]]:
        own, count = self._own, len(self._partners)
        at_once = np.abs(self._attributables["time_ns"][:count] - self._attributables["time_ns"][count])
        at_once = at_once < SIMULTANEOUS_NS
        for index in np.flatnonzero(at_once).tolist():
            if (partner := self._partners[index]).sensor != own.sensor:
                yield partner, own.last_ns, crossing_guess([own.arc, partner.arc], own.last_ns)
        for index, time_ns, state in two_range_guesses(self._attributables, count, np.flatnonzero(~at_once)):
            if self._fits_left <= 0:
                return
            yield self._partners[index], time_ns, state

    def _fit(self, members: list[Kept], time_ns: int, state: Floats) -> Chain | None:
        rows = {member.row for member in members}
        known = any(rows <= chain.rows and len(chain.members) > 2 for chain in self._chains)
        if known or self._fits_left <= 0 or not is_possible(state):
            return None
        self._fits_left -= 1
        members = sorted(members, key=lambda member: member.last_ns)
        way = cross_gap(state, time_ns, np.array([member.last_ns for member in members]), forces())
        origins = np.array([member.attributable["origin"][0] for member in members])
        ranges_m = np.linalg.norm(way.states[:, POSITION_XYZ] - origins, axis=1)
        offsets = ABSORBED * position_sigmas(way.unmodelled).max() / ranges_m
        arcs = [replace(member.arc, step_sigma=offset) for member, offset in zip(members, offsets, strict=True)]
        fit = fit_orbit(arcs, members[-1].last_ns, with_forces(way.states[-1]), environment=forces())
        if fit is None or not is_possible(fit.mean) or not np.isfinite(form := fit.odds_form()).all():
            return None
        return Chain(members, fit, float(weigh(form[None])[0][0]))

    def _grow(self, chain: Chain) -> None:
        grown = False
        for partner in self._continuations(chain) if len(chain.members) < LONGEST_CHAIN else ():
            longer = self._fit([*chain.members, partner], chain.fit.epoch_ns, chain.fit.mean[:ORBIT])
            if longer and longer.log_odds > chain.log_odds:
                self._grow(longer)
                grown = True
        if not grown:
            self._chains.append(chain)

    def _continuations(self, chain: Chain) -> list[Kept]:
        """The few partners that fit the chain's prediction: those of other visits first, and then the likeliest."""
        seen, fit = self._attributables[:-1], chain.fit
        way = cross_gap(fit.mean, fit.epoch_ns, seen["time_ns"], None)
        covariances = way.covariances(fit.covariance[:ORBIT, :ORBIT])
        offsets, sigmas_m = way.states[:, POSITION_XYZ] - seen["origin"], position_sigmas(covariances)
        ranges_m = np.einsum("ni,ni->n", offsets, seen["direction"])
        slides = way.states[:, VELOCITY_XYZ] - seen["motion"] - ranges_m[:, None] * seen["rate"]
        misses_m, slides_mps = (np.linalg.norm(np.cross(part, seen["direction"]), axis=1) for part in (offsets, slides))
        allowed_mps = speed_sigmas(covariances) + ranges_m * seen["rate_sigma"]
        allowed_mps += sigmas_m * np.linalg.norm(seen["rate"], axis=1)
        near = (misses_m < 5.0 * sigmas_m + 5e-3 * ranges_m) & (slides_mps < 5.0 * allowed_mps + 10.0)
        found = []
        for index in np.flatnonzero(near & (sigmas_m < 0.3 * ranges_m)).tolist():
            partner = self._partners[index]
            if not any(partner.is_beside(member) for member in chain.members):
                prior = way.states[index], covariances[index]
                alone = fit_orbit([partner.arc], int(seen["time_ns"][index]), *prior)
                if alone and (log_odds := float(weigh(alone.odds_form()[None])[0][0])) > 0.0:
                    found.append((-_visits([*chain.members, partner], fit), -log_odds, index))
        return [self._partners[index] for *_, index in sorted(found)[:MOST_BRANCHES]]

    def _has_neighbours(self, chain: Chain) -> bool:
        """Three directions fit some orbit exactly, and only the rates test it. Those of neighbours are alike."""
        rates = (
            (member.attributable["rate"][0], kept.attributable["rate"][0])
            for member in chain.members
            for kept in self._pool
            if kept is not member and kept.is_beside(member)
        )
        alike = any(math.dist(own, other) < 0.1 * math.hypot(*own) for own, other in rates)
        return is_in_belt(chain.fit.mean) or alike or self._fits_left <= 0


def _nearest(own: Kept, others: list[Kept]) -> Integers:
    """The indices of those whose roundest orbits are most like its own, with the nodes' drift allowed for."""
    if len(others) <= MOST_PARTNERS:
        return np.arange(len(others))
    seen, momentum = join([kept.attributable for kept in others]), own.attributable["momentum"][0]
    size, days = np.linalg.norm(momentum), np.abs(seen["time_ns"] - own.last_ns) / DAY_NS
    apart, drift = (seen["momentum"] - momentum) / size, 0.15 * days * (5.2e10 / size) ** 7  # radians in low orbit
    distances = np.hypot(apart[:, 2], np.maximum(np.hypot(apart[:, 0], apart[:, 1]) - drift, 0.0)) + 0.02 * days
    return np.sort(np.argsort(distances, kind="stable")[:MOST_PARTNERS])


def _visits(members: list[Kept], fit: Fit) -> int:
    gap_ns, count, last = SEPARATE_RAD * radian_time(fit.mean) * SECOND_NS, 0, (0, 0)
    for sensor, time_ns in sorted((member.sensor, member.last_ns) for member in members):
        if sensor != last[0] or time_ns - last[1] > gap_ns:
            count, last = count + 1, (sensor, time_ns)
    return count


def _is_part(chain: Chain, whole: Chain) -> bool:
    """Whether it is the same object's, and so no rival."""
    same_time = chain.fit.epoch_ns == whole.fit.epoch_ns
    sigma_m = chain.fit.position_sigma_m + whole.fit.position_sigma_m
    exclusive = any(one.is_beside(other) and one is not other for one in chain.members for other in whole.members)
    shared = len(chain.rows & whole.rows) > FEWEST_VISITS
    near = same_time and chain.fit.distance_to(whole.fit) < 5.0 * sigma_m
    return (chain.rows <= whole.rows and (near or not same_time)) or (shared and not exclusive)

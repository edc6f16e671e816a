"""Tracks of unknown objects: from two sensors' tracklets, or from one long one."""

from collections import Counter, defaultdict
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from boresight.arrays import Floats
from boresight.association.arcs import Standing, Tracklet, moving_on_sky
from boresight.association.assignment import CERTAIN, CHOICES
from boresight.association.choosing import certain, groups, weigh
from boresight.association.linking import REVIEW_HITS
from boresight.association.roster import Roster
from boresight.association.screening import STRIDE, crossings, views_of
from boresight.astro.propagation import ORBIT, coast
from boresight.estimation.arcs import Arc
from boresight.estimation.first_orbit import clear_best, is_possible, laplace_guesses
from boresight.estimation.orbit_fit import Fit, fit_orbit
from boresight.records import SECOND_NS

PAIR_HITS = 8
JUST_ENDED_NS = 15 * SECOND_NS
PAIR_RANGE_SHARE = 0.03
LONE_SPAN_NS = 40 * SECOND_NS
LONE_SIGMA_M, LONE_RANGE_M, LONE_RANGE_SHARE = 2500.0, 8e6, 0.005
"""One sensor's orbit is worth a track when its position is known this well; beyond this range, less by its square."""


class Candidate(NamedTuple):
    own: Tracklet
    other: Tracklet
    state: Floats


@dataclass
class Pair:
    tracklets: list[Tracklet]
    fit: Fit
    form: Floats

    @property
    def ends(self) -> tuple[int, int]:
        return self.tracklets[0].row, self.tracklets[1].row


def pair_up(roster: Roster, tracklets: list[Tracklet], now_ns: int) -> list[Tracklet]:
    """Start a track wherever one sensor's tracklet surely crosses another sensor's. Returns the rest."""
    if not any(tracklet.due and _is_ripe(tracklet) for tracklet in tracklets):
        return tracklets
    sure = defaultdict(list)
    for candidates in _candidates(roster, tracklets, now_ns):
        for found in certain(_fit_pairs(candidates, now_ns)):
            sure[found.ends[0]].append(found)
    taken = set()
    for row, pairs in sure.items():
        pair = _agreed(pairs)
        if (
            pair
            and all(map(_is_ripe, pair.tracklets))
            and pair.fit.position_sigma_m < PAIR_RANGE_SHARE * pair.fit.range_m
        ):
            whole = fit_orbit([tracklet.whole() for tracklet in pair.tracklets], now_ns, pair.fit.mean[:ORBIT])
            if roster.start(whole or pair.fit, pair.tracklets):
                taken.add(row)
    return [tracklet for tracklet in tracklets if tracklet.row not in taken]


def _fit_pairs(candidates: list[Candidate], now_ns: int) -> list[Pair]:
    """Fit the candidates with one other sensor, save in groups where nothing could be decided yet."""
    pairs = []
    for group in groups([(own.row, other.row) for own, other, _ in candidates]):
        members = [candidates[index] for index in group]
        ripe = any(own.due and _is_ripe(own) and _is_ripe(other) for own, other, _ in members)
        decidable = ripe and max(Counter(own.row for own, _, _ in members).values()) <= CHOICES
        for own, other, guess in members:
            if not decidable:
                own.contested = own.contested or other.standing != Standing.HOT
            elif Standing.HOT not in (own.standing, other.standing):
                fit = fit_orbit([own.evidence(), other.evidence()], now_ns, guess)
                if fit and is_possible(fit.mean) and np.isfinite(form := fit.odds_form()).all():
                    pairs.append(Pair([own, other], fit, form))
                    own.contested = True
    return pairs


def _agreed(pairs: list[Pair]) -> Pair | None:
    """The likeliest of one tracklet's pairs with different sensors, unless one nearly as likely puts it elsewhere."""
    if len(pairs) == 1:
        return pairs[0]
    log_odds, _ = weigh(np.array([pair.form for pair in pairs]))
    near = [
        pairs[index] for index in np.argsort(-log_odds, kind="stable") if log_odds[index] > log_odds.max() - CERTAIN
    ]
    for rival in near[1:]:
        if rival.fit.distance_to(near[0].fit) > 5.0 * (rival.fit.position_sigma_m + near[0].fit.position_sigma_m):
            return None
    return next((pair for pair in near if _is_ripe(pair.tracklets[1])), None)


def _is_ripe(tracklet: Tracklet) -> bool:
    return tracklet.solid and len(tracklet.whole().rows) >= PAIR_HITS and tracklet.standing >= Standing.HELD


def _candidates(roster: Roster, tracklets: list[Tracklet], now_ns: int) -> list[list[Candidate]]:
    """For each other sensor, the pairs that pass the coarse test."""
    tables, own_rows = roster.tables, np.array([tracklet.row for tracklet in tracklets])
    table, rows = tables.tracklets, moving_on_sky(tables)
    rows = rows[(table["sensor"][rows] != tracklets[0].sensor) & (table["times_ns"][rows, REVIEW_HITS - 1] <= now_ns)]
    # Compare now if the other tracklet reaches so far, or else at its end. One that ended long ago has had its chance.
    ends_ns = table["last_ns"][rows]
    overdue_ns = now_ns - ends_ns - 2 * (ends_ns - table["first_ns"][rows]) // table["hits"][rows]
    times_ns = np.where(overdue_ns > 0, ends_ns, now_ns)
    # Better still is a few frames ago, where points on both sides make the rates three times as sharp.
    sharpest_ns = max(int(tracklet.all_times_ns[-STRIDE - 1]) for tracklet in tracklets)
    times_ns[(table["first_ns"][rows] <= sharpest_ns) & (sharpest_ns < times_ns)] = sharpest_ns
    rows, times_ns = rows[overdue_ns < JUST_ENDED_NS], times_ns[overdue_ns < JUST_ENDED_NS]
    others: dict[int, Tracklet] = {}
    by_sensor = defaultdict(list)
    for time_ns in np.unique(times_ns).tolist():
        then = rows[times_ns == time_ns]
        views = [views_of(table, tables.points, side, time_ns) for side in (own_rows, then)]
        ends, states = crossings(*views)
        coast(states, np.full(len(states), (now_ns - time_ns) * 1e-9))
        for index, row, state in zip(ends[:, 0].tolist(), then[ends[:, 1]].tolist(), states, strict=True):
            if row not in others:
                others[row] = Tracklet(tables, row, now_ns)
            by_sensor[others[row].sensor].append(Candidate(tracklets[index], others[row], state))
    return [by_sensor[sensor] for sensor in sorted(by_sensor)]


def start_alone(roster: Roster, tracklet: Tracklet, now_ns: int) -> bool:
    """Start a track if the bend of one sensor's arc fixes its range."""
    record, span_ns = tracklet.record, tracklet.last_ns - tracklet.first_ns
    if span_ns < LONE_SPAN_NS or now_ns < record["orbit_ns"] or len(tracklet.all_rows) < PAIR_HITS:
        return False
    record["orbit_ns"] = now_ns + span_ns // 6
    arc = tracklet.whole()
    fits = _lone_fits(arc, now_ns)
    if not fits and len(arc.rows) >= 2 * PAIR_HITS:
        # A burn, or a swap with a neighbour, may have spoilt the older half.
        halfway = int(tracklet.all_times_ns.searchsorted(tracklet.first_ns + span_ns // 2))
        fits = _lone_fits(tracklet.newest(max(len(arc.rows) - halfway, PAIR_HITS)), now_ns)
    if not (best := clear_best(fits)):
        return False
    sigma_m = best.position_sigma_m
    goal_m = min(LONE_SIGMA_M * max(1.0, best.range_m / LONE_RANGE_M) ** 2, LONE_RANGE_SHARE * best.range_m)
    if not sigma_m < goal_m:
        # The error falls no faster than the fourth power of the span, so trying sooner would be wasted.
        record["orbit_ns"] = max(
            record["orbit_ns"], now_ns + int(span_ns * (min(16.0, sigma_m / goal_m) ** 0.25 - 1.0))
        )
        return False
    return roster.start(best, [tracklet])


def _lone_fits(arc: Arc, now_ns: int) -> list[Fit]:
    fits = (fit_orbit([arc], now_ns, guess) for guess in laplace_guesses(arc, now_ns))
    return [fit for fit in fits if fit and is_possible(fit.mean)]

"""Tracklets of objects that are already known: as tracks, from users' cues, or from the catalog."""

import math
from collections import defaultdict
from dataclasses import dataclass
from itertools import groupby, product
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from boresight.arrays import Floats, Integers, Record, Records
from boresight.association.arcs import WINDOW_POINTS, Standing, Tracklet
from boresight.association.assignment import CHOICES
from boresight.association.catalog import ENTRY_SIGMAS, STALE_LOG_ODDS, Catalog
from boresight.association.choosing import certain, groups, weigh
from boresight.association.gaps import LONGEST_COAST_NS, predict
from boresight.association.gates import LONGEST_LAG_NS
from boresight.association.places import LARGE_BURN_WITHIN_S, Allowance, near_places, nearest_few
from boresight.association.roster import Roster, cue_of
from boresight.association.screening import views_of
from boresight.association.tables import NEVER, RETIRE_NS
from boresight.astro.propagation import ORBIT
from boresight.estimation.orbit_fit import Fit, fit_orbit
from boresight.records import NO_KEY, SECOND_NS


class Excuse(NamedTuple):
    """Why an object is not quite where it was expected."""

    log_odds: float
    step_sigma: float = 0.0
    burn_mps: float = 0.0
    misplaced: bool = False
    """The track was built on a wrong lock, or has gone astray along the line of sight of the one sensor left to it."""
    stale_entry: bool = False

    @property
    def is_mild(self) -> bool:
        return self.burn_mps < 10.0


EXCUSES = (
    Excuse(0.0),
    Excuse(-3.0, step_sigma=2e-3),
    Excuse(-3.0, burn_mps=3.0, stale_entry=True),
    Excuse(-5.0, burn_mps=100.0),
    Excuse(-5.0, burn_mps=30.0, misplaced=True),
)
"""Each is tried only on the tracklets that those before it could not explain."""
STALE_ENTRY = Excuse(STALE_LOG_ODDS, stale_entry=True)
"""For an object with no track. It is weighed with the plain matches, as a fresh neighbour may be the wrong one."""
WRONG_LOCK_RAD, WRONG_RANGE_SHARE, WRONG_RANGE_RATE_MPS = 5e-3, 0.03, 200.0
EXCUSE_HITS = 8
EXCUSE_AGAIN_NS = 60 * SECOND_NS
"""A track that needs an excuse again so soon has something worse wrong with it."""
SUCCESSOR_LOG_ODDS = 6.0
"""For a tracklet that began just as its sensor lost the track."""
_FOR_TRACKS = Allowance(5.0, base_m=1e5, drift_mps=20.0, burn_mps=200.0, angle_rad=8e-3)
"""Enough for any excuse."""
_AS_EXPECTED = Allowance(5.0, base_m=1e4, drift_mps=2.0, angle_rad=1e-3)
"""The tracks within this are tried first, since each costs a prediction, and one of them nearly always fits."""
_FOR_ENTRIES = Allowance(ENTRY_SIGMAS, base_m=2e3, angle_rad=_FOR_TRACKS.angle_rad)
COMPANY_M, COMPANY_NS = 1e5, 4 * 3600 * SECOND_NS
"""Where something unknown was so near a track in its last hours, what turns up there is no sign of a burn."""


class Source(NamedTuple):
    """A row of the filters, or an entry of the catalog. `identity` is the object's key, or an unnamed track's own."""

    identity: int
    row: int = 0
    entry: int = -1
    far: bool = False
    """For a filter: whether it would not be expected here."""


@dataclass
class Match:
    tracklet: Tracklet
    source: Source
    fit: Fit
    form: Floats
    prior: Record | None
    """The filter as the fit used it, if the source is a track."""
    excuse: Excuse

    @property
    def ends(self) -> tuple[int, int]:
        return self.tracklet.row, self.source.identity


def _ranked(nearest: list[tuple[int, int]]) -> list[tuple[int, int, int]]:
    """Each view and place of `nearest_few`, after its rank among those of its view."""
    return [(rank, *pair) for _, own in groupby(nearest, itemgetter(0)) for rank, pair in enumerate(own)]


def _is_far(sources: list[Source]) -> bool:
    return any(source.far for source in sources) and all(source.far for source in sources if source.row)


class Matcher:
    """One review of one sensor's tracklets."""

    def __init__(self, roster: Roster, catalog: Catalog | None, sensor: int, now_ns: int) -> None:
        self._roster, self._catalog, self._now_ns = roster, catalog, now_ns
        tables = roster.tables
        self._sensor_key = tables.sensors["frame"]["sensor"][sensor]
        self._slack_ns = int(2e9 * tables.sensors["interval_s"][sensor])
        links = tables.links[(tables.links["sensor"] == sensor) & (tables.links["filter"] != 0)]
        links = links[links["seen_ns"] != NEVER]
        self._seen_here = dict(zip(self._identities(links["filter"]), links["seen_ns"].tolist(), strict=True))
        self._linked, self._predictions = links["filter"], dict[tuple[int, float], Record]()
        self._tracks_of: dict[int, Integers] = {}
        self._in_view = links["filter"][links["seen_ns"] >= now_ns - self._slack_ns]
        self._worn = set(links["filter"][np.abs(now_ns - links["excused_ns"]) < EXCUSE_AGAIN_NS].tolist())

    def match(self, tracklets: list[Tracklet]) -> list[Tracklet]:
        """Hand over the tracklets that surely belong to something known. Returns the rest."""
        screened = self._screen(tracklets)
        ends = [(index, identity) for index, sources in enumerate(screened) for identity in sources]
        waiting = [
            ends[place] for group in groups(ends) if any(tracklets[ends[i][0]].due for i in group) for place in group
        ]
        taken = set()
        far = {(index, identity) for index, identity in waiting if _is_far(screened[index][identity])}
        for excuse, skipped in ((EXCUSES[0], far), (EXCUSES[0], set(waiting) - far), *product(EXCUSES[1:], [()])):
            due = (end for end in waiting if end not in skipped)
            tried = (self._try(tracklets[index], screened[index][identity], excuse) for index, identity in due)
            matches = [match for match in tried if match]
            for match in certain(matches):
                if self._may_join(match) and self._hand_over(match):
                    taken.add(match.tracklet.row)
                    self._tracks_of.clear()
            for match in matches:
                match.tracklet.contested |= match.prior is not None
            rows, identities = {match.ends[0] for match in matches}, {match.ends[1] for match in matches}
            waiting = [end for end in waiting if tracklets[end[0]].row not in rows and end[1] not in identities]
        return [tracklet for tracklet in tracklets if tracklet.row not in taken]

    def note_company(self, tracklets: list[Tracklet]) -> None:
        """Mark the tracks of this visit that these unknown tracklets were close to."""
        tables, rows = self._roster.tables, self._linked[self._roster.tables.filters["track"][self._linked] != NO_KEY]
        if len(rows) and tracklets:
            close = Allowance(0.0, base_m=COMPANY_M, angle_rad=_FOR_TRACKS.angle_rad)
            _, near = near_places(self._views(tracklets), tables.places[rows], self._now_ns, close)
            tables.filters["company_ns"][rows[near]] = self._now_ns

    def _views(self, tracklets: list[Tracklet]) -> Records:
        tables, rows = self._roster.tables, np.array([tracklet.row for tracklet in tracklets])
        return views_of(tables.tracklets, tables.points, rows, self._now_ns)

    def _identities(self, rows: Integers) -> list[int]:
        named = self._roster.tables.filters["object"][rows]
        return np.where(named == NO_KEY, self._roster.tables.filters["track"][rows], named).tolist()

    def _screen(self, tracklets: list[Tracklet]) -> list[dict[int, list[Source]]]:
        """For each tracklet, the nearest known objects that this sensor was not seeing elsewhere at the same time."""
        tables, now_ns, views = self._roster.tables, self._now_ns, self._views(tracklets)
        filters, (near, rows) = tables.filters, near_places(views, tables.places, now_ns, _FOR_TRACKS, self._in_view)
        usable = (filters["track"][rows] != NO_KEY) | (filters["time_ns"][rows] <= now_ns)
        usable &= np.abs(now_ns - filters["seen_ns"][rows]) <= RETIRE_NS
        known = nearest_few(near[usable], rows[usable])
        rows = np.array([row for _, row in known], np.int64)
        distinct, identities = np.unique(rows), self._identities(rows)
        near, close = near_places(views, tables.places[distinct], now_ns, _AS_EXPECTED)
        expected = set(zip(near.tolist(), distinct[close].tolist(), strict=True))
        found = [
            (rank, view, Source(identity, row, far=(view, row) not in expected))
            for (rank, view, row), identity in zip(_ranked(known), identities, strict=True)
        ]
        if self._catalog:
            listed = _ranked(nearest_few(*near_places(views, self._catalog.near(now_ns).places, now_ns, _FOR_ENTRIES)))
            found += [(rank, view, Source(self._catalog.keys[entry], entry=entry)) for rank, view, entry in listed]
        # Tracks that would need an excuse must not crowd out the entry of an object that has no track yet.
        found.sort(key=lambda one: (one[2].far, one[0]))
        screened: list[dict[int, list[Source]]] = [defaultdict(list) for _ in tracklets]
        for _, view, source in found:
            tracklet, seen_ns = tracklets[view], self._seen_here.get(source.identity)
            busy = seen_ns is not None and seen_ns >= tracklet.all_times_ns[-3]
            room = len(screened[view]) < CHOICES or source.identity in screened[view]
            if room and not busy and (tracklet.standing != Standing.HOT or self._succeeds(tracklet, source)):
                screened[view][source.identity].append(source)
        return screened

    def _try(self, tracklet: Tracklet, sources: list[Source], excuse: Excuse) -> Match | None:
        """The best-known of an object's sources that fits: its track, then a cue, then its catalog entry."""
        filters = self._roster.tables.filters

        def rank(source: Source) -> tuple[bool, bool, int, int]:
            track = filters[source.row]
            return not track["track"], not source.row, abs(track["seen_ns"] - self._now_ns), track["time_ns"]

        if excuse.log_odds and tracklet.record["hits"] < EXCUSE_HITS - 2 and not tracklet.is_cut:
            return None
        brief = excuse.burn_mps and tracklet.standing != Standing.HELD
        arc = tracklet.newest(WINDOW_POINTS) if brief else tracklet.evidence(excuse.step_sigma)
        if len(arc.rows) > len(tracklet.evidence().rows):
            arc = tracklet.evidence()
        sources = sorted(sources, key=rank)
        # Of a track's filters the first will do: the others are older, or are copies that saw nothing.
        sources = sources[:1] + [source for source in sources[1:] if not filters["track"][source.row]]
        for source in sources:
            for plea in (excuse,) if source.row else self._pleas_for_entry(source, excuse):
                prior = self._predicted(source.row, tracklet, plea) if source.row else None
                gaussian = None if prior is None else (prior["mean"][:ORBIT], prior["covariance"][:ORBIT, :ORBIT])
                if self._catalog and not source.row:
                    gaussian = self._catalog.prior(source.entry, self._now_ns, plea.stale_entry)
                if gaussian and (fit := fit_orbit([arc], self._now_ns, *gaussian)):
                    form = fit.odds_form()
                    form[-1, -1] -= 2.0 * (plea.log_odds + SUCCESSOR_LOG_ODDS * self._succeeds(tracklet, source))
                    if weigh(form[None])[0][0] > 0.0:
                        return Match(tracklet, source, fit, form, prior if filters["track"][source.row] else None, plea)
        return None

    def _pleas_for_entry(self, source: Source, excuse: Excuse) -> tuple[Excuse, ...]:
        """A track knows better than its entry, which is then only a last resort after a burn."""
        if excuse.log_odds and not excuse.stale_entry:
            return ()
        filters = self._roster.tables.filters
        if len(tracked := self._tracked(source.identity)):
            return (excuse,) * (excuse.stale_entry and not any(self._has_company(filters[row]) for row in tracked))
        return (excuse, STALE_ENTRY) * (not excuse.log_odds)

    def _tracked(self, name: int) -> Integers:
        """The rows of the object's track. Looking means reading every filter, so it is done once."""
        if name not in self._tracks_of:
            filters = self._roster.tables.filters
            rows = np.flatnonzero(filters["object"] == name)
            self._tracks_of[name] = rows[filters["track"][rows] != NO_KEY]
        return self._tracks_of[name]

    def _has_company(self, track: Record) -> bool:
        return bool(track["company_ns"] and abs(track["seen_ns"] - track["company_ns"]) < COMPANY_NS)

    def _predicted(self, row: int, tracklet: Tracklet, excuse: Excuse) -> Record | None:
        """A copy of a filter at the review's time, loosened by the excuse; None if that excuse is not open to it."""
        track = self._roster.tables.filters[row : row + 1].copy()[0]
        since_ns = int(track["seen_ns"])
        if excuse.log_odds:
            # A track in good order elsewhere has not burnt, and a sensor that never saw it has no step to plead.
            here = track["slot_seen_ns"][track["slot_sensor"] == self._sensor_key].tolist()
            just_lost = any(abs(seen_ns - tracklet.first_ns) < LARGE_BURN_WITHIN_S * SECOND_NS for seen_ns in here)
            unseen = not tracklet.all_times_ns[-3] <= since_ns <= self._now_ns + LONGEST_LAG_NS
            pleadable = just_lost or (unseen and excuse.burn_mps and not excuse.misplaced)
            if not track["track"] or not pleadable or (excuse.is_mild and row in self._worn):
                return None
            since_ns = min(since_ns, *here) if just_lost else since_ns
            if not just_lost and self._has_company(track):
                return None
        span_s = abs(self._now_ns - since_ns) * 1e-9 + 20.0
        burn_noise = excuse.burn_mps**2 / span_s
        if not excuse.is_mild and span_s > LARGE_BURN_WITHIN_S:
            return None
        if abs(self._now_ns - track["time_ns"]) > LONGEST_COAST_NS:
            if (row, burn_noise) not in self._predictions:
                predict(track, self._now_ns, burn_noise)
                self._predictions[row, burn_noise] = track
            return self._predictions[row, burn_noise]
        if excuse.burn_mps:
            predict(track, self._now_ns + int(math.copysign(span_s * 1e9, since_ns - self._now_ns - 0.5)), 0.0)
        predict(track, self._now_ns, burn_noise)
        if excuse.misplaced:
            track["covariance"][:ORBIT, :ORBIT] += self._misplacement(track)
        return track

    def _misplacement(self, track: Record) -> Floats:
        frames = self._roster.tables.sensors["frame"]
        frame = frames[np.flatnonzero(frames["sensor"] == track["seen_by"])[0]]
        lag_s = (self._now_ns - frame["time_ns"]) * 1e-9
        relative = track["mean"][:ORBIT] - np.concatenate(
            [frame["position"] + lag_s * frame["velocity"], frame["velocity"]]
        )
        range_m = math.hypot(*relative[:3])
        if frame["sensor"] == self._sensor_key or abs(self._now_ns - track["seen_ns"]) > LONGEST_LAG_NS:
            return np.diag(np.repeat([WRONG_LOCK_RAD * min(range_m, 1e8), WRONG_RANGE_RATE_MPS], 3) ** 2)
        scale, climb = WRONG_RANGE_SHARE * relative, np.concatenate([np.zeros(3), relative[:3] / range_m])
        return np.outer(scale, scale) + WRONG_RANGE_RATE_MPS**2 * np.outer(climb, climb)

    def _succeeds(self, tracklet: Tracklet, source: Source) -> bool:
        seen_ns = self._seen_here.get(source.identity)
        return seen_ns is not None and -self._slack_ns <= tracklet.first_ns - seen_ns <= 5 * self._slack_ns

    def _may_join(self, match: Match) -> bool:
        tracklet = match.tracklet
        if match.excuse.log_odds and tracklet.record["hits"] < EXCUSE_HITS and not tracklet.is_cut:
            return False
        if tracklet.may_be_hot and (match.excuse.log_odds or not match.source.row):
            return False
        # What appears just as a track is lost is no hot pixel, however still it keeps.
        return tracklet.standing >= Standing.BRIEF or self._succeeds(tracklet, match.source)

    def _hand_over(self, match: Match) -> bool:
        roster, tracklet, source, excuse = self._roster, match.tracklet, match.source, match.excuse
        filters = roster.tables.filters
        if match.prior is not None:
            roster.join(source.row, match.fit, tracklet, match.prior, excuse.log_odds < 0.0)
        elif len(tracked := self._tracked(source.identity)):
            roster.join(
                int(tracked[np.abs(filters["time_ns"][tracked] - self._now_ns).argmin()]),
                match.fit,
                tracklet,
                None,
                False,
            )
        elif source.row:
            cue = filters[source.row]
            given = cue_of(cue["time_ns"], cue["mean"][:ORBIT], cue["covariance"][:ORBIT, :ORBIT])
            if not roster.start(match.fit, [tracklet], source.identity, given):
                return False
            roster.remove_filter(source.row)
        else:
            assert self._catalog
            first_ns = int(roster.tables.points["frame"]["time_ns"][match.fit.arcs[0].rows[0]])
            entry = self._catalog.prior(source.entry, first_ns, excuse.stale_entry)
            if not (entry and roster.start(match.fit, [tracklet], source.identity, cue_of(first_ns, *entry))):
                return False
            roster.findings.names[source.identity] = self._catalog.entries[source.entry].object_id
        return True

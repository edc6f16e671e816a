"""The front door: frames in time order go in, and sightings of tracks come out.

Compiled code works frame after frame, and stops when a tracklet is ripe for a decision or upkeep is due. Both happen at
points fixed by the data alone, so the results do not depend on how the frames are cut into calls.
"""

from collections.abc import Callable

import numpy as np

from boresight.arrays import Integers, Records
from boresight.association.arcs import Standing, Tracklet, moving_on_sky
from boresight.association.catalog import EPOCH_SPACING_NS, Catalog
from boresight.association.discovery import Discovery, Search
from boresight.association.echoes import EchoMatcher
from boresight.association.expecting import expect_tracks
from boresight.association.hot_pixels import LEARNT_AFTER_VISITS, note_still
from boresight.association.initiation import pair_up, start_alone
from boresight.association.labels import Labels
from boresight.association.linking import (
    CUT_INTERVALS,
    LINK_LIFE_S,
    NEEDS_REVIEW,
    NEEDS_ROOM,
    NEEDS_SWEEP,
    NEEDS_TRACKS,
    TRACKLETS_ENDED,
    prune,
    scratch_for,
    work_frames,
)
from boresight.association.matching import Matcher
from boresight.association.passes import SILENCE_NS, Passes
from boresight.association.roster import Findings, Roster, sightings_of
from boresight.association.searches import Searches
from boresight.association.tables import ENDED, NEVER, OPEN, RETIRE_NS, Tables, with_room
from boresight.association.tracklets import CLEAR_POINTS
from boresight.association.upkeep import ages_ns, merge_duplicates, name_tracks, tidy
from boresight.association.visits import cut_tracklets
from boresight.astro.propagation import ORBIT
from boresight.astro.time import DAY_NS
from boresight.records import CUE, NO_KEY, SECOND_NS
from boresight.sensors.states import is_ranging

SWEEP_NS = 60 * SECOND_NS
FAR_NS, STRAY_NS = 7260 * SECOND_NS, 600 * SECOND_NS
MOST_ENDED, ENDED_NS = 2000, 7 * DAY_NS
"""How many unlinked tracklets are kept, and for how long."""
OFFER_HITS = 10
PAIR_CONTEST_NS, LONE_CONTEST_NS = 45 * SECOND_NS, 300 * SECOND_NS
"""How long a tracklet that may belong to something else waits before it may start a track with another, or alone."""
BRIEF_VISIT_NS = 120 * SECOND_NS


class Associator:
    """`tables`, `cues`, `labels`, `passes` and `searches` are its whole state. A track's id is `prefix` and a number.

    With a `delegate` it answers no search itself, and stops where it needs an answer that `searches` does not have.
    """

    def __init__(
        self,
        tables: Tables,
        cues: Records,
        labels: Labels,
        passes: Passes,
        searches: Searches,
        prefix: str,
        max_tracks: int,
        delegate: Callable[[Search], None] | None = None,
    ) -> None:
        self.catalog: Catalog | None = None
        self.labels, self.passes, self.cues = labels, passes, cues
        """Users' cues whose time has not yet come, oldest first."""
        self._roster, self._max_tracks = Roster(tables, prefix, max_tracks, labels.track_of), max_tracks
        self.searches = searches
        self.stopped_at: int | None = None
        """If the last `work` had to stop for an answer, how many of its frames were done."""
        self._discovery, self._echoes = Discovery(self._roster, searches, delegate), EchoMatcher(self._roster, passes)
        self._scratch, self._scratch_rows = scratch_for(tables), self._row_count()
        self._sensor_rows = {key: row for row, key in enumerate(tables.sensors["frame"]["sensor"].tolist()) if key}

    @property
    def tables(self) -> Tables:
        return self._roster.tables

    @property
    def roster(self) -> Roster:
        return self._roster

    def add_cues(self, cues: Records) -> None:
        joined = np.concatenate([self.cues, cues], dtype=CUE)
        self.cues = joined[np.argsort(joined["time_ns"], kind="stable")][-self._max_tracks :]

    def work(self, frames: Records, detections: Records, flush: bool = False) -> Findings:
        """Work FRAMEs that are in time order, with their DETECTIONs. `flush` offers open tracklets as they stand."""
        clock = self.tables.clock[0]
        if self.catalog and clock["catalog"] != self.catalog.fingerprint:
            clock["catalog"] = self.catalog.fingerprint
            name_tracks(self._roster, self.catalog, NEVER, int(clock["now_ns"]))
        self._echoes.catalog = self.catalog
        done = self._work_in_turn(frames, detections)
        finished = done == len(frames) and (not flush or self._flush())
        self.stopped_at = None if finished else done
        findings, self._roster.findings = self._roster.findings, Findings()
        return findings

    def _work_in_turn(self, frames: Records, detections: Records) -> int:
        start = 0
        for echo in [*np.flatnonzero(is_ranging(frames["layout"]["kind"])).tolist(), len(frames)]:
            if start < echo:
                own = detections[slice(*detections["frame"].searchsorted([start, echo]))].copy()
                own["frame"] -= start
                if (done := start + self._work_frames(frames[start:echo], own)) < echo:
                    return done
            if echo < len(frames):
                if not self._settle(int(frames["time_ns"][echo])):
                    return echo
                self._work_echo(frames[echo : echo + 1])
            start = echo + 1
        return len(frames)

    def _flush(self) -> bool:
        """False if it has to be called again, once there are more answers."""
        self._echoes.end(np.ones(len(self.passes.table), bool))
        self._end_brief_visits()
        if not self._settle(None):
            return False
        for row in moving_on_sky(self.tables).tolist():
            if self.tables.tracklets["state"][row] == OPEN:
                self._offer(Tracklet(self.tables, row, int(self.tables.tracklets["last_ns"][row])))
        return True

    def _settle(self, time_ns: int | None) -> bool:
        """Use the answers that are due before a frame, or else all, in the order posed. False if one has not come."""
        while (key := self.searches.first_due(time_ns)) is not None:
            if key not in self.searches.answers:
                return False
            if row := self._discovery.settle(key):
                self._review_again(row)
        return True

    def _review_again(self, row: int) -> None:
        """An ended tracklet, with the rest of its visit as rivals."""
        record = self.tables.tracklets[row]
        sensor, end_ns = int(record["sensor"]), int(record["cut_ns"] or record["last_ns"])
        rows = [one.row for one in self._ended(sensor) if one.row == row or one.record["cut_ns"] == end_ns]
        tracklets = [Tracklet(self.tables, other, end_ns) for other in rows]
        for tracklet in tracklets:
            tracklet.due = tracklet.row == row
        rest = Matcher(self._roster, self.catalog, sensor, end_ns).match(tracklets)
        if any(tracklet.row == row and not tracklet.contested for tracklet in rest):
            self._discovery.link(row)

    def _sensor_row(self, key: int) -> int:
        if key not in self._sensor_rows:
            self._sensor_rows[key] = row = self._roster.new_row("sensors")
            self.tables.sensors["frame"]["sensor"][row], self.tables.sensors["sweep_ns"][row] = key, NEVER
        return self._sensor_rows[key]

    def _work_echo(self, frames: Records) -> None:
        row, time_ns = self._sensor_row(int(frames["sensor"][0])), int(frames["time_ns"][0])
        if time_ns >= self.tables.sensors["sweep_ns"][row]:
            self._pass_minute(row, time_ns // SWEEP_NS * SWEEP_NS)
        sensor = self.tables.sensors[row]
        sensor["frame"], sensor["frames"] = frames[0], sensor["frames"] + 1
        self._admit_cues(time_ns)
        self._echoes.take(frames)

    def _work_frames(self, frames: Records, detections: Records) -> int:
        """Returns how many were done."""
        roster, rays = self._roster, np.ascontiguousarray(detections["ray"])
        sensor_rows = np.array([self._sensor_row(key) for key in frames["sensor"].tolist()], np.int64)
        starts, taken = (
            np.searchsorted(detections["frame"], np.arange(len(frames) + 1)),
            np.zeros((len(rays), 2), np.int64),
        )
        index, times_ns = 0, np.ascontiguousarray(frames["time_ns"])
        while index < len(frames) and self._settle(int(times_ns[index])):
            if self._scratch_rows != self._row_count():
                self._scratch, self._scratch_rows = scratch_for(self.tables), self._row_count()
            clear = frames[: times_ns.searchsorted(self.searches.clear_until_ns, "right")]
            index, need = work_frames(
                clear, sensor_rows, starts, rays, detections, taken, index, self.tables, self._scratch
            )
            if need == NEEDS_ROOM:
                for name in ("points", "tracklets"):
                    roster.tables = with_room(roster.tables, name, int(starts[index + 1] - starts[index]))
            elif need == NEEDS_SWEEP:
                self._pass_minute(int(sensor_rows[index]), int(frames["time_ns"][index]) // SWEEP_NS * SWEEP_NS)
            elif need == NEEDS_REVIEW:
                self._review(int(sensor_rows[index - 1]))
            elif need == TRACKLETS_ENDED:
                self._review_ended(int(sensor_rows[index]))
            elif need == NEEDS_TRACKS:
                own = rays[starts[index] : starts[index + 1]]
                expect_tracks(roster, self.catalog, int(sensor_rows[index]), frames[index : index + 1], own)
        used = np.flatnonzero(taken[:, 0])
        own_frames, (track, named) = frames.take(detections["frame"][used]), taken[used].T
        roster.findings.sightings.append(sightings_of(own_frames, rays[used], track, named, np.ones_like(used)))
        return index

    def _row_count(self) -> int:
        return len(self.tables.points) + len(self.tables.tracklets) + len(self.tables.links)

    def _review(self, sensor: int) -> None:
        """Decide what can be decided about a sensor's tracklets, just after its newest frame."""
        roster, table = self._roster, self.tables.tracklets
        now_ns, rows = int(self.tables.sensors["frame"]["time_ns"][sensor]), moving_on_sky(self.tables)
        rows = rows[table["sensor"][rows] == sensor]
        tracklets = [Tracklet(self.tables, row, now_ns) for row in rows[table["state"][rows] == OPEN].tolist()]
        due = [tracklet for tracklet in tracklets if tracklet.due]
        for tracklet in due:
            age_ns = now_ns - tracklet.first_ns
            moving = tracklet.record["camera_moves"] >= CLEAR_POINTS
            tracklet.record["review_ns"] = now_ns + (
                min(age_ns // 3, 15 * SECOND_NS + age_ns // 20) if moving else age_ns // 3
            )
        if all(tracklet.standing == Standing.HOT for tracklet in due):
            return
        self._admit_cues(now_ns)
        tracklets = Matcher(roster, self.catalog, sensor, now_ns).match(tracklets)
        tracklets = [tracklet for tracklet in tracklets if not tracklet.is_held_back(PAIR_CONTEST_NS)]
        if any(tracklet.due and tracklet.solid for tracklet in tracklets):
            tracklets = pair_up(roster, tracklets, now_ns)
        for tracklet in tracklets:
            ripe = tracklet.due and tracklet.solid and tracklet.standing == Standing.MOVING
            if ripe and not tracklet.is_held_back(LONE_CONTEST_NS):
                start_alone(roster, tracklet, now_ns)
        for tracklet in due:
            if tracklet.record["state"] == OPEN and tracklet.record["hits"] >= OFFER_HITS:
                self._offer(tracklet)

    def _review_ended(self, sensor: int) -> None:
        """A visit's tracklets are reviewed together when it is over. They may have been too short before."""
        table = self.tables.tracklets
        rows = np.flatnonzero(table["state"] == ENDED)
        rows = rows[(table["sensor"][rows] == sensor) & (table["review_ns"][rows] <= table["last_ns"][rows])]
        for cut_ns in np.unique(table["cut_ns"][rows]).tolist():
            together = rows[table["cut_ns"][rows] == cut_ns]
            if cut_ns:
                self._review_visit(sensor, together, cut_ns)
            else:
                for row in together.tolist():
                    self._offer(Tracklet(self.tables, row, int(table["last_ns"][row])))
                    self._discovery.link(row)
        table["review_ns"][rows] = table["last_ns"][rows] + 1

    def _review_visit(self, sensor_row: int, rows: Integers, end_ns: int) -> None:
        roster, sensor = self._roster, self.tables.sensors[sensor_row]
        tracklets = [Tracklet(self.tables, row, end_ns) for row in rows.tolist()]
        sensor["visits"] += 1
        for tracklet in tracklets:
            if tracklet.is_still:
                note_still(sensor, tracklet.place, end_ns)
        hot = [tracklet for tracklet in tracklets if tracklet.standing == Standing.HOT]
        if hot and sensor["visits"] <= 2 * LEARNT_AFTER_VISITS:
            hot = [tracklet for tracklet in self._ended(sensor_row) if tracklet.standing == Standing.HOT]
        tracklets = [tracklet for tracklet in tracklets if tracklet.standing != Standing.HOT]
        for tracklet in hot:
            roster.drop(tracklet.row)
        if not tracklets:
            return
        self._admit_cues(end_ns)
        matcher = Matcher(roster, self.catalog, sensor_row, end_ns)
        tracklets = matcher.match(tracklets)
        matcher.note_company([tracklet for tracklet in tracklets if not tracklet.may_be_hot])
        for tracklet in tracklets:
            self._offer(tracklet)
            if not tracklet.contested:
                self._discovery.link(tracklet.row)

    def _ended(self, sensor: int) -> list[Tracklet]:
        table = self.tables.tracklets
        rows = np.flatnonzero((table["state"] == ENDED) & (table["sensor"] == sensor))
        return [Tracklet(self.tables, row, int(table["last_ns"][row])) for row in rows.tolist()]

    def _leave(self, sensor_row: int, time_ns: int) -> None:
        """End a sensor's visit, as if nothing had come from it until this time."""
        tables = self.tables
        spares = tables.spare_tracklets, tables.spare_links, tables.spare_points
        cut_tracklets(tables.sensors[sensor_row], tables.tracklets)
        if prune(tables.sensors[sensor_row], time_ns, tables.tracklets, tables.links, *spares):
            self._review_ended(sensor_row)

    def _end_brief_visits(self) -> None:
        sensors = self.tables.sensors
        times_ns = sensors["frame"]["time_ns"]
        for row in np.flatnonzero((sensors["visits"] > 0) & (times_ns - sensors["visit_ns"] < BRIEF_VISIT_NS)).tolist():
            self._leave(row, int(times_ns[row]) + int((CUT_INTERVALS + 0.5) * sensors["interval_s"][row] * SECOND_NS))

    def _offer(self, tracklet: Tracklet) -> None:
        if tracklet.solid and tracklet.standing in (Standing.MOVING, Standing.BRIEF) and not tracklet.may_be_hot:
            self._roster.offer(tracklet)

    def _admit_cues(self, now_ns: int) -> None:
        """Make a filter of each cue whose time has come, in place of any older cue for its object."""
        count = int(self.cues["time_ns"].searchsorted(now_ns, "right"))
        if not count:
            return
        filters, (ready, self.cues) = self.tables.filters, np.split(self.cues, [count])
        waiting = np.flatnonzero((filters["track"] == NO_KEY) & (filters["object"] != NO_KEY))
        rows = dict(zip(filters["object"][waiting].tolist(), waiting.tolist(), strict=True))
        for cue in ready[now_ns - ready["time_ns"] <= RETIRE_NS]:
            if cue["object"] not in rows and len(rows) < self._max_tracks:
                rows[int(cue["object"])] = self._roster.new_row("filters")
            if row := rows.get(int(cue["object"])):
                track = self.tables.filters[row]
                track["time_ns"] = track["seen_ns"] = cue["time_ns"]
                track["mean"][:ORBIT] = cue["state"]
                track["object"], track["covariance"][:ORBIT, :ORBIT] = cue["object"], cue["covariance"]
                self._roster.place(row)

    def _pass_minute(self, sensor_row: int, minute_ns: int) -> None:
        """Move the clock on. A sensor with a far-off date does so only once no other has kept time for a while."""
        sensor, clock = self.tables.sensors[sensor_row], self.tables.clock[0]
        sensor["sweep_ns"], since_ns = minute_ns + SWEEP_NS, int(clock["now_ns"])
        far = abs(minute_ns - since_ns) > FAR_NS
        if far and sensor["stray_ns"][0] != since_ns:
            sensor["stray_ns"] = since_ns, minute_ns
        believed = not since_ns or minute_ns - sensor["stray_ns"][1] >= STRAY_NS
        if believed if far else minute_ns > since_ns:
            clock["now_ns"] = minute_ns
            self._sweep(min(since_ns, minute_ns), minute_ns)

    def _sweep(self, since_ns: int, now_ns: int) -> None:
        roster, tables = self._roster, self.tables
        self.cues = self.cues[ages_ns(tables, np.zeros(len(self.cues), np.int64), self.cues["time_ns"]) <= RETIRE_NS]
        sensors = tables.sensors
        silent_s = (since_ns - sensors["worked_ns"]) * 1e-9
        busy = (sensors["first_tracklet"] | sensors["first_link"]) != 0
        for row in np.flatnonzero(busy & (silent_s > LINK_LIFE_S + 6.0 * sensors["interval_s"])).tolist():
            self._leave(row, 2**62)
        table = self.tables.tracklets
        ended = np.flatnonzero(table["state"] == ENDED)
        ages = ages_ns(self.tables, sensors["frame"]["sensor"][table["sensor"][ended]], table["last_ns"][ended])
        kept = min(MOST_ENDED, np.count_nonzero(ages <= ENDED_NS))
        for row in ended[np.argsort(ages, kind="stable")[kept:]].tolist():
            roster.drop(row)
        self.labels.admit(now_ns)
        self._echoes.end(self.passes.table["last_ns"] < now_ns - SILENCE_NS)
        if len(self.tables.filters) > 1:
            tidy(roster, since_ns, now_ns)
            merge_duplicates(roster, since_ns, now_ns)
            if self.catalog:
                # Young tracks sharpen quickly. The others are tried again only with each new snapshot.
                fresh = now_ns // EPOCH_SPACING_NS != since_ns // EPOCH_SPACING_NS
                name_tracks(roster, self.catalog, NEVER if fresh else since_ns - 2 * SWEEP_NS, now_ns)
            self.labels.claim_tracks(roster, now_ns)

"""The front door: frames in time order go in, and sightings of tracks come out.

Compiled code works frame after frame, and stops when a tracklet is ripe for a decision or upkeep is due. Both happen at
points fixed by the data alone, so the results do not depend on how the frames are cut into calls.
"""

import numpy as np

from boresight.arrays import Integers, Records
from boresight.association.arcs import Standing, Tracklet, moving_on_sky
from boresight.association.catalog import EPOCH_SPACING_NS, Catalog
from boresight.association.initiation import pair_up, start_alone
from boresight.association.linking import (
    DONE,
    LINK_LIFE_S,
    NEEDS_REVIEW,
    NEEDS_ROOM,
    NEEDS_SWEEP,
    prune,
    scratch_for,
    work_frames,
)
from boresight.association.matching import Matcher
from boresight.association.roster import RETIRE_NS, Findings, Roster, sightings_of
from boresight.association.tables import ENDED, OPEN, Tables, with_room
from boresight.association.tracklets import CLEAR_POINTS
from boresight.association.upkeep import merge_duplicates, name_tracks, tidy
from boresight.astro.propagation import ORBIT
from boresight.records import CUE, NO_KEY, SECOND_NS

SWEEP_NS = 60 * SECOND_NS
STRAY_NS = 600 * SECOND_NS
MOST_ENDED = 2000
OFFER_HITS = 10
PAIR_CONTEST_NS, LONE_CONTEST_NS = 45 * SECOND_NS, 300 * SECOND_NS
"""How long a tracklet that may belong to something else waits before it may start a track with another, or alone."""
LONG_AGO_NS = -(2**62)


class Associator:
    """`tables` and `cues` are its whole state. A track's id is `prefix` and a number."""

    def __init__(self, tables: Tables, cues: Records, prefix: str, max_tracks: int, max_delay_s: float) -> None:
        self.catalog: Catalog | None = None
        self.cues = cues
        """Users' cues whose time has not yet come, oldest first."""
        self._roster, self._max_tracks = Roster(tables, prefix, max_tracks), max_tracks
        self._max_delay_ns = int(max_delay_s * SECOND_NS)
        self._scratch, self._scratch_rows = scratch_for(tables), self._row_count()
        self._sensor_rows = {key: row for row, key in enumerate(tables.sensors["frame"]["sensor"].tolist()) if key}

    @property
    def tables(self) -> Tables:
        return self._roster.tables

    def add_cues(self, cues: Records) -> None:
        joined = np.concatenate([self.cues, cues], dtype=CUE)
        self.cues = joined[np.argsort(joined["time_ns"], kind="stable")][-self._max_tracks :]

    def work(self, frames: Records, detections: Records, flush: bool = False) -> Findings:
        """Work FRAMEs that are in time order, with their DETECTIONs. `flush` offers open tracklets as they stand."""
        clock = self.tables.clock[0]
        if self.catalog and clock["catalog"] != self.catalog.fingerprint:
            clock["catalog"] = self.catalog.fingerprint
            name_tracks(self._roster, self.catalog, LONG_AGO_NS, int(clock["now_ns"]))
        if len(frames):
            self._work_frames(frames, detections)
        if flush:
            for row in moving_on_sky(self.tables).tolist():
                if self.tables.tracklets["state"][row] == OPEN:
                    self._offer(Tracklet(self.tables, row, int(self.tables.tracklets["last_ns"][row])))
        findings, self._roster.findings = self._roster.findings, Findings()
        return findings

    def _work_frames(self, frames: Records, detections: Records) -> None:
        roster, rays = self._roster, np.ascontiguousarray(detections["ray"])
        keys = frames["sensor"].tolist()
        for key in dict.fromkeys(keys):
            if key not in self._sensor_rows:
                self._sensor_rows[key] = row = roster.new_row("sensors")
                self.tables.sensors["frame"]["sensor"][row], self.tables.sensors["sweep_ns"][row] = key, LONG_AGO_NS
        sensor_rows = np.array([self._sensor_rows[key] for key in keys], np.int64)
        starts, taken = (
            np.searchsorted(detections["frame"], np.arange(len(frames) + 1)),
            np.zeros((len(rays), 2), np.int64),
        )
        index, need = 0, NEEDS_ROOM
        while need != DONE:
            if self._scratch_rows != self._row_count():
                self._scratch, self._scratch_rows = scratch_for(self.tables), self._row_count()
            index, need = work_frames(frames, sensor_rows, starts, rays, taken, index, self.tables, self._scratch)
            if need == NEEDS_ROOM:
                for name in ("points", "tracklets"):
                    roster.tables = with_room(roster.tables, name, int(starts[index + 1] - starts[index]))
            elif need == NEEDS_SWEEP:
                self._pass_minute(int(sensor_rows[index]), int(frames["time_ns"][index]) // SWEEP_NS * SWEEP_NS)
            elif need == NEEDS_REVIEW:
                self._review(int(sensor_rows[index - 1]))
        used = np.flatnonzero(taken[:, 0])
        own_frames, (track, named) = frames.take(detections["frame"][used]), taken[used].T
        roster.findings.sightings.append(sightings_of(own_frames, rays[used], track, named, np.ones_like(used)))

    def _row_count(self) -> int:
        return len(self.tables.points) + len(self.tables.tracklets) + len(self.tables.links)

    def _review(self, sensor: int) -> None:
        """Decide what can be decided about a sensor's tracklets, just after its newest frame."""
        roster, table = self._roster, self.tables.tracklets
        now_ns, rows = int(self.tables.sensors["frame"]["time_ns"][sensor]), moving_on_sky(self.tables)
        rows = rows[table["sensor"][rows] == sensor]
        self._offer_ended(rows)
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

    def _offer(self, tracklet: Tracklet) -> None:
        if tracklet.solid and tracklet.standing == Standing.MOVING:
            self._roster.offer(tracklet)

    def _offer_ended(self, rows: Integers) -> None:
        table = self.tables.tracklets
        for row in rows[
            (table["state"][rows] == ENDED) & (table["review_ns"][rows] <= table["last_ns"][rows])
        ].tolist():
            self._offer(Tracklet(self.tables, row, int(table["last_ns"][row])))
            table["review_ns"][row] = table["last_ns"][row] + 1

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
                track["time_ns"] = track["seen_ns"] = track["coasted_ns"] = cue["time_ns"]
                track["mean"][:ORBIT] = track["coasted"] = cue["state"]
                track["object"], track["covariance"][:ORBIT, :ORBIT] = cue["object"], cue["covariance"]

    def _pass_minute(self, sensor_row: int, minute_ns: int) -> None:
        """Move the clock on. A sensor with a far-off date does so only once no other has kept time for a while."""
        sensor, clock = self.tables.sensors[sensor_row], self.tables.clock[0]
        sensor["sweep_ns"], since_ns = minute_ns + SWEEP_NS, int(clock["now_ns"])
        far = abs(minute_ns - since_ns) > 2 * self._max_delay_ns + SWEEP_NS
        if far and sensor["stray_ns"][0] != since_ns:
            sensor["stray_ns"] = since_ns, minute_ns
        believed = not since_ns or minute_ns - sensor["stray_ns"][1] >= STRAY_NS
        if believed if far else minute_ns > since_ns:
            clock["now_ns"] = minute_ns
            self._sweep(min(since_ns, minute_ns), minute_ns)

    def _sweep(self, since_ns: int, now_ns: int) -> None:
        roster, tables = self._roster, self.tables
        self.cues = self.cues[self.cues["time_ns"].searchsorted(now_ns - RETIRE_NS) :]
        sensors, spares = tables.sensors, (tables.spare_tracklets, tables.spare_links, tables.spare_points)
        silent_s = (since_ns - sensors["worked_ns"]) * 1e-9
        busy = (sensors["first_tracklet"] | sensors["first_link"]) != 0
        for row in np.flatnonzero(busy & (silent_s > LINK_LIFE_S + 6.0 * sensors["interval_s"])).tolist():
            prune(sensors[row], 2**62, tables.tracklets, tables.links, *spares)
        ended = np.flatnonzero(tables.tracklets["state"] == ENDED)
        self._offer_ended(ended)
        ages_ns = np.abs(now_ns - tables.tracklets["last_ns"][ended])
        kept = min(MOST_ENDED, np.count_nonzero(ages_ns <= self._max_delay_ns))
        for row in ended[np.argsort(ages_ns, kind="stable")[kept:]].tolist():
            roster.drop(row)
        if len(tables.filters) > 1:
            tidy(roster, now_ns)
            merge_duplicates(roster, since_ns, now_ns)
            if self.catalog:
                # Young tracks sharpen quickly. The others are tried again only with each new snapshot.
                fresh = now_ns // EPOCH_SPACING_NS != since_ns // EPOCH_SPACING_NS
                name_tracks(roster, self.catalog, LONG_AGO_NS if fresh else since_ns - 2 * SWEEP_NS, now_ns)

"""The tracks: starting one, joining a tracklet to one, and what the track stage is told of it."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from boresight.arrays import Floats, Integers, Record, Records
from boresight.association.arcs import Tracklet
from boresight.association.gates import LONGEST_LAG_NS
from boresight.association.places import places_of
from boresight.association.tables import NEVER, OPEN, SENSOR_ERRORS, SLOTS, SPENT, Tables, give, take, with_room
from boresight.association.tracklets import discard
from boresight.astro.propagation import ORBIT
from boresight.estimation.arcs import ERRORS
from boresight.estimation.orbit_fit import Fit
from boresight.records import CUE, FRAME, NO_KEY, SECOND_NS, SIGHTING, key_of

IDLE_NS = 600 * SECOND_NS
"""When the roster is full, a track unseen for this long makes way for a new one."""
CUE_INFLATION = 25.0
"""The track stage may take the same sightings again, so a cue made from them must count for little."""

_HEAD = [(name, SIGHTING[name]) for name in ("track", "object", "confirmed", "ray")]
_SPLIT_SIGHTING = np.dtype([*_HEAD, ("frame", f"V{FRAME.itemsize}")])


class Offer(NamedTuple):
    """A tracklet for users to see."""

    number: int
    points: Records
    track: int
    """NO_KEY while no track has taken it."""
    ended: bool


class Merge(NamedTuple):
    time_ns: int
    track: int
    into_track: int


@dataclass
class Findings:
    sightings: list[Records] = field(default_factory=list)
    cues: list[Records] = field(default_factory=list)
    offers: dict[int, Offer] = field(default_factory=dict)
    merges: list[Merge] = field(default_factory=list)
    unused_passes: list[Record] = field(default_factory=list)
    names: dict[int, str] = field(default_factory=dict)
    """The ids of new tracks, and of objects from the catalog."""


def sightings_of(frames: Records, rays: Floats, track: Integers, named: Integers, confirmed: Integers) -> Records:
    """SIGHTING records. Each frame is copied as one block, which is many times faster than field by field."""
    split = np.empty(len(frames), _SPLIT_SIGHTING)
    split["track"], split["object"], split["confirmed"], split["ray"] = track, named, confirmed, rays
    split["frame"] = frames.view(_SPLIT_SIGHTING["frame"])
    return split.view(SIGHTING)


class Roster:
    def __init__(self, tables: Tables, prefix: str, max_tracks: int, labelled_track: Callable[[int], int]) -> None:
        """`labelled_track` gives the key of an object's track, if some sensor labels that object."""
        self.tables, self.findings = tables, Findings()
        self._prefix, self._max_tracks, self._labelled_track = prefix, max_tracks, labelled_track

    def new_row(self, name: str) -> int:
        """A free row of the named table. Arrays taken from that table earlier may no longer be part of it."""
        self.tables = with_room(self.tables, name, 1)
        return take(getattr(self.tables, "spare_" + name))

    def add_filter(self, track: Record) -> int:
        row = self.new_row("filters")
        self.tables.filters[row] = track
        self.place(row)
        return row

    def place(self, row: int) -> None:
        """Call this when a filter has been given an orbit. What frames do to it can wait for the next upkeep."""
        self.tables.places[row : row + 1] = places_of(self.tables.filters, [row])

    def remove_filter(self, row: int) -> None:
        links, filters = self.tables.links, self.tables.filters
        links["filter"][links["filter"] == row] = 0
        filters[row], self.tables.places[row] = filters[0], 0
        give(self.tables.spare_filters, row)

    def open_track(self, named: int, time_ns: int) -> int:
        """The row of a new track's filter, which has no orbit yet; 0 if the roster is full."""
        if not self._has_room(time_ns):
            return 0
        row, clock = self.new_row("filters"), self.tables.clock[0]
        track = self.tables.filters[row]
        track["track"], track["object"], track["born_ns"] = self._labelled_track(named), named, time_ns
        if track["track"] == NO_KEY:
            track["number"] = clock["tracks"] = clock["tracks"] + 1
            track_id = f"{self._prefix}{clock['tracks']}"
            track["track"], self.findings.names[key_of(track_id)] = key_of(track_id), track_id
        return row

    def start(self, fit: Fit, tracklets: list[Tracklet], named: int = NO_KEY, cue: Records | None = None) -> bool:
        """Start a track from a fit of the tracklets, unless the roster is full. `cue` needs no keys."""
        if not (row := self.open_track(named, fit.epoch_ns)):
            return False
        if cue is not None:
            cue["track"], cue["object"] = self.tables.filters["track"][row], named
            self.findings.cues.append(cue)
        self._adopt(row, fit, tracklets, NEVER if cue is None else int(cue["time_ns"][0]) - 1)
        return True

    def set_orbit(self, row: int, fit: Fit, mean: Floats, covariance: Floats) -> None:
        """Give a filter that has no links an orbit, at the time of a fit and with that fit's sensors."""
        track = self.tables.filters[row]
        track["slots"] = track["slot_sensor"] = track["covariance"] = 0
        _take_over(track, fit)
        track["covariance"][:ORBIT] = track["covariance"][:, :ORBIT] = 0.0
        track["covariance"][:ORBIT, :ORBIT] = 0.5 * (covariance + covariance.T)
        track["mean"][:ORBIT] = mean
        self.place(row)

    def join(self, row: int, fit: Fit, tracklet: Tracklet, prior: Record | None, excused: bool) -> None:
        """Give a tracklet to the track of the filter in `row`. `prior` is that filter as the fit used it, if it did."""
        track = self.tables.filters[row].copy()
        links = self.tables.links
        own = np.flatnonzero(links["sensor"] == tracklet.sensor)
        own = own[self.tables.filters["track"][links["filter"][own]] == track["track"]]
        # Rows that are already out must not come to rest on a decision made after their time.
        late = track["seen_ns"] - fit.epoch_ns > LONGEST_LAG_NS
        after_ns = max([NEVER if late else min(track["seen_ns"], fit.epoch_ns - 1), *links["seen_ns"][own]])
        links["filter"][own] = 0
        if track["time_ns"] - fit.epoch_ns > LONGEST_LAG_NS:
            row, track["seen_ns"] = self.new_row("filters"), fit.epoch_ns
        if prior is None:
            track["slots"] = track["slot_sensor"] = 0
        else:
            track["mean"], track["covariance"] = _conditioned(prior, fit)
        self.tables.filters[row] = track
        self._adopt(row, fit, [tracklet], after_ns)
        if excused and not tracklet.is_cut:
            self.tables.links["excused_ns"][self.tables.sensors["first_link"][tracklet.sensor]] = fit.epoch_ns

    def hand_to_label(self, row: int, track_key: int, object_key: int, now_ns: int) -> None:
        """From now on an automatic track's sightings go to a labelled one, which gets its orbit as a cue."""
        filters, track = self.tables.filters, self.tables.filters[row].copy()
        own = filters["track"] == track["track"]
        filters["track"][own], filters["number"][own] = track_key, 0
        filters["object"][own] = track["object"] or object_key
        cue = cue_of(track["time_ns"], track["mean"][:ORBIT], CUE_INFLATION * track["covariance"][:ORBIT, :ORBIT])
        cue["track"], cue["object"] = track_key, object_key
        self.findings.cues.append(cue)
        self.findings.merges.append(Merge(now_ns, int(track["track"]), track_key))

    def offer(self, tracklet: Tracklet, track: int = NO_KEY) -> None:
        record, clock = tracklet.record, self.tables.clock[0]
        if not record["number"]:
            record["number"] = clock["tracklets"] = clock["tracklets"] + 1
        number, points = int(record["number"]), self.tables.points.take(tracklet.all_rows)
        self.findings.offers[number] = Offer(number, points, track, bool(track or record["state"] != OPEN))

    def drop(self, tracklet_row: int) -> None:
        tables = self.tables
        if tables.tracklets["state"][tracklet_row] == OPEN:
            tables.tracklets["state"][tracklet_row] = SPENT
        else:
            discard(tables.tracklets, tracklet_row, tables.spare_tracklets, tables.spare_points)
        tables.tracklets["sky_moves"][tracklet_row] = 0

    def _has_room(self, now_ns: int) -> bool:
        filters = self.tables.filters
        if len(filters) <= self._max_tracks:
            return True
        rows = np.flatnonzero(filters["track"])
        if len(np.unique(filters["track"][rows])) < self._max_tracks:
            return True
        stalest = rows[filters["seen_ns"][rows].argmin()]
        if now_ns - filters["seen_ns"][stalest] < IDLE_NS:
            return False
        self.remove_filter(int(stalest))
        return self._has_room(now_ns)

    def _adopt(self, row: int, fit: Fit, tracklets: list[Tracklet], after_ns: int) -> None:
        """Put a fit into a filter, link it to the tracklets' sensors, and send on their points after a time."""
        track = self.tables.filters[row]
        _take_over(track, fit)
        for tracklet, arc in zip(tracklets, fit.arcs, strict=True):
            times_ns = tracklet.all_times_ns
            first_ns = max(arc.times_ns[0], after_ns + 1)
            points = self.tables.points.take(tracklet.all_rows[times_ns >= first_ns])
            frames = np.array(points["frame"])
            confirmed = (frames["time_ns"] >= fit.epoch_ns).astype(np.int64)
            self.findings.sightings.append(
                sightings_of(frames, points["ray"], track["track"], track["object"], confirmed)
            )
            track["seen_ns"] = max(track["seen_ns"], tracklet.last_ns) if track["seen_by"] else tracklet.last_ns
            track["seen_by"] = arc.reference["sensor"][0]
            if tracklet.record["state"] == OPEN and tracklet.last_ns - fit.epoch_ns <= LONGEST_LAG_NS:
                self._link(row, tracklet, arc.reference[0])
            if tracklet.record["number"]:
                self.offer(tracklet, int(track["track"]))
            self.drop(tracklet.row)
        self.place(row)

    def new_link(self, row: int, sensor_row: int, frame: Record) -> Record:
        link_row, sensor = self.new_row("links"), self.tables.sensors[sensor_row]
        self.tables.links[link_row] = self.tables.links[0]
        link = self.tables.links[link_row]
        link["sensor"], link["filter"], link["star_frames"] = sensor_row, row, frame["star_frames"]
        link["next"], sensor["first_link"] = sensor["first_link"], link_row
        return link

    def _link(self, row: int, tracklet: Tracklet, frame: Record) -> None:
        link, track = self.new_link(row, tracklet.sensor, frame), self.tables.filters[row]
        first = ORBIT + SENSOR_ERRORS * track["slot_sensor"].tolist().index(frame["sensor"])
        link["seen_ns"], link["opened_ns"], link["errors_ns"] = tracklet.last_ns, tracklet.last_ns, track["time_ns"]
        link["errors"] = track["mean"][first : first + SENSOR_ERRORS]
        link["variances"] = track["covariance"].diagonal()[first : first + SENSOR_ERRORS]


def cue_of(time_ns: int, state: Floats, covariance: Floats) -> Records:
    return np.array([(NO_KEY, NO_KEY, time_ns, state, covariance)], CUE)


def _conditioned(prior: Record, fit: Fit) -> tuple[Floats, Floats]:
    """The filter's mean and covariance once its orbit is the fit's: what it knew of other sensors moves with it."""
    mean, covariance = prior["mean"], prior["covariance"]
    gain = np.linalg.solve(covariance[:ORBIT, :ORBIT], covariance[:ORBIT]).T
    changed = covariance + gain @ (fit.covariance[:ORBIT, :ORBIT] - covariance[:ORBIT, :ORBIT]) @ gain.T
    return mean + gain @ (fit.mean[:ORBIT] - mean[:ORBIT]), 0.5 * (changed + changed.T)


def _take_over(track: Record, fit: Fit) -> None:
    """Write the fit's orbit, and a slot for each of its sensors, into a FILTER. Other slots stay tied to the orbit."""
    mean, covariance, fitted = track["mean"], track["covariance"], fit.covariance
    used, new_states = ORBIT + SENSOR_ERRORS * int(track["slots"]), list(range(ORBIT))
    transform, offset = np.zeros((len(mean), len(fit.mean))), np.zeros(len(mean))
    if used > ORBIT:
        transform[ORBIT:used, :ORBIT] = np.linalg.solve(covariance[:ORBIT, :ORBIT], covariance[:ORBIT, ORBIT:used]).T
    transform[:ORBIT, :ORBIT] = np.eye(ORBIT)
    for index, arc in enumerate(fit.arcs):
        frame, sensors = arc.reference[0], track["slot_sensor"][: track["slots"]].tolist()
        if frame["sensor"] in sensors:
            slot = sensors.index(frame["sensor"])
        else:
            slot = len(sensors) if len(sensors) < SLOTS else int(track["slot_ns"].argmin())
            track["slots"] = max(len(sensors), slot + 1)
        track["slot_sensor"][slot] = frame["sensor"]
        track["slot_ns"][slot] = track["slot_seen_ns"][slot] = fit.epoch_ns
        states, errors = (
            slice(ORBIT + SENSOR_ERRORS * slot, ORBIT + SENSOR_ERRORS * (slot + 1)),
            arc.errors_at(np.array([fit.epoch_ns]))[0],
        )
        transform[states] = 0.0
        transform[states, ORBIT + ERRORS * index : ORBIT + ERRORS * (index + 1)], offset[states] = (
            errors[:, :-1],
            errors[:, -1],
        )
        new_states += range(states.start, states.stop)
    joint = transform @ fitted @ transform.T
    joint = 0.5 * (joint + joint.T)
    mean[new_states] = (transform @ fit.mean + offset)[new_states]
    covariance[new_states], covariance[:, new_states] = joint[new_states], joint[:, new_states]
    track["time_ns"] = fit.epoch_ns

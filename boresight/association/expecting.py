"""As a visit begins, the tracks that its detections may be are linked to the sensor, so that no frame is lost."""

import math
from collections import defaultdict

import numpy as np

from boresight.arrays import Floats, Record, Records
from boresight.association.catalog import ENTRY_SIGMAS, Catalog
from boresight.association.gaps import position_sigmas, predict
from boresight.association.gates import LONGEST_LAG_NS
from boresight.association.places import Allowance, near_places, nearest_few
from boresight.association.roster import Roster
from boresight.association.screening import views_in_frame
from boresight.association.tables import NEVER, SENSOR_ERRORS, Tables
from boresight.astro.propagation import ORBIT, POSITION_XYZ
from boresight.estimation.arcs import DISTRUST, FOLLOWED
from boresight.records import NO_KEY
from boresight.sensors.states import POINTING, prior_sigma, sensor_covariance

LARGEST_RANGE_SHARE = 0.002
"""A track that is vaguer than this has to wait for a whole tracklet: in a full sky, others would fall in its gate."""
_FOR_TRACKS = Allowance(3.0, base_m=3e3, drift_mps=0.5, angle_rad=3e-4)
_FOR_ENTRIES = Allowance(ENTRY_SIGMAS, angle_rad=2e-4)


def expect_tracks(roster: Roster, catalog: Catalog | None, sensor_row: int, frames: Records, rays: Floats) -> None:
    """For one FRAME and its detections."""
    frame, tables, views = frames[0], roster.tables, views_in_frame(frames, rays)
    now_ns, filters = int(frame["time_ns"]), tables.filters
    near: dict[int, set[int]] = defaultdict(set)
    for detection, row in nearest_few(*near_places(views, tables.places, now_ns, _FOR_TRACKS)):
        near[row].add(detection)
    if not (rows := _unlinked(tables, list(near), sensor_row, now_ns)):
        return
    named: dict[int, set[int]] = defaultdict(set)
    for row, detections in near.items():
        if filters["track"][row] and (name := int(filters["object"][row])):
            named[name] |= detections
    strangers = [near[row] for row in near if filters["track"][row] == NO_KEY and filters["object"][row] not in named]
    if catalog and named:
        strangers += _untracked_entries(filters, catalog, views, now_ns, named)
    waiting = _outnumbered(named, strangers)
    predicted = {row: _predicted(filters, row, frame) for row in rows if filters["object"][row] not in waiting}
    for row in [row for row, track in predicted.items() if track is None]:
        named.pop(int(filters["object"][row]), None)
        strangers.append(near[row])
    waiting = _outnumbered(named, strangers)
    for row, track in predicted.items():
        if track is not None and track["object"] not in waiting:
            # The old filter stays as it is, in case the object is not there.
            is_new = track["time_ns"] != filters["time_ns"][row]
            _link(roster, roster.add_filter(track) if is_new else row, sensor_row, frame)


def _unlinked(tables: Tables, rows: list[int], sensor_row: int, now_ns: int) -> list[int]:
    """For each of these filters' tracks that has no link to the sensor, the filter to go on from."""
    filters, links, chosen = tables.filters, tables.links, dict[int, int]()
    linked = {NO_KEY, *filters["track"][links["filter"][links["sensor"] == sensor_row]].tolist()}

    def rank(row: int) -> tuple[bool, int, int, int]:
        time_ns = int(filters["time_ns"][row])
        running = abs(time_ns - now_ns) <= LONGEST_LAG_NS and row in links["filter"]
        return not running, abs(now_ns - int(filters["seen_ns"][row])), time_ns, row

    for row in sorted((row for row in rows if filters["track"][row] not in linked), key=rank):
        chosen.setdefault(int(filters["track"][row]), row)
    return [chosen[track] for track in sorted(chosen)]


def _untracked_entries(
    filters: Records, catalog: Catalog, views: Records, now_ns: int, named: dict[int, set[int]]
) -> list[set[int]]:
    """The detections that each may be."""
    near: dict[int, set[int]] = defaultdict(set)
    for detection, entry in nearest_few(*near_places(views, catalog.near(now_ns).places, now_ns, _FOR_ENTRIES)):
        near[catalog.keys[entry]].add(detection)
    return [own for key, own in near.items() if key not in named and not (filters["object"] == key).any()]


def _outnumbered(named: dict[int, set[int]], strangers: list[set[int]]) -> set[int]:
    """The named tracks that must not take a detection on its place alone, since it may be a stranger's.

    A stranger is a known object that cannot bid for itself. It is no rival if it has a detection to spare.
    """
    waiting: set[int] = set()
    for detections in strangers:
        rivals = {name for name, own in named.items() if own & detections}
        if len(rivals) >= len(detections):
            waiting |= rivals
    return waiting


def _predicted(filters: Records, row: int, frame: Record) -> Record | None:
    """A copy of a filter, brought to the frame unless it is running. None if it is too vague."""
    track, now_ns = filters[row : row + 1].copy()[0], int(frame["time_ns"])
    if abs(track["time_ns"] - now_ns) <= LONGEST_LAG_NS:
        return track
    predict(track, now_ns, 0.0)
    track["seen_ns"], range_m = min(track["seen_ns"], now_ns), math.dist(track["mean"][POSITION_XYZ], frame["position"])
    return track if position_sigmas(track["covariance"]) < LARGEST_RANGE_SHARE * range_m else None


def _link(roster: Roster, row: int, sensor_row: int, frame: Record) -> None:
    """The sensor's errors start afresh from what it believes now."""
    link, track = roster.new_link(row, sensor_row, frame), roster.tables.filters[row]
    link["seen_ns"], link["opened_ns"], link["errors_ns"] = NEVER, frame["time_ns"], frame["time_ns"]
    for error, (group, element) in enumerate(FOLLOWED):
        if group == POINTING:
            link["errors"][error] = frame["bias"][element]
            link["variances"][error] = DISTRUST * sensor_covariance(frame, element, element)
        else:
            link["variances"][error] = prior_sigma(frame, group) ** 2
    for slot in np.flatnonzero(track["slot_sensor"][: track["slots"]] == frame["sensor"]).tolist():
        states = np.arange(SENSOR_ERRORS) + ORBIT + SENSOR_ERRORS * slot
        track["covariance"][states] = track["covariance"][:, states] = 0.0
        track["mean"][states], track["covariance"][states, states] = link["errors"], link["variances"]

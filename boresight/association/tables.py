"""Everything that association remembers, as tables that kernels can work on and a stage can store.

Rows refer to each other by index. Row 0 of every table stays all zeros, so that 0 means none.
"""

from typing import NamedTuple

import numpy as np

from boresight.arrays import Integers, Records
from boresight.astro.propagation import ORBIT
from boresight.astro.time import DAY_NS
from boresight.compiled import compiled
from boresight.estimation.arcs import FOLLOWED, POINT
from boresight.records import FRAME

HISTORY = 48
"""Points that a tracklet keeps. A longer one is thinned evenly."""
SLOTS = 4
"""Sensors whose errors a filter follows at one time."""
SENSOR_ERRORS = len(FOLLOWED)
STATES = ORBIT + SLOTS * SENSOR_ERRORS

STILL_PLACES = 256
NEVER = -(2**62)
RETIRE_NS = 30 * DAY_NS
"""A track or a cue is forgotten after this long unseen, however good its prediction still is."""

OPEN, ENDED, SPENT = 1, 2, 3
"""A tracklet takes detections; or has stopped, and waits to be linked; or has gone into a track."""

CLOCK = np.dtype([
    ("now_ns", "i8"),  # the whole minute of the last upkeep; 0 before the first
    ("tracks", "i8"),  # numbers given out
    ("tracklets", "i8"),
    ("catalog", "i8"),  # the fingerprint of the catalog that the tracks were last compared with
])  # fmt: skip

SENSOR = np.dtype([
    ("frame", FRAME),  # the newest
    ("frames", "i8"),
    ("worked_ns", "i8"),  # the clock when that frame was processed; later than its own time in a late pass
    ("sweep_ns", "i8"),  # its next whole minute
    ("stray_ns", "i8", 2),  # the clock, and the sensor's own minute, when it was first found far from that reading
    ("interval_s", "f8"),
    ("clutter", "f8"),  # detections that nothing claims, per frame
    ("first_tracklet", "i8"),
    ("first_link", "i8"),
    ("first_loose", "i8"),
    ("turning", "f8", 3),  # of the boresight, per second
    ("visit_ns", "i8"),  # when its newest visit began
    ("looks_left", "i8"),  # frames of that visit for which tracks may yet be looked up
    ("looked_ns", "i8"),
    ("visits", "i8"),  # those that left tracklets
    ("still", "f8", (STILL_PLACES, 2)),  # places in the image that something kept to throughout a visit
    ("still_visits", "i8", STILL_PLACES),
    ("still_ns", "i8", STILL_PLACES),
])  # fmt: skip

TRACKLET = np.dtype([
    ("state", "i8"),
    ("sensor", "i8"),
    ("next", "i8"),
    ("number", "i8"),  # 0 until it is offered
    ("first_ns", "i8"),
    ("last_ns", "i8"),
    ("review_ns", "i8"),  # when it is next compared with tracks, the catalog and other sensors' tracklets
    ("orbit_ns", "i8"),  # when it is next tried for an orbit of its own
    ("cut_ns", "i8"),  # when its sensor left it; 0 if it did not
    ("hits", "i8"),
    ("misses", "i8"),  # in a row
    ("score", "f8"),  # log odds against chance
    ("sky_moves", "i8"),  # points in a row that lay clear of the first one, on the sky
    ("camera_moves", "i8"),  # the same in the camera
    ("swept", "f8"),  # the angle from the first point to the last
    ("motion", "f8", (3, 3)),  # direction, rate and acceleration, as of the sensor's newest frame
    ("covariance", "f8", (3, 3)),  # of those three, the same on each axis
    ("count", "i8"),
    ("points", "i8", HISTORY),
    ("times_ns", "i8", HISTORY),
])  # fmt: skip

LINK = np.dtype([
    ("sensor", "i8"),
    ("next", "i8"),
    ("filter", "i8"),  # 0 once it is cut
    ("opened_ns", "i8"),
    ("seen_ns", "i8"),  # NEVER while the track is only expected
    ("misses", "i8"),
    ("excused_ns", "i8"),  # when it was made, if that took a burn or a step
    ("lean", "f8", 2),  # running mean of the whitened residuals
    # The sensor's errors as the filter last had them, in case more sensors share the filter than it has slots.
    ("errors", "f8", SENSOR_ERRORS),
    ("variances", "f8", SENSOR_ERRORS),
    ("errors_ns", "i8"),
    ("star_frames", "i8"),
])  # fmt: skip
"""Says that a sensor has a track in view. A frame is compared only with its sensor's links."""

FILTER = np.dtype([
    ("track", "i8"),  # NO_KEY for a user's cue that nothing has matched yet
    ("number", "i8"),  # in its id; 0 for a labelled track
    ("object", "i8"),
    ("time_ns", "i8"),
    ("born_ns", "i8"),
    ("seen_ns", "i8"),
    ("seen_by", "i8"),
    ("company_ns", "i8"),  # when something unknown was last seen close to it
    ("slots", "i8"),
    ("slot_sensor", "i8", SLOTS),
    ("slot_ns", "i8", SLOTS),
    ("slot_seen_ns", "i8", SLOTS),
    ("mean", "f8", STATES),  # position, velocity, then each slot's errors
    ("covariance", "f8", (STATES, STATES)),
])  # fmt: skip
"""A track's gating filter. A track has another while a visit expects it, or while a late pass sees it."""

PLACE = np.dtype([
    ("time_ns", "i8"),  # near the present
    ("state", "f8", ORBIT),
    ("seen_ns", "i8"),
    ("along_m", "f8"),  # sigmas, as of when it was seen
    ("across_m", "f8"),
    ("speed_mps", "f8"),
    ("filter_ns", "i8"),  # the time of the filter that it was coasted from
])  # fmt: skip
"""Roughly where a filter's object is, or an entry of the catalog, for coarse screening."""


class Tables(NamedTuple):
    """Each `spare_` array is a stack of its table's free rows, with the height in element 0."""

    clock: Records
    sensors: Records
    points: Records
    """Detections that no track has taken. Each sensor's loose ones are a list, newest first."""
    tracklets: Records
    links: Records
    filters: Records
    places: Records
    """Row for row beside the filters."""
    spare_sensors: Integers
    spare_points: Integers
    spare_tracklets: Integers
    spare_links: Integers
    spare_filters: Integers


def empty_tables() -> Tables:
    rows: list[Records] = [np.zeros(1, kind) for kind in (CLOCK, SENSOR, POINT, TRACKLET, LINK, FILTER, PLACE)]
    return Tables(*rows, *(np.zeros(1, np.int64) for _ in rows[1:-1]))


def with_room(tables: Tables, name: str, rows: int) -> Tables:
    """The tables, with at least `rows` free in the named one."""
    table, spare = getattr(tables, name), getattr(tables, "spare_" + name)
    if spare[0] >= rows:
        return tables
    added = max(rows, len(table) // 2, 7)
    longer, stack = _lengthened(table, added), np.zeros(len(table) + added, np.int64)
    free = np.concatenate([np.arange(len(table), len(longer))[::-1], spare[1 : spare[0] + 1]])
    stack[0], stack[1 : len(free) + 1] = len(free), free
    places = _lengthened(tables.places, added) if name == "filters" else tables.places
    return tables._replace(places=places, **{name: longer, "spare_" + name: stack})


def _lengthened(table: Records, added: int) -> Records:
    longer = np.zeros(len(table) + added, table.dtype)
    longer.view(np.uint8)[: table.nbytes] = table.view(np.uint8)
    return longer


@compiled
def take(spare: Integers) -> int:
    spare[0] -= 1
    return spare[spare[0] + 1]


@compiled
def give(spare: Integers, row: int) -> None:
    spare[0] += 1
    spare[spare[0]] = row

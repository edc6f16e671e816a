"""As a visit begins, the tracks that should be in its field are linked to the sensor, so that no frame is lost."""

import numpy as np

from boresight.arrays import Integers, Record
from boresight.association.gaps import position_sigmas, predict
from boresight.association.gates import LONGEST_LAG_NS
from boresight.association.roster import RETIRE_NS, Roster, coasted_to, sigmas_of
from boresight.association.tables import NEVER, SENSOR_ERRORS, Tables
from boresight.astro.propagation import ORBIT, POSITION_XYZ
from boresight.estimation.arcs import DISTRUST, FOLLOWED
from boresight.sensors.states import POINTING, prior_sigma, sensor_covariance

COASTING_ERROR_M, COASTING_ERROR_MPS = 5e3, 1.0
LARGEST_RANGE_SHARE = 0.01
"""A track that is vaguer than this has to wait for a whole tracklet."""


def expect_tracks(roster: Roster, sensor_row: int, frame: Record) -> None:
    now_ns = int(frame["time_ns"])
    for row in _in_field(roster.tables, sensor_row, frame).tolist():
        filters = roster.tables.filters
        if abs(filters["time_ns"][row] - now_ns) > LONGEST_LAG_NS:
            # The old filter stays as it is, in case the object is not there.
            track = filters[row : row + 1].copy()[0]
            predict(track, now_ns, 0.0)
            range_m = np.linalg.norm(track["mean"][POSITION_XYZ] - frame["position"])
            if not position_sigmas(track["covariance"]) < LARGEST_RANGE_SHARE * range_m:
                continue
            track["coasted"], track["coasted_ns"] = track["mean"][:ORBIT], now_ns
            track["seen_ns"], row = min(track["seen_ns"], now_ns), roster.new_row("filters")
            roster.tables.filters[row] = track
        _link(roster, row, sensor_row, frame)


def _in_field(tables: Tables, sensor_row: int, frame: Record) -> Integers:
    """For each track that may be in the frame and has no link to its sensor, the filter to go on from."""
    filters, links, now_ns = tables.filters, tables.links, int(frame["time_ns"])
    rows = np.flatnonzero(filters["track"])
    unseen_ns = np.abs(now_ns - filters["seen_ns"][rows])
    rows, unseen_ns = rows[unseen_ns <= RETIRE_NS], unseen_ns[unseen_ns <= RETIRE_NS]
    if not len(rows):
        return rows
    seen = (coasted_to(tables, rows, now_ns)[:, POSITION_XYZ] - frame["position"]) @ frame["camera_to_gcrf"]
    margins_m = COASTING_ERROR_M + COASTING_ERROR_MPS * 1e-9 * unseen_ns
    # Half as much again, for what drifts in during the visit.
    inside = (np.abs(seen[:, :2]) < 1.5 * frame["half_field"] * seen[:, 2:] + margins_m[:, None]).all(axis=1)
    inside &= seen[:, 2] > 0.0
    rows, unseen_ns = rows[inside], unseen_ns[inside]
    times_ns, tracks = filters["time_ns"][rows], filters["track"][rows]
    running = (np.abs(times_ns - now_ns) <= LONGEST_LAG_NS) & np.isin(rows, links["filter"])
    order = np.lexsort((times_ns, unseen_ns, ~running))
    order = order[~np.isin(tracks[order], filters["track"][links["filter"][links["sensor"] == sensor_row]])]
    rows = rows[order[np.unique(tracks[order], return_index=True)[1]]]
    return rows[np.isfinite(sigmas_of(filters, rows)[0])]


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

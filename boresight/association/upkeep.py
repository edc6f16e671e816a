"""What is done to the tracks now and then: coasting, retiring, merging duplicates, and naming."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from boresight.arrays import Floats, Integers, Record
from boresight.association.assignment import CHOICES
from boresight.association.catalog import ENTRY_SIGMAS, STALE_LOG_ODDS, Catalog
from boresight.association.choosing import certain
from boresight.association.gaps import position_sigmas, predict
from boresight.association.places import bring_up_to_date, coasted_to, places_of
from boresight.association.roster import Merge, Roster
from boresight.association.tables import RETIRE_NS, Tables
from boresight.astro.propagation import ORBIT, POSITION_XYZ
from boresight.astro.time import DAY_NS
from boresight.estimation.orbit_fit import BROAD_SIGMAS, NEIGHBOURS
from boresight.records import NO_KEY

USELESS_SHARE = 0.15
"""A prediction is of no use once its sigma is this share of the orbit's radius: 1,000 km in low orbit."""
MERGE_REACH_M = 1e5
SAME_SQUARE = 30.0  # a consistent six-state difference passes this once in 25,000


class Likeness(NamedTuple):
    ends: tuple[int, int]
    form: Floats


def ages_ns(tables: Tables, sensor_keys: Integers, times_ns: Integers) -> Integers:
    """By the clock of the sensor that gave each time, or by that of most sensors, so no one date ages the others'."""
    frames = tables.sensors["frame"]
    keys, clocks_ns = frames["sensor"], frames["time_ns"]
    running, order = np.sort(clocks_ns[tables.sensors["frames"] > 0]), np.argsort(keys)
    if not len(running):
        return np.zeros_like(times_ns)
    own = order[np.minimum(keys[order].searchsorted(sensor_keys), len(keys) - 1)]
    own_ns = np.where((keys[own] == sensor_keys) & (sensor_keys != NO_KEY), clocks_ns[own], times_ns)
    return np.maximum(np.abs(own_ns - times_ns), running[(len(running) - 1) // 2] - times_ns)


def tidy(roster: Roster, since_ns: int, now_ns: int) -> None:
    """Retire what can no longer be predicted, drop the filters of visits that are over, and coast the rest."""
    tables = roster.tables
    filters, spare = tables.filters, tables.filters["track"] != NO_KEY
    rows = np.flatnonzero(spare | (filters["object"] != NO_KEY))
    spare[newest_filters(tables)] = spare[tables.links["filter"]] = False
    seen_ns = filters["seen_ns"][rows]
    unseen_ns = ages_ns(tables, filters["seen_by"][rows], seen_ns)
    gone = spare[rows] | (unseen_ns > RETIRE_NS) | ~np.isfinite(filters["mean"][rows, :ORBIT]).all(axis=1)
    another_day = (now_ns - seen_ns) // DAY_NS > np.maximum((since_ns - seen_ns) // DAY_NS, 0)
    for place in np.flatnonzero(another_day & ~gone & (unseen_ns > DAY_NS // 2)).tolist():
        track = filters[rows[place : place + 1]][0]
        predict(track, int(seen_ns[place] + unseen_ns[place]), 0.0)
        gone[place] = not position_sigmas(track["covariance"]) < USELESS_SHARE * math.hypot(
            *track["mean"][POSITION_XYZ]
        )
    for row in rows[gone].tolist():
        roster.remove_filter(row)
    bring_up_to_date(tables, rows[~gone & (np.abs(now_ns - seen_ns) <= RETIRE_NS)], now_ns)


def newest_filters(tables: Tables) -> Integers:
    """For each track, the row of the filter that saw it last, and not a copy of that which has seen nothing since."""
    filters, tracks = tables.filters, tables.filters["track"].copy()
    order = np.argsort(tracks)
    order = order[tracks[order] != NO_KEY]
    repeats = np.flatnonzero(np.diff(tracks[order]) == 0)
    rows = np.union1d(order[repeats], order[repeats + 1])  # few tracks have several
    rows = rows[np.lexsort((filters["time_ns"][rows], -filters["seen_ns"][rows], tracks[rows]))]
    tracks[rows[1:][np.diff(tracks[rows]) == 0]] = NO_KEY
    return np.flatnonzero(tracks)


def merge_duplicates(roster: Roster, since_ns: int, now_ns: int) -> None:
    """Make one of any two tracks that agree and were never in one frame. One must have been seen since `since_ns`."""
    filters, rows = roster.tables.filters, newest_filters(roster.tables)
    names, seen = filters["object"][rows], filters["seen_ns"][rows] >= since_ns
    ordered = np.sort(names)
    # In any such pair, one has no name of its own.
    doubtful = np.isin(names, np.unique(np.append(ordered[1:][np.diff(ordered) == 0], NO_KEY)))
    if not doubtful.any():
        return
    if not (doubtful & seen).any():
        rows, seen = rows[doubtful | seen], seen[doubtful | seen]
    positions = coasted_to(roster.tables, rows, now_ns)[:, POSITION_XYZ]
    near = _neighbours(positions[seen], np.zeros(seen.sum()), positions, np.full(len(rows), MERGE_REACH_M))
    if not len(pairs := np.array(list(near), np.int64)):
        return
    pairs = np.column_stack([rows[seen][pairs[:, 0]], rows[pairs[:, 1]]])
    pairs = np.unique(np.sort(pairs[pairs[:, 0] != pairs[:, 1]], axis=1), axis=0)
    alike = [
        pair
        for pair in pairs[~_known_apart(roster.tables, *pairs.T)].tolist()
        if _agree(filters[pair[0]], filters[pair[1]])
    ]
    partners = np.bincount(np.ravel(alike).astype(np.int64))
    for pair in alike:
        if partners[pair[0]] == partners[pair[1]] == 1:
            elder, younger = sorted(pair, key=lambda row: filters["number"][row])
            merge_filters(roster, elder, younger, now_ns)


def _known_apart(tables: Tables, one: Integers, other: Integers) -> np.ndarray:
    """Whether two tracks have different names or labels, or some sensor saw each after the other was born."""
    filters = tables.filters
    sensors = [
        np.where(filters["slot_seen_ns"][own] >= filters["born_ns"][rival, None], filters["slot_sensor"][own], NO_KEY)
        for own, rival in ((one, other), (other, one))
    ]
    together = ((sensors[0][:, :, None] == sensors[1][:, None, :]) & (sensors[0][:, :, None] != NO_KEY)).any(
        axis=(1, 2)
    )
    names = filters["object"][one], filters["object"][other]
    labelled = (filters["number"][one] == 0) & (filters["number"][other] == 0)
    return together | labelled | ((names[0] != names[1]) & (names[0] != NO_KEY) & (names[1] != NO_KEY))


def _agree(one: Record, other: Record) -> bool:
    older, newer = sorted((one.copy(), other), key=lambda track: track["time_ns"])
    older = older.copy()
    predict(older, newer["time_ns"], 0.0)
    cost = difference_cost(
        older["mean"][:ORBIT] - newer["mean"][:ORBIT],
        older["covariance"][:ORBIT, :ORBIT] + newer["covariance"][:ORBIT, :ORBIT],
    )
    return cost < -30.0


def difference_cost(difference: Floats, covariance: Floats) -> float:
    """Minus twice the log odds that two states are one object's and not strangers'; infinite if they disagree."""
    square = difference @ np.linalg.solve(covariance, difference)
    volume = np.linalg.slogdet(covariance)[1] - 2.0 * np.log(BROAD_SIGMAS).sum()
    return float(square + volume + 2.0 * math.log(NEIGHBOURS)) if square < SAME_SQUARE else math.inf


def merge_filters(roster: Roster, elder_row: int, younger_row: int, now_ns: int) -> None:
    """The fresher filter goes on, under the elder's id."""
    filters, links = roster.tables.filters, roster.tables.links
    kept_row, dropped_row = sorted((elder_row, younger_row), key=lambda row: (-filters["seen_ns"][row], row))
    elder, younger = filters[elder_row].copy(), filters[younger_row].copy()
    moved = (links["filter"] == dropped_row) & ~np.isin(links["sensor"], links["sensor"][links["filter"] == kept_row])
    links["filter"][moved] = kept_row
    for row in np.flatnonzero(np.isin(filters["track"], [elder["track"], younger["track"]])).tolist():
        if row != kept_row:
            roster.remove_filter(row)
    kept = filters[kept_row]
    kept["track"], kept["number"], kept["born_ns"] = elder["track"], elder["number"], elder["born_ns"]
    kept["object"] = elder["object"] or younger["object"]
    roster.findings.merges.append(Merge(now_ns, int(younger["track"]), int(elder["track"])))


def name_tracks(roster: Roster, catalog: Catalog, since_ns: int, now_ns: int) -> None:
    """Name each unnamed track, born since `since_ns`, that surely is an entry which no other track has."""
    filters, rows = roster.tables.filters, newest_filters(roster.tables)
    names = filters["object"][rows]
    rows = rows[(names == NO_KEY) & (filters["born_ns"][rows] >= since_ns)]
    if not len(rows):
        return
    (time_ns, entries), own = catalog.near(now_ns), places_of(filters, rows)
    slack_m = 5.0 * (own["along_m"] + own["speed_mps"] * np.abs(time_ns - own["time_ns"]) * 1e-9)
    listed = entries["state"][:, POSITION_XYZ], ENTRY_SIGMAS * entries["along_m"]
    found = _neighbours(coasted_to(roster.tables, rows, time_ns)[:, POSITION_XYZ], slack_m, *listed)
    near = [(int(rows[place]), entry) for place, entry in found if catalog.keys[entry] not in names]
    alike = []
    for row, entry in near:
        # A stale entry is a rival to a fresh one, which may be only a neighbour's.
        for stale in (False, True):
            if prior := catalog.prior(entry, int(filters["time_ns"][row]), stale):
                track = filters[row]
                cost = difference_cost(track["mean"][:ORBIT] - prior[0], track["covariance"][:ORBIT, :ORBIT] + prior[1])
                if (cost := cost - 2.0 * STALE_LOG_ODDS * stale) < 0.0:
                    alike.append(Likeness((row, entry), np.array([[cost]])))
                    break
    for (row, entry), _ in certain(alike):
        filters["object"][filters["track"] == filters["track"][row]] = catalog.keys[entry]
        roster.findings.names[catalog.keys[entry]] = catalog.entries[entry].object_id


def _neighbours(positions: Floats, slack_m: Floats, others: Floats, reaches_m: Floats) -> Iterator[tuple[int, int]]:
    """The indices of each position and of its nearest few among the others, within its slack plus their reach."""
    usable = np.flatnonzero(np.isfinite(others[:, 0]))
    if not len(usable):
        return
    order, reach_m = usable[np.argsort(others[usable, 0])], reaches_m[usable].max()
    others, reaches_m = others[order], reaches_m[order]
    slabs = np.searchsorted(others[:, 0], positions[:, :1] + np.outer(reach_m + slack_m, [-1.0, 1.0]))
    for index, (low, high) in enumerate(slabs.tolist()):
        offsets = others[low:high] - positions[index]
        squares = np.einsum("ni,ni->n", offsets, offsets)
        near = np.flatnonzero(squares < (reaches_m[low:high] + slack_m[index]) ** 2)
        yield from ((index, other) for other in order[low + near[np.argsort(squares[near])[:CHOICES]]].tolist())

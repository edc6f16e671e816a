"""What an operator's orders do to the roster."""

import numpy as np

from boresight.association.roster import Roster
from boresight.association.upkeep import merge_filters, newest_filters
from boresight.batches import AUTOMATIC_TRACK_PREFIX, label_of
from boresight.orders import Order
from boresight.records import NO_KEY, SECOND_NS, key_of

_SAME_BIRTH_NS = 60 * SECOND_NS


def birth_of(roster: Roster, track_id: str) -> int | None:
    """None for a labelled track, and for one that is no longer followed."""
    row = _row_of(roster, track_id)
    return int(roster.tables.filters["born_ns"][row]) if row and label_of(track_id) is None else None


def obey(roster: Roster, order: Order) -> bool:
    """False, with nothing done, if the order's track is not the one that it was given for."""
    born_ns = birth_of(roster, order.track_id)
    if (born_ns is None) != (order.born_ns is None) or abs((born_ns or 0) - (order.born_ns or 0)) > _SAME_BIRTH_NS:
        return False
    filters = roster.tables.filters
    own = np.flatnonzero(filters["track"] == key_of(order.track_id))
    if order.action == "retire":
        for row in own.tolist():
            roster.remove_filter(row)
    elif order.object_id and born_ns is not None:
        filters["object"][own], roster.findings.names[key_of(order.object_id)] = (
            key_of(order.object_id),
            order.object_id,
        )
    elif order.into and len(own):
        _merge(roster, _row_of(roster, order.track_id), order.into, order.time_ns)
    return True


def _merge(roster: Roster, row: int, into: str, now_ns: int) -> None:
    filters, other, label = roster.tables.filters, _row_of(roster, into), label_of(into)
    roster.findings.names |= {key_of(name): name for name in (into, label) if name}
    if other:
        merge_filters(roster, other, row, now_ns)
    else:
        roster.hand_to_label(row, key_of(into), key_of(label) if label else NO_KEY, now_ns)
        if not label:
            filters["number"][filters["track"] == key_of(into)] = int(into.removeprefix(AUTOMATIC_TRACK_PREFIX))
    roster.findings.merges.pop()  # the order has an event of its own


def _row_of(roster: Roster, track_id: str) -> int:
    """Of the track's newest filter; 0 if it has none."""
    rows = newest_filters(roster.tables)
    return int(rows[roster.tables.filters["track"][rows] == key_of(track_id)].sum())

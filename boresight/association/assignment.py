"""Sparse one-to-one assignment, and the sorting that keeps it sparse."""

import numpy as np

from boresight.arrays import Floats, Integers, Records
from boresight.compiled import compiled

CERTAIN = 6.0
"""The log odds by which a match must beat every other explanation: 400 to 1."""
CHOICES = 16
SMALLEST_BID = 0.01

BIDDER = np.dtype([
    ("count", "i8"),
    ("choices", "i8", CHOICES),
    ("gains", "f8", CHOICES),
    ("won", "i8"),  # index into `choices`, or -1
])  # fmt: skip


@compiled
def assign(bidders: Records, count: int, owners: Integers, prices: Floats) -> None:
    """Give each of the first `count` bidders at most one of its choices, for the greatest total gain.

    This is Bertsekas's auction; the total is within SMALLEST_BID a bidder of the best. `owners` is filled with each
    item's bidder, or -1. An uncontested item costs one bid, so the work grows with the bidders, not their square.
    """
    for row in range(count):
        for choice in range(bidders[row]["count"]):
            item = bidders[row]["choices"][choice]
            owners[item], prices[item] = -1, 0.0
    for newcomer in range(count):
        row = newcomer
        while row >= 0:
            bidder, best, second = bidders[row], 0.0, 0.0
            bidder["won"] = -1
            for choice in range(bidder["count"]):
                value = bidder["gains"][choice] - prices[bidder["choices"][choice]]
                if value > best:
                    bidder["won"], best, second = choice, value, best
                elif value > second:
                    second = value
            if bidder["won"] < 0:
                break
            item = bidder["choices"][bidder["won"]]
            prices[item] += best - second + SMALLEST_BID
            row, owners[item] = owners[item], row


@compiled
def sort_by(keys: Floats, order: Integers, count: int) -> None:
    """Sort the first `count` keys in place, and fill `order` with where each came from. Shell's method."""
    for index in range(count):
        order[index] = index
    gap = count
    while gap > 1:
        gap = max(gap * 5 // 11, 1)
        for index in range(gap, count):
            key, origin, place = keys[index], order[index], index
            while place >= gap and keys[place - gap] > key:
                keys[place], order[place] = keys[place - gap], order[place - gap]
                place -= gap
            keys[place], order[place] = key, origin


@compiled
def first_above(keys: Floats, count: int, least: float) -> int:
    """The place of the first sorted key that is not below `least`."""
    low, high = 0, count
    while low < high:
        middle = (low + high) // 2
        if keys[middle] < least:
            low = middle + 1
        else:
            high = middle
    return low

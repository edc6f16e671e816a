"""Labels that a sensor gets wrong."""

import numpy as np

from boresight.arrays import Floats, Integers
from boresight.records import NO_KEY


def mislabelled(
    labels: Integers, frames: Integers, shares: Floats, names: Integers, random: np.random.Generator
) -> Integers:
    """Spoil each label with the chance in `shares`. `frames` is sorted, and `names` are the keys of all labels in use.

    The label moves to another detection of its frame, or gives way to another object's; with neither, it is lost.
    """
    labels, exposed = labels.copy(), np.flatnonzero((labels != NO_KEY) & (shares > 0.0))
    for wrong in exposed[random.random(len(exposed)) < shares[exposed]]:
        beside = np.arange(*np.searchsorted(frames, [frames[wrong], frames[wrong] + 1]))
        beside, others = beside[beside != wrong], names[names != labels[wrong]]
        if len(beside) and (not len(others) or random.random() < 0.5):
            other = random.choice(beside)
            labels[[wrong, other]] = labels[[other, wrong]]
        else:
            labels[wrong] = random.choice(others) if len(others) else NO_KEY
    return labels

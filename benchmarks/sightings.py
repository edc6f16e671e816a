"""Simulated scenes as the calibrate stage passes them to the track stage."""

from typing import Any

import numpy as np

from boresight.arrays import Records, join
from boresight.batches import Messages, Sightings
from boresight.pipeline.stages.calibrate import CalibrateStage
from boresight.settings import Settings
from boresight.simulation.satellite import batches, simulate
from boresight.simulation.truth import Truth


def calibrated(scenario: str, changes: dict[str, Any]) -> tuple[Sightings, Records, Truth]:
    """A scenario's labelled sightings in time order, its BIAS_ROWs, and the truth."""
    stage, parts, truths = CalibrateStage(Settings(), {}), [], []
    for messages, stretch in batches(simulate(scenario, changes)):
        parts.append(stage.work(messages))
        truths.append(stretch.truth)
    parts.append(stage.work(Messages(), flush=True))
    names = {key: name for found, _, _ in parts for key, name in found.names.items()}
    sightings = join([found.sightings for found, _, _ in parts])
    sightings = sightings.take(np.argsort(sightings["time_ns"], kind="stable"))
    batch = Sightings(sightings, join([found.cues for found, _, _ in parts]), names)
    return batch, join([results.biases for _, _, results in parts]), Truth.joined(truths)

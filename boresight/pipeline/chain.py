"""The three stages, one after another in one process. The associate stage works its own searches."""

import os
from collections.abc import Iterable
from dataclasses import dataclass

from boresight.arrays import join
from boresight.association.catalog import Entry
from boresight.batches import Checkpoint, Messages, Results, Sightings
from boresight.orders import Order
from boresight.pipeline.stages.associate import AssociateStage
from boresight.pipeline.stages.calibrate import CalibrateStage
from boresight.pipeline.stages.track import TrackStage
from boresight.settings import Settings

MOST_THREADS = 3  # a third of the track stage is Python, which only one can run


@dataclass(frozen=True)
class Sighted:
    calibrated: Results
    associated: Results
    sightings: Sightings


@dataclass(frozen=True)
class Step:
    results: tuple[Results, Results, Results]
    """Of the calibrate, associate and track stages."""
    sightings: Sightings
    """What the track stage was given."""


class Chain:
    calibrate_stage = CalibrateStage

    def __init__(
        self, settings: Settings, elements: Iterable[Entry] | None = None, track_checkpoint: Checkpoint | None = None
    ) -> None:
        self._checkpoints: tuple[Checkpoint, ...] = {}, {}, {} if track_checkpoint is None else track_checkpoint
        self._elements = elements
        self.orders: list[Order] = []
        """To be obeyed before the next batch."""
        self.busy_tracks = 0
        """How many the last batch had sightings for."""
        self.restart(settings)

    def restart(self, settings: Settings) -> None:
        """Carry on from the stages' checkpoints, as workers with other settings would."""
        self._calibrate = self.calibrate_stage(settings, self._checkpoints[0])
        self._associate = AssociateStage(settings, self._checkpoints[1])
        self._track = TrackStage(
            settings, self._checkpoints[2], min(os.cpu_count() or 1, MOST_THREADS), self._checkpoints[2]
        )
        if self._elements is not None:
            self.set_catalog(self._elements)

    def set_catalog(self, elements: Iterable[Entry]) -> None:
        self._elements = elements
        self._associate.set_catalog(elements)

    def work(self, messages: Messages, flush: bool = False) -> Step:
        return self.track(self.sight(messages, flush))

    def sight(self, messages: Messages, flush: bool) -> Sighted:
        """The stages before tracking. They share nothing with it, so they may run on another thread, a batch ahead."""
        sightings, unlabelled, calibrated = self._calibrate.work(messages, flush)
        orders, self.orders = self.orders, []
        found, associated = self._associate.work(unlabelled, caught_up=True, flush=flush, orders=orders)
        if len(found.sightings) or len(found.cues):
            both = join([sightings.sightings, found.sightings]), join([sightings.cues, found.cues])
            sightings = Sightings(*both, sightings.names | found.names)
        self.busy_tracks = len(set(sightings.sightings["track"].tolist()))
        return Sighted(calibrated, associated, sightings)

    def track(self, sighted: Sighted) -> Step:
        return Step((sighted.calibrated, sighted.associated, self._track.work(sighted.sightings)), sighted.sightings)

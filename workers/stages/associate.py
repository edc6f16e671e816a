"""Turns unlabelled detections into sightings of tracks."""

from typing import Any

from schemas.batches import Results, Shelf, Sightings, Unlabelled
from schemas.settings import Settings


class AssociateStage:
    """Placeholder, so that the other stages can be wired up: it takes every detection for noise."""

    def __init__(self, settings: Settings, shelf: Shelf) -> None:
        self._settings, self._shelf = settings, shelf

    def set_catalog(self, elements: Any) -> None:
        self._elements = elements

    def work(self, batch: Unlabelled, caught_up: bool, flush: bool = False) -> tuple[Sightings, Results]:
        return Sightings(), Results()

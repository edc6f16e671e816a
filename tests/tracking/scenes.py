"""Simulated sightings with their truth, for the track stage."""

import ast
from dataclasses import dataclass
from functools import cache

import numpy as np

from benchmarks.sightings import calibrated
from boresight.batches import Sightings
from boresight.pipeline.stages.track import TrackStage
from boresight.settings import Filter, Settings
from boresight.simulation.scoring import TrueStates, normalised_squares
from boresight.simulation.truth import Truth


@dataclass
class Scene:
    batch: Sightings
    biases: np.ndarray
    truth: Truth

    @property
    def sightings(self):
        return self.batch.sightings

    def seconds(self, rows):
        return (rows["time_ns"] - self.sightings["time_ns"].min()) * 1e-9

    def with_sightings(self, sightings, cues=None):
        return Sightings(sightings, self.batch.cues if cues is None else cues, self.batch.names)

    def track(self, sightings=None, filter="ekf"):
        batch = self.batch if sightings is None else self.with_sightings(sightings)
        return TrackStage(Settings(Filter(filter)), {}).work(batch)

    def errors(self, rows, after_s=0.0):
        """Each row's distance from the truth, and its NEES."""
        rows = rows[self.seconds(rows) >= after_s]
        errors = rows["state"] - TrueStates(self.truth).at(rows["object"], rows["time_ns"])
        known = np.isfinite(errors[:, 0])
        return np.linalg.norm(errors[known, :3], axis=1), normalised_squares(errors[known], rows["covariance"][known])


def scene(name="pair", **changes):
    """Settings are given with `__` for the dots."""
    return _scene(name, repr(changes))


@cache
def _scene(name, changes):
    changes = {key.replace("__", "."): value for key, value in ast.literal_eval(changes).items()}
    return Scene(*calibrated(name, {"groups": 1, "gravity_degree": 30} | changes))


def events(results, kind):
    return [event for event in results.events if event["kind"] == kind]

"""One simulated run through the real stages, kept beside its truth."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.transform import Rotation

from boresight.arrays import Floats, Integers, Records, join
from boresight.batches import Messages
from boresight.bias.estimates import refine
from boresight.formats.elements import parse_elements
from boresight.pipeline.chain import Chain
from boresight.settings import Settings
from boresight.simulation.satellite import batches, simulate
from boresight.simulation.scenario import Scenario
from boresight.simulation.simulator import Simulation, Stretch
from boresight.simulation.truth import Truth

_SILENT = {"noise_rad": 1e-10, "jitter_rad": 0.0}


@dataclass(frozen=True)
class Flight:
    scenario: Scenario
    simulation: Simulation
    messages: list[Messages]
    stretches: list[Stretch]

    @classmethod
    def of(cls, scenario: Scenario, *, silent: bool = False) -> "Flight":
        """A silent flight has no noise or jitter, so that one geometry can serve many runs: see `with_noise`."""
        simulation = simulate(scenario, {"sensors": _SILENT} if silent else None)
        made = list(batches(simulation))
        return cls(scenario, simulation, [messages for messages, _ in made], [stretch for _, stretch in made])

    def with_noise(self, random: np.random.Generator) -> tuple[list[Messages], Floats]:
        """A silent flight's messages with the scenario's noise and jitter, and the angles (detections, 2) added."""
        cameras, owners = self.scenario.sensors, self.detection_frames()
        jitter = random.normal(0.0, cameras.jitter_rad, (owners.max(initial=0) + 1, 2))
        errors = random.normal(0.0, cameras.noise_rad, (len(owners), 2)) + jitter[owners]
        declared, noisy = {name: getattr(cameras, name) for name in _SILENT}, []
        ends = np.cumsum([len(batch.detections) for batch in self.messages])
        for batch, added in zip(self.messages, np.split(errors, ends[:-1]), strict=True):
            detections = batch.detections.copy()
            for axis, name in enumerate(("x_px", "y_px")):
                detections[name] += self.simulation.cameras.focal_px[0] * added[:, axis]
            sensors = [(origin, sensor.model_copy(update=declared)) for origin, sensor in batch.others]
            noisy.append(replace(batch, detections=detections, others=sensors))
        return noisy, errors

    @property
    def truth(self) -> Truth:
        return Truth.joined(stretch.truth for stretch in self.stretches)

    def column(self, name: str) -> np.ndarray:
        """A field of `Stretch` over the whole run."""
        return np.concatenate([getattr(stretch, name) for stretch in self.stretches])

    def detection_frames(self) -> Integers:
        """The frame of each detection."""
        counts = self.column("frames")["detection_count"]
        return np.repeat(np.arange(len(counts)), counts)


def run_stages(messages: Iterable[Messages], settings: Settings, catalog: str = "") -> tuple[Records, Records]:
    """The fused TRACK_ROWs and the BIAS_ROWs that `process` would write."""
    chain = Chain(settings, parse_elements(catalog.encode(), "catalog") if catalog else None)
    steps = [*(chain.work(batch) for batch in messages), chain.work(Messages(), flush=True)]
    results = [part for step in steps for part in step.results]
    tracks, bias_estimates = results[0].tracks, results[0].bias_estimates
    for part in results[1:]:
        for track, time_ns in part.revisions.items():
            tracks = tracks[(tracks["track"] != track) | (tracks["time_ns"] < time_ns)]
            bias_estimates = bias_estimates[(bias_estimates["track"] != track) | (bias_estimates["time_ns"] < time_ns)]
        tracks, bias_estimates = join([tracks, part.tracks]), join([bias_estimates, part.bias_estimates])
    biases = join([part.biases for part in results]).copy()
    for sensor in np.unique(bias_estimates["sensor"]):
        own = biases["sensor"] == sensor
        biases[own] = refine(biases[own], bias_estimates[bias_estimates["sensor"] == sensor])
    return tracks, biases


def camera_axes(flight: Flight, sensor: int, frames: Records) -> Floats:
    if not len(frames):
        return np.empty((0, 3, 3))
    mount = Rotation.from_quat(list(flight.simulation.sensor_messages()[sensor]["mount"].values()), scalar_first=True)
    gimbal = Rotation.from_euler("YX", frames["gimbal"] * [1, -1])
    return (Rotation.from_quat(frames["attitude"], scalar_first=True) * mount * gimbal).as_matrix()


def draw_seed(random: np.random.Generator) -> int:
    return int(random.integers(2**31))

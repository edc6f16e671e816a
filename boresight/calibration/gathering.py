"""Messages as the arrays that a batch calibration takes. They go through the same stages as in `process`."""

import math
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from boresight.arrays import Records
from boresight.astro.constants import EARTH_SPIN_RADPS
from boresight.batches import Messages, SetAside, Unlabelled
from boresight.bias.batch import SensorPrior
from boresight.bias.batch_model import ANGLES
from boresight.messages import Sensor
from boresight.pipeline.stages.calibrate import CalibrateStage
from boresight.records import FRAME, NO_KEY, SIGHTING, key_of
from boresight.sensors.camera import thermal_sigma
from boresight.sensors.kinds import describe
from boresight.sensors.states import RANGE_BIAS
from boresight.settings import LONGEST_WAIT_S, Settings
from boresight.stars.information import VALUE

# Nothing is waiting for the answer, so a frame is not turned away for being late.
_SETTINGS = Settings(max_lateness_s=LONGEST_WAIT_S)


@dataclass
class Gathered:
    sightings: Records = field(default_factory=lambda: np.empty(0, SIGHTING))
    star_frames: Records = field(default_factory=lambda: np.empty(0, FRAME))
    sensors: dict[int, Sensor] = field(default_factory=dict)
    """The last description of each."""
    redescribed: set[int] = field(default_factory=set)
    thermal_periods_s: dict[int, float] = field(default_factory=dict)
    """As the star filter last had them."""
    lenses: dict[str, dict[str, Any]] = field(default_factory=dict)
    """Likewise, by `sensor_id`."""
    names: dict[int, str] = field(default_factory=dict)
    counts: Counter[str] = field(default_factory=Counter)

    def priors(self) -> dict[int, SensorPrior]:
        return {key: _prior(sensor, self.thermal_periods_s.get(key)) for key, sensor in self.sensors.items()}


def gather(
    batches: Iterable[tuple[Messages, list[SetAside]]], on_refusal: Callable[[SetAside], None], *, link: bool
) -> Gathered:
    """With `link`, unlabelled detections are linked into objects, and the rest dropped. Without, all are kept."""
    stage, found = CalibrateStage(_SETTINGS, {}, keep_all_frames=True), Gathered()
    sightings, star_frames, strays = [found.sightings], [found.star_frames], []

    def work(messages: Messages, refused: list[SetAside], flush: bool) -> None:
        labelled, unlabelled, results = stage.work(messages, flush)
        sightings.append(labelled.sightings)
        star_frames.append(_with_star_information(unlabelled.frames[unlabelled.frames["star_rows"] > 0]))
        strays.append(_with_detections(unlabelled))
        found.names |= labelled.names
        found.counts.update(results.counts)
        found.counts.update(refusal.count for refusal in refused)
        found.lenses |= {name: lens for name, report in results.sensors.items() if (lens := report["health"]["lens"])}
        rows = results.biases
        found.thermal_periods_s |= zip(rows["sensor"].tolist(), rows["thermal_period"].tolist(), strict=True)
        for _, message in messages.others:
            if isinstance(message, Sensor):
                key = key_of(message.sensor_id)
                if found.sensors.get(key, message) != message:
                    found.redescribed.add(key)
                found.sensors[key], found.names[key] = message, message.sensor_id
        for refusal in sorted([*refused, *results.set_aside], key=lambda refusal: refusal.origin):
            on_refusal(refusal)

    for messages, refused in batches:
        work(messages, refused, False)
    work(Messages(), [], True)
    if any(len(batch.detections) for batch in strays):
        sightings += _linked(strays, found.names) if link else map(_as_sightings, strays)
    found.sightings, found.star_frames = np.concatenate(sightings), np.concatenate(star_frames)
    return found


def _with_star_information(frames: Records) -> Records:
    """What the stars say of the three angles, given the lens that was found. The jitter is in that already."""
    angles, misses = frames["star_root"][:, :, ANGLES].astype(float), frames["star_root"][:, :, VALUE]
    frames["star_information"], frames["jitter"] = angles.swapaxes(1, 2) @ angles, 0.0
    values = misses + np.einsum("nra,na->nr", angles, frames["bias"][:, ANGLES])
    frames["star_vector"] = np.einsum("nra,nr->na", angles, values)
    return frames


def _with_detections(batch: Unlabelled) -> Unlabelled:
    detections = batch.detections.copy()
    frames, detections["frame"] = np.unique(detections["frame"], return_inverse=True)
    return Unlabelled(batch.frames[frames], detections, batch.cues, batch.progress, batch.names)


def _as_sightings(batch: Unlabelled) -> Records:
    sightings = np.zeros(len(batch.detections), SIGHTING)
    sightings["ray"] = batch.detections["ray"]
    for name in FRAME.names or ():
        sightings[name] = batch.frames[name][batch.detections["frame"]]
    return sightings


def _linked(batches: list[Unlabelled], names: dict[int, str]) -> list[Records]:
    from boresight.pipeline.stages.associate import AssociateStage

    stage, linked = AssociateStage(Settings(), {}), []
    for batch in batches:
        found, _ = stage.work(batch, caught_up=True, flush=batch is batches[-1])
        sightings = found.sightings.copy()
        sightings["object"] = np.where(sightings["object"] == NO_KEY, sightings["track"], sightings["object"])
        linked.append(sightings)
        names |= found.names
    return linked


def _prior(sensor: Sensor, thermal_period_s: float | None) -> SensorPrior:
    sigma, known = sensor.bias_sigma_rad, sensor.known_bias
    if sensor.sends_echoes:
        sigma *= sensor.kind == "radar"
        return SensorPrior(
            angle_sigmas_rad=(sigma, sigma, float(describe(sensor)["layout"]["sigma"][0, RANGE_BIAS])),
            clock_sigma_s=sensor.clock_sigma_s,
            angles_rad=(known.azimuth_rad, known.elevation_rad, known.range_m),
            clock_s=sensor.known_clock_s,
        )
    # A telescope reports directions and no image, so it has no roll.
    return SensorPrior(
        angle_sigmas_rad=(sigma, sigma, 0.0 if sensor.kind == "telescope" else sigma),
        clock_sigma_s=sensor.clock_sigma_s,
        thermal_sigma_rad=thermal_sigma(sensor),
        thermal_period_s=thermal_period_s or math.tau / EARTH_SPIN_RADPS,
        angles_rad=(known.azimuth_rad, known.elevation_rad, known.roll_rad),
        clock_s=sensor.known_clock_s,
        mount_sigma_rad=sensor.mount_sigma_rad * (sensor.kind == "camera"),
    )

"""A simulation's frames as FITS images, with the mappings that read them.

Each source is drawn where its centroid lies, noise and all, so what a track loses is lost in reading the image.
"""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import orjson
from scipy.special import erf

from boresight.arrays import Floats, Records
from boresight.astro.time import format_time
from boresight.files.writing import json_lines
from boresight.formats.image_kinds import MAPPING_FILE
from boresight.images import require_libraries
from boresight.records import NO_KEY
from boresight.simulation.randomness import stream
from boresight.simulation.scenario import Images
from boresight.simulation.sky import HOT_PIXEL

if TYPE_CHECKING:
    from boresight.simulation.simulator import Simulation, Stretch

IMAGES_FOLDER = "images"
_FULL_WELL, _PEDESTAL = 65_535, 200.0
_MOST_STEPS = 4000
_HEADER_KEYS = """
[header]
time = "DATE-OBS"
time_at = "start"
exposure = "EXPTIME"
object_id = "OBJECT"
attitude = { w = "QW", x = "QX", y = "QY", z = "QZ" }
gimbal = { azimuth_rad = "AZIMUTH", elevation_rad = "ELEVAT" }
position = ["POS_X", "POS_Y", "POS_Z"]
velocity = ["VEL_X", "VEL_Y", "VEL_Z"]
"""


def draw(size: tuple[int, int], places: Floats, motions: Floats, counts: Floats, blur_px: float) -> Floats:
    """Sources that move evenly by `motions` (n, 2) about `places`, under a Gaussian blur summed over each pixel."""
    light, reach = np.zeros(size[::-1]), 5.0 * blur_px + 1.0
    for place, motion, count in zip(places, motions, counts, strict=True):
        steps = min(math.ceil(2.0 * math.hypot(*motion) / blur_px) + 1, _MOST_STEPS)
        path = place + ((np.arange(steps) + 0.5) / steps - 0.5)[:, None] * motion
        low, high = (ends.clip(0, size).astype(int) for ends in (path.min(0) - reach, path.max(0) + reach + 1))
        x, y = (
            0.5 * np.diff(erf((np.arange(low[axis], high[axis] + 1) - 0.5 - path[:, [axis]]) / (2**0.5 * blur_px)))
            for axis in range(2)
        )
        light[low[1] : high[1], low[0] : high[0]] += count / steps * y.T @ x
    return light


def read_out(light: Floats, settings: Images, random: np.random.Generator) -> np.ndarray:
    """With the sky, cosmic rays, the photons' own noise, and saturation."""
    light = light + settings.sky_counts
    for _ in range(random.poisson(settings.cosmic_rays)):
        turn, along = random.uniform(0.0, math.tau), np.arange(random.integers(1, 12))[:, None]
        track = (random.random(2) * light.shape + along * [math.sin(turn), math.cos(turn)]).astype(int) % light.shape
        light[track[:, 0], track[:, 1]] += random.uniform(500.0, 5000.0)
    noisy = light + _PEDESTAL + np.sqrt(light) * random.standard_normal(light.shape, np.float32)
    return np.rint(noisy).clip(0, _FULL_WELL).astype(np.uint16)


class ImageWriter:
    """Writes a folder for each camera, and the messages that images cannot hold: cues, and those from the ground."""

    def __init__(self, simulation: "Simulation", settings: Images, folder: Path) -> None:
        require_libraries()
        self._simulation, self._settings, self._folder = simulation, settings, folder / IMAGES_FOLDER
        self._random, self._counts = stream(simulation.scenario.seed, "images"), dict[str, int]()
        for earlier in self._folder.glob("sat-*/frame-*.fits"):
            earlier.unlink()
        for message in simulation.cameras.messages():
            (self._folder / message["sensor_id"]).mkdir(parents=True, exist_ok=True)
            fields = "".join(f"{name} = {_toml(value)}\n" for name, value in message.items() if name != "type")
            mapping = f'steady = "{settings.steady}"\nzero_point = {settings.zero_point}\n\n[sensor]\n{fields}'
            mapping += _HEADER_KEYS
            (self._folder / message["sensor_id"] / MAPPING_FILE).write_text(mapping, encoding="utf-8")
        self._others = self._folder / "others.jsonl"
        self._others.unlink(missing_ok=True)
        self._append(simulation.sensor_messages()[len(simulation.cameras.ids) :] + simulation.cue_messages())

    def write(self, stretch: "Stretch") -> None:
        from astropy.io import fits

        self._append([message for _, message in stretch.reports])
        for frame, sensor in zip(stretch.frames, stretch.sensors.tolist(), strict=True):
            own = slice(frame["first_detection"], frame["first_detection"] + frame["detection_count"])
            pixels = self._pixels(sensor, stretch.detections[own], stretch.sources[own], stretch.drifts[own])
            name = self._simulation.cameras.ids[sensor]
            self._counts[name] = self._counts.get(name, 0) + 1
            header = fits.Header(self._cards(frame, stretch.detections[own]))
            fits.PrimaryHDU(pixels, header).writeto(self._folder / name / f"frame-{self._counts[name]:06}.fits")

    def _pixels(self, sensor: int, detections: Records, sources: np.ndarray, drifts: Floats) -> np.ndarray:
        settings, camera, hot = self._settings, self._simulation.cameras.settings[sensor], sources == HOT_PIXEL
        size, places = (camera.width_px, camera.height_px), np.column_stack([detections["x_px"], detections["y_px"]])
        magnitudes = np.nan_to_num(detections["magnitude"], nan=camera.limiting_magnitude)
        counts = settings.exposure_s * 10.0 ** (0.4 * (settings.zero_point - magnitudes))
        light = draw(size, places[~hot], settings.exposure_s * drifts[~hot], counts[~hot], settings.blur_px)
        columns, rows = np.rint(places[hot]).astype(int).T
        light[rows, columns] += counts[hot]
        return read_out(light, settings, self._random)

    def _cards(self, frame: Any, detections: Records) -> dict[str, Any]:
        exposure_s, labels = self._settings.exposure_s, detections["object"][detections["object"] != NO_KEY]
        keys = "QW QX QY QZ AZIMUTH ELEVAT POS_X POS_Y POS_Z VEL_X VEL_Y VEL_Z"
        values = np.concatenate([frame[name] for name in ("attitude", "gimbal", "position", "velocity")])
        return {
            "DATE-OBS": format_time(int(frame["time_ns"]) - round(0.5e9 * exposure_s)).removesuffix("Z"),
            "EXPTIME": exposure_s,
            "OBJECT": self._simulation.names[labels[0]] if len(labels) == 1 else "",
            **dict(zip(keys.split(), values.tolist(), strict=True)),
        }

    def _append(self, messages: list[dict[str, Any]]) -> None:
        if messages:
            with self._others.open("ab") as file:
                file.write(json_lines(messages))


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{name} = {_toml(part)}" for name, part in value.items()) + " }"
    return orjson.dumps(value).decode()

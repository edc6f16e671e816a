"""From light to centroids: noise, wild centroids, a soft magnitude limit, misses, false detections and hot pixels."""

from typing import NamedTuple

import numpy as np

from boresight.arrays import Floats, Integers
from boresight.simulation.cameras import Cameras, Exposures, spread_out
from boresight.simulation.randomness import stream
from boresight.simulation.sky import FALSE_DETECTION, HOT_PIXEL, Light

_CLUTTER_MAGNITUDES = (-2.5, 0.0)  # from the camera's limit
_HOT_PIXEL_NOISE_PX = 0.05


class Centroids(NamedTuple):
    frames: Integers
    sources: Integers
    pixels: Floats
    magnitudes: Floats


class Detector:
    def __init__(self, cameras: Cameras, seed: int) -> None:
        self._cameras = cameras
        self._random = {
            subject: stream(seed, subject) for subject in ("objects seen", "stars seen", "clutter", "order", "wild")
        }
        self._hot_counts = cameras.column("hot_pixels")
        self._first_hot = np.cumsum(self._hot_counts) - self._hot_counts
        pixels, self._hot_magnitudes = self._scatter(spread_out(self._hot_counts)[0], stream(seed, "hot pixels"))
        self._hot_pixels = np.rint(pixels)

    def read_out(self, exposures: Exposures, objects: Light, stars: Light) -> Centroids:
        """In the order of their frames, and shuffled within each, so that a detection's place says nothing."""
        parts = (
            self._detect(exposures, objects, self._random["objects seen"]),
            self._detect(exposures, stars, self._random["stars seen"]),
            self._false_detections(exposures),
            self._hot(exposures),
        )
        frames, sources, pixels, magnitudes = (np.concatenate(column) for column in zip(*parts, strict=True))
        magnitudes[~self._cameras.column("reports_magnitudes")[exposures.sensors[frames]]] = np.nan
        order = np.lexsort((self._random["order"].random(len(frames)), frames))
        return Centroids(frames[order], sources[order], pixels[order].round(5), magnitudes[order].round(2))

    def _detect(self, exposures: Exposures, light: Light, random: np.random.Generator) -> Centroids:
        cameras, sensors = self._cameras, exposures.sensors[light.frames]
        noises_px = cameras.column("noise_rad") * cameras.column("errors.noise_factor") * cameras.focal_px
        pixels = cameras.pixels(exposures, light.frames, light.directions)
        pixels += noises_px[sensors, None] * random.normal(size=pixels.shape)
        wild = self._random["wild"].random(len(sensors)) < cameras.column("errors.wild_share")[sensors]
        throws_px = cameras.column("errors.wild_px")[sensors[wild], None]
        pixels[wild] += throws_px * self._random["wild"].normal(size=(len(throws_px), 2))
        magnitudes = light.magnitudes + cameras.column("magnitude_noise")[sensors] * random.normal(size=len(sensors))
        seen = ((pixels >= -0.5) & (pixels <= cameras.size_px[sensors] - 0.5)).all(axis=1)
        seen &= (light.sources >= 0) | (magnitudes <= cameras.column("limiting_magnitude")[sensors])
        seen &= random.random(len(sensors)) >= cameras.column("missed_share")[sensors]
        return Centroids(light.frames[seen], light.sources[seen], pixels[seen], magnitudes[seen])

    def _false_detections(self, exposures: Exposures) -> Centroids:
        random = self._random["clutter"]
        frames, _ = spread_out(random.poisson(self._cameras.column("false_detections")[exposures.sensors]))
        return Centroids(
            frames, np.full(len(frames), FALSE_DETECTION), *self._scatter(exposures.sensors[frames], random)
        )

    def _hot(self, exposures: Exposures) -> Centroids:
        frames, within = spread_out(self._hot_counts[exposures.sensors])
        sensors = exposures.sensors[frames]
        which, noise = self._first_hot[sensors] + within, self._random["clutter"].normal(size=(len(frames), 3))
        magnitudes = self._hot_magnitudes[which] + self._cameras.column("magnitude_noise")[sensors] * noise[:, 2]
        pixels = self._hot_pixels[which] + _HOT_PIXEL_NOISE_PX * noise[:, :2]
        return Centroids(frames, np.full(len(frames), HOT_PIXEL), pixels, magnitudes)

    def _scatter(self, sensors: Integers, random: np.random.Generator) -> tuple[Floats, Floats]:
        pixels = random.random((len(sensors), 2)) * (self._cameras.size_px[sensors] - 1.0)
        limits = self._cameras.column("limiting_magnitude")[sensors]
        return pixels, limits + random.uniform(*_CLUTTER_MAGNITUDES, len(sensors))

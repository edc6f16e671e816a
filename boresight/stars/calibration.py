"""Raw frames in, star-corrected frames and bias rows out: the front door of star matching."""

import math
from dataclasses import dataclass

import numpy as np

from boresight.arrays import Floats, Integers, Record, Records
from boresight.astro.camera import camera_to_gcrf, pixel_to_ray, quaternion_of
from boresight.astro.environment import Environment
from boresight.astro.vectors import matrix_of, rotate
from boresight.bias.filter import copy_estimate, factor, predict
from boresight.bias.model import FREQUENCY
from boresight.compiled import compiled
from boresight.records import BIAS_ROW, BIAS_STATES, FRAME, NO_KEY
from boresight.stars.candidates import OWN, strongest
from boresight.stars.index import StarIndex
from boresight.stars.layouts import (
    ACQUIRING,
    FIT,
    LOST,
    MAX_CANDIDATES,
    MAX_STARS,
    NEWS,
    SCENE,
    SPOT,
    STAR,
)
from boresight.stars.locking import age_sensor, measured_angles, take_stars
from boresight.stars.observer import barycentric_states
from boresight.stars.scene import expect_stars, learn_sky, mark_fixed_spots
from boresight.stars.starting import start_sensor, starts_again


@dataclass(frozen=True)
class Calibrated:
    frames: Records
    """A `FRAME` for each raw frame."""
    biases: Records
    """A `BIAS_ROW` for each."""
    news: Records
    """A `NEWS` for each."""
    rays: Floats
    """For each detection of those frames, its measured unit vector in the camera frame."""
    star_numbers: Integers
    """For each such detection, its Hipparcos number, or 0."""


class Calibrator:
    """Holds the catalog and scratch space, and nothing of any sensor."""

    def __init__(self, index: StarIndex, environment: Environment) -> None:
        self._index, self._environment = index, environment
        self._scene, self._stars = np.zeros(1, SCENE), np.zeros(MAX_STARS, STAR)
        self._fits = np.zeros(MAX_CANDIDATES + 1, FIT)

    def calibrate(
        self,
        raw: Records,
        detections: Records,
        cameras: Records,
        owners: Integers,
        sensors: Records,
        candidates: Records,
    ) -> Calibrated:
        """Work `raw` frames, each sensor's together and in time order. `cameras` has a `CAMERA` for each.

        `owners` gives each frame's row in `sensors` and in `candidates`, which are both updated in place.
        """
        done = Calibrated(
            np.zeros(len(raw), FRAME),
            np.zeros(len(raw), BIAS_ROW),
            np.zeros(len(raw), NEWS),
            np.zeros((len(detections), 3)),
            np.zeros(len(detections), np.int64),
        )
        if not len(raw):
            return done
        observers = barycentric_states(raw["time_ns"], raw["position"], raw["velocity"], self._environment)
        spots = np.zeros(raw["detection_count"].max(), SPOT)
        _place_cameras(raw, cameras, done.frames)
        first = 0
        while first < len(raw):  # the kernel hands back each frame at which a filter has to start
            if starts_again(sensors[owners[first]], cameras[first], raw["time_ns"][first]):
                start_sensor(
                    sensors[owners[first]], candidates[owners[first]], cameras[first], raw[first], done.news[first]
                )
            first = _calibrate_frames(
                first,
                (raw, detections, cameras, observers, owners),
                (sensors, candidates),
                (self._index.entries, self._index.cell_starts),
                (self._scene, self._stars, spots, self._fits),
                (done.frames, done.biases, done.news, done.rays, done.star_numbers),
            )
        return done


@compiled
def _place_cameras(raw: Records, cameras: Records, frames: Records) -> None:
    """Fill all of each frame that does not depend on the stars."""
    for row in range(len(raw)):
        given, camera, frame = raw[row], cameras[row], frames[row]
        frame.time_ns, frame.sensor = given.time_ns, given.sensor
        attitude, mount = quaternion_of(given.attitude), quaternion_of(camera.mount)
        to_gcrf = camera_to_gcrf(attitude, mount, given.gimbal[0], given.gimbal[1])
        for axis in range(3):
            frame.position[axis], frame.velocity[axis] = given.position[axis], given.velocity[axis]
            for column in range(3):
                frame.camera_to_gcrf[axis, column] = to_gcrf[axis][column]
        frame.half_field[0], frame.half_field[1] = camera.half_field[0], camera.half_field[1]
        frame.noise, frame.jitter = camera.noise, camera.jitter
        frame.clock, frame.clock_sigma = camera.clock, camera.clock_sigma
        frame.sees_stars, frame.on_ground = camera.sees_stars, camera.on_ground


@compiled
def _calibrate_frames(first: int, given: tuple, known: tuple, index: tuple, scratch: tuple, done: tuple) -> int:
    """Work frames from `first` on, and return the row of the next at which a filter has to start."""
    raw, detections, cameras, observers, owners = given
    scenes, stars, spots, fits = scratch
    frames, biases, news, rays, star_numbers = done
    (entries, cell_starts), scene = index, scenes[0]
    for row in range(first, len(raw)):
        sensor, candidates, camera, frame = known[0][owners[row]], known[1][owners[row]], cameras[row], frames[row]
        if row > first and starts_again(sensor, camera, frame.time_ns):
            return row
        news[row].same_instant = sensor.frames > 0 and sensor.time_ns == frame.time_ns
        contested = _advance(sensor, candidates, frame.time_ns, scene)
        _read_detections(raw[row], detections, camera, frame, rays, scene, spots)

        used = likeliest = OWN
        fits[OWN].count = fits[OWN].clear_count = 0
        if camera.sees_stars:
            fixed_weight = mark_fixed_spots(sensor, scene, spots)
            if scene.spot_count or contested:
                limit = camera.limiting_magnitude
                expect_stars(sensor, frame, limit, observers[row], entries, cell_starts, scene, stars)
                used, likeliest = take_stars(sensor, candidates, scene, stars, spots, fits, news[row])
            learn_sky(sensor, scene, spots, fits[likeliest], fixed_weight)
            # What a likely candidate takes for a star is not offered as an object either.
            for fit in (fits[used], fits[likeliest if likeliest == OWN or candidates[likeliest].odds > 0.0 else used]):
                for pair in range(fit.count):
                    star_numbers[spots[fit.spot[pair]].detection] = entries[stars[fit.star[pair]].entry].number
        _publish(sensor, candidates, fits[used], scene, frame, biases[row])
    return len(raw)


@compiled
def _advance(sensor: Record, candidates: Records, time_ns: int, scene: Record) -> bool:
    """Move every estimate on to `time_ns`, and say whether there are candidates."""
    duration_s, noise = (time_ns - sensor.time_ns) * 1e-9, (sensor.wander, sensor.bend)
    sensor.time_ns = time_ns
    sensor.frames += 1
    sensor.members_behind_s += duration_s
    age_sensor(sensor, time_ns, duration_s)
    predict(sensor.mean[:], sensor.covariance[:], duration_s, sensor.thermal_rate, noise, scene.jacobian)
    contested = False
    for candidate in candidates:
        if candidate.alive:
            predict(candidate.mean[:], candidate.covariance[:], duration_s, sensor.thermal_rate, noise, scene.jacobian)
            contested = True
    return contested


@compiled
def _read_detections(
    raw: Record, detections: Records, camera: Record, frame: Record, rays: Floats, scene: Record, spots: Records
) -> None:
    scene.time_ns, scene.noise, scene.jitter, scene.spot_count = raw.time_ns, camera.noise, camera.jitter, 0
    scene.half_field[0], scene.half_field[1] = camera.half_field[0], camera.half_field[1]
    for row in range(raw.first_detection, raw.first_detection + raw.detection_count):
        detection = detections[row]
        ray = pixel_to_ray(detection.x_px, detection.y_px, camera.focal_length_px, camera.size_px[0], camera.size_px[1])
        rays[row, 0], rays[row, 1], rays[row, 2] = ray
        if detection.object == NO_KEY:
            spot = spots[scene.spot_count]
            spot.detection, spot.x, spot.y, spot.magnitude = row, ray[0] / ray[2], ray[1] / ray[2], detection.magnitude
            spot.direction[0], spot.direction[1], spot.direction[2] = rotate(matrix_of(frame.camera_to_gcrf), ray)
            scene.spot_count += 1


@compiled
def _publish(sensor: Record, candidates: Records, fit: Record, scene: Record, frame: Record, bias: Record) -> None:
    covariance, lower = scene.covariance[:], scene.lower[:]
    copy_estimate(sensor.mean[:], sensor.covariance[:], frame.bias[:], covariance)
    # While the lock is in doubt, the covariance reaches to where the bias may have gone.
    best, odds = strongest(candidates)
    if sensor.state != ACQUIRING and odds > -1.0 and candidates[best].sightings > 1:
        for row in range(2):
            for column in range(2):
                apart = (candidates[best].mean[row] - sensor.mean[row]) * (
                    candidates[best].mean[column] - sensor.mean[column]
                )
                covariance[row, column] += apart / (1.0 + math.exp(-odds))
    elif sensor.state == LOST:
        for row in range(2):
            covariance[row, row] += sensor.prior_covariance[row, row]
    factor(covariance, lower)
    packed = 0
    for row in range(BIAS_STATES):
        for column in range(row + 1):
            frame.bias_root[packed] = lower[row, column]
            packed += 1

    bias.measured[0] = bias.measured[1] = math.nan
    if fit.clear_count:
        sensor.star_frames += 1
        bias.measured[0], bias.measured[1] = measured_angles(fit)
        for row in range(3):
            for inner in range(3):
                frame.star_vector[row] += fit.root[inner, row] * fit.root[inner, 3]
                for column in range(3):
                    frame.star_information[row, column] += fit.root[inner, row] * fit.root[inner, column]
    frame.thermal_rate, frame.wander, frame.bend = sensor.thermal_rate, sensor.wander, sensor.bend
    frame.step_variance, frame.star_frames = sensor.step_variance, sensor.star_frames

    bias.sensor, bias.time_ns, bias.stars, bias.state = frame.sensor, frame.time_ns, fit.count, sensor.state
    bias.clock, bias.clock_sigma = frame.clock, frame.clock_sigma
    bias.thermal_period = math.tau / (sensor.thermal_rate * sensor.mean[FREQUENCY])
    for row in range(3):
        bias.angles[row] = sensor.mean[row]
        for column in range(row + 1):
            bias.covariance[row, column] = bias.covariance[column, row] = covariance[row, column]

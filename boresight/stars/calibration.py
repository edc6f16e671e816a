"""Raw frames in, star-corrected frames and bias rows out: the front door of star matching."""

import math
from dataclasses import dataclass

import numpy as np

from boresight.arrays import Floats, Integers, Record, Records
from boresight.astro.camera import camera_to_gcrf, quaternion_of, undistort
from boresight.astro.environment import Environment
from boresight.astro.observer import barycentric_states
from boresight.astro.vectors import matrix_of, rotate, unit
from boresight.compiled import compiled
from boresight.records import BIAS_ROW, FRAME, MOST_VIEW_STATES, NO_KEY
from boresight.sensors.camera import lens_of, through_lens
from boresight.sensors.motion import plan_step
from boresight.sensors.states import CLOCK, prior_sigma
from boresight.stars.bank import take_step
from boresight.stars.candidates import OWN
from boresight.stars.index import StarIndex, number_of
from boresight.stars.layouts import (
    FIT,
    MAX_CANDIDATES,
    MAX_STARS,
    NEWS,
    SCENE,
    SPOT,
    STAR,
)
from boresight.stars.locking import age_sensor, take_stars
from boresight.stars.publishing import publish_bias, publish_frame, weigh_scale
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
    """For each detection of those frames, its measured unit vector in the camera frame, through the lens."""
    star_numbers: Integers
    """For each such detection, its star's number, or 0."""


class Calibrator:
    """Holds the catalog and scratch space, and nothing of any sensor."""

    def __init__(self, index: StarIndex, environment: Environment) -> None:
        self._index, self._environment = index, environment
        self._scene, self._stars = np.zeros(1, SCENE), np.zeros(MAX_STARS, STAR)
        self._fits = np.zeros(MAX_CANDIDATES + 1, FIT)
        self._scene["view_states"] = np.arange(MOST_VIEW_STATES)

    def calibrate(
        self,
        raw: Records,
        detections: Records,
        cameras: Records,
        owners: Integers,
        sensors: Records,
        candidates: Records,
    ) -> Calibrated:
        """Work `raw` frames, each sensor's together and in time order. `cameras` has a `DESCRIPTION` for each.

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
                self._index,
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
        frame.gimbal[0], frame.gimbal[1] = given.gimbal[0], given.gimbal[1]
        frame.jitter, frame.clock, frame.model, frame.layout = camera.jitter, camera.clock, camera.model, camera.layout
        frame.clock_sigma = prior_sigma(frame, CLOCK)
        frame.sees_stars, frame.on_ground = camera.sees_stars, camera.on_ground


@compiled
def _calibrate_frames(first: int, given: tuple, known: tuple, index: StarIndex, scratch: tuple, done: tuple) -> int:
    """Work frames from `first` on, and return the row of the next at which a filter has to start."""
    raw, detections, cameras, observers, owners = given
    scenes, stars, spots, fits = scratch
    frames, biases, news, rays, star_numbers = done
    scene = scenes[0]
    for row in range(first, len(raw)):
        sensor, candidates, camera, frame = known[0][owners[row]], known[1][owners[row]], cameras[row], frames[row]
        if row > first and starts_again(sensor, camera, frame.time_ns):
            return row
        news[row].same_instant = sensor.frames > 0 and sensor.time_ns == frame.time_ns
        frame.noise, frame.thermal_rate = max(camera.noise, sensor.found_noise), sensor.thermal_rate
        _read_detections(raw[row], detections, camera, frame, rays, scene, spots)
        contested = _advance(sensor, candidates, frame, scene)

        used = likeliest = OWN
        fits[OWN].count = fits[OWN].clear_count = 0
        if camera.sees_stars:
            fixed_weight = mark_fixed_spots(sensor, scene, spots)
            if scene.spot_count or contested:
                limit = camera.limiting_magnitude
                expect_stars(sensor, frame, limit, observers[row], index, scene, stars)
                used, likeliest = take_stars(sensor, candidates, frame, (scene, stars, spots, fits), news[row])
            learn_sky(sensor, scene, spots, fits[likeliest], fixed_weight)
            # What a likely candidate takes for a star is not offered as an object either.
            for fit in (fits[used], fits[likeliest if likeliest == OWN or candidates[likeliest].odds > 0.0 else used]):
                for pair in range(fit.count):
                    star_numbers[spots[fit.spot[pair]].detection] = number_of(index, stars[fit.star[pair]].entry)
        publish_frame(sensor, candidates, fits[used], scene, frame)
        weigh_scale(sensor, camera, frame)
        publish_bias(sensor, fits[used], camera, scene, frame, biases[row])
        _write_rays(raw[row], frame, rays)
    return len(raw)


@compiled
def _advance(sensor: Record, candidates: Records, frame: Record, scene: Record) -> bool:
    """Move every estimate on to the frame, and say whether there are candidates."""
    duration_s, roughness = (frame.time_ns - sensor.time_ns) * 1e-9, (sensor.wander, sensor.bend)
    plan_step(frame, scene.size, duration_s, sensor.gimbal[:], scene.step)
    scene.slew = math.hypot(frame.gimbal[0] - sensor.gimbal[0], frame.gimbal[1] - sensor.gimbal[1]) / max(
        duration_s, 1e-3
    )
    sensor.time_ns, sensor.gimbal[0], sensor.gimbal[1] = frame.time_ns, frame.gimbal[0], frame.gimbal[1]
    sensor.frames += 1
    sensor.members_behind_s += duration_s
    age_sensor(sensor, frame.time_ns, duration_s)
    take_step(sensor.mean[:], sensor.covariance[:], roughness, frame, scene)
    contested = False
    for candidate in candidates:
        if candidate.alive:
            take_step(candidate.mean[:], candidate.covariance[:], roughness, frame, scene)
            contested = True
    return contested


@compiled
def _read_detections(
    raw: Record, detections: Records, camera: Record, frame: Record, places: Floats, scene: Record, spots: Records
) -> None:
    """Set the scene. `places` gets each detection's x and y, with the declared lens taken out."""
    scene.time_ns, scene.noise, scene.jitter, scene.spot_count = raw.time_ns, frame.noise, frame.jitter, 0
    scene.layout, scene.size, scene.view_size = frame.layout, frame.layout.star_size, frame.layout.view_size
    scene.scale_is_guess = camera.scale_is_guess
    for axis in range(2):
        scene.half_field[axis], scene.middle[axis] = camera.half_field[axis], camera.middle[axis]
    for row in range(raw.first_detection, raw.first_detection + raw.detection_count):
        detection = detections[row]
        x = (detection.x_px - camera.centre_px[0]) / camera.focal_length_px
        x, y = undistort(x, (detection.y_px - camera.centre_px[1]) / camera.focal_length_px, camera.distortion[:])
        places[row, 0], places[row, 1] = x, y
        if detection.object == NO_KEY:
            spot = spots[scene.spot_count]
            spot.detection, spot.x, spot.y, spot.magnitude = row, x, y, detection.magnitude
            direction = rotate(matrix_of(frame.camera_to_gcrf), unit((x, y, 1.0)))
            spot.direction[0], spot.direction[1], spot.direction[2] = direction
            scene.spot_count += 1


@compiled
def _write_rays(raw: Record, frame: Record, rays: Floats) -> None:
    """Turn the frame's places into unit vectors, through the lens that the stars have shown."""
    lens = lens_of(frame)
    for row in range(raw.first_detection, raw.first_detection + raw.detection_count):
        x, y = through_lens(rays[row, 0], rays[row, 1], lens)
        rays[row, 0], rays[row, 1], rays[row, 2] = unit((x, y, 1.0))

"""A sensor's estimate, written into the frame for the later stages and into the bias row for users."""

import math

from boresight.arrays import Record, Records
from boresight.compiled import compiled
from boresight.estimation.kalman import cholesky, copy_estimate
from boresight.sensors.camera import lens_in_pixels, lens_of
from boresight.sensors.states import ATTITUDE, AZIMUTH, ELEVATION, MOUNT, SCALE, THERMAL, prior_sigma, sensor_estimate
from boresight.sensors.thermal import FREQUENCY, bounded_frequency
from boresight.stars.bank import HARMONICS
from boresight.stars.candidates import strongest
from boresight.stars.information import VALUE
from boresight.stars.layouts import ACQUIRING, LOST
from boresight.stars.locking import measured_angles
from boresight.stars.matching import RIGHT_SCALE_SIGMA, odds_of_right_scale

_SLEW_MEMORY_S = 60.0  # a mount's error turning steadily in the image is taken as a random walk that matches it so long
_FASTEST_SLEW_RADPS = 0.05
# A sensor needs many minutes of stars to notice a harmonic in its bias, and a track that trusted it meanwhile would see
# a burn. So tracks allow for one until its stars have all but ruled that out. To do so for ever
# would cost dearly where stars are scarce.
_UNPROVEN_BEND, _PROOF_S, _DOUBT = 4e-11, 1500.0, 0.01
_TRUST_ODDS = 10.0


@compiled
def weigh_scale(sensor: Record, camera: Record, frame: Record) -> None:
    """Tell tracks when the stars have borne out the declared focal length, and when they no longer do."""
    if camera.scale_is_guess and frame.layout.count[SCALE]:
        state = frame.layout.first[SCALE]
        odds = odds_of_right_scale(sensor.mean[state], sensor.covariance[state, state], frame.layout)
        sensor.scale_trusted = odds > (1.0 if sensor.scale_trusted else _TRUST_ODDS)
        frame.scale_trust = sensor.scale_trusted / RIGHT_SCALE_SIGMA


@compiled
def publish_frame(sensor: Record, candidates: Records, fit: Record, scene: Record, frame: Record) -> None:
    """Leaves the covariance that was published in `scene`."""
    covariance, lower = scene.covariance[:], scene.lower[:]
    copy_estimate(sensor.mean[:], sensor.covariance[:], scene.size, frame.bias[:], covariance)
    # While the lock is in doubt, the covariance reaches to where the bias may have gone.
    best, odds = strongest(candidates)
    if sensor.state != ACQUIRING and odds > -1.0 and candidates[best].sightings > 1:
        rival = candidates[best].mean
        for row in (AZIMUTH, ELEVATION):
            for column in (AZIMUTH, ELEVATION):
                apart = (rival[row] - sensor.mean[row]) * (rival[column] - sensor.mean[column])
                covariance[row, column] += apart / (1.0 + math.exp(-odds))
    elif sensor.state == LOST:
        for row in (AZIMUTH, ELEVATION):
            covariance[row, row] += sensor.prior_covariance[row, row]
    cholesky(covariance, scene.size, lower)
    packed = 0
    for row in range(scene.size):
        for column in range(row + 1):
            frame.bias_root[packed] = lower[row, column]
            packed += 1
    if fit.clear_count:
        sensor.star_frames += 1
        frame.star_rows = fit.rows
        for row in range(fit.rows):
            value = fit.blurred[row, VALUE]
            for term in range(scene.view_size):
                frame.star_root[row, term] = fit.blurred[row, term]
                value -= fit.blurred[row, term] * frame.bias[term]
            frame.star_root[row, VALUE] = value
    unproven = min(sensor.weights[HARMONICS] / _DOUBT, 1.0) / (1.0 + (sensor.watched_s / _PROOF_S) ** 2)
    frame.wander, frame.bend = sensor.wander, sensor.bend + _UNPROVEN_BEND * unproven * frame.sees_stars
    frame.drift = sensor.wander + 2.0 * prior_sigma(frame, ATTITUDE) ** 2 * frame.layout.decay[ATTITUDE]
    frame.drift += (prior_sigma(frame, MOUNT) * min(scene.slew, _FASTEST_SLEW_RADPS)) ** 2 * _SLEW_MEMORY_S
    frame.step_variance, frame.star_frames = sensor.step_variance, sensor.star_frames


@compiled
def publish_bias(sensor: Record, fit: Record, camera: Record, scene: Record, frame: Record, bias: Record) -> None:
    """After `publish_frame`."""
    bias.sensor, bias.time_ns, bias.stars, bias.state = frame.sensor, frame.time_ns, fit.count, sensor.state
    bias.kind, bias.clock, bias.clock_sigma = frame.layout.kind, frame.clock, frame.clock_sigma
    bias.measured[0] = bias.measured[1] = bias.focal_length_px = bias.k1 = math.nan
    if fit.clear_count:
        bias.measured[0], bias.measured[1] = measured_angles(fit, scene.view_size)
    if not frame.on_ground:
        bias.focal_length_px, bias.k1 = lens_in_pixels(lens_of(frame), camera.focal_length_px, camera.distortion[0])
    frequency = bounded_frequency(sensor_estimate(frame, THERMAL, FREQUENCY)) if frame.layout.count[THERMAL] else 1.0
    bias.thermal_period = math.tau / (sensor.thermal_rate * frequency)
    for row in range(min(scene.size, 3)):
        bias.angles[row] = sensor.mean[row]
        for column in range(row + 1):
            bias.covariance[row, column] = bias.covariance[column, row] = scene.covariance[row, column]

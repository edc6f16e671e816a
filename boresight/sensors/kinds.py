"""The kinds of sensor, and a description as the record that kernels read."""

import math

import numpy as np

from boresight.arrays import Records
from boresight.astro.constants import EARTH_SPIN_RADPS
from boresight.messages import Distortion, Sensor
from boresight.records import key_of
from boresight.sensors import camera, laser, radar, telescope
from boresight.sensors.description import DESCRIPTION
from boresight.sensors.states import FIRST_STARLESS, Kind, layout_of

TABLES = {
    Kind.CAMERA: camera.STATES,
    Kind.TELESCOPE: telescope.STATES,
    Kind.RADAR: radar.STATES,
    Kind.LASER: laser.STATES,
}


def describe(sensor: Sensor) -> Records:
    """One `DESCRIPTION`. Any other kind is a camera of one pixel that points at each sighting.

    A telescope in orbit counts as `on_ground`, since its position too is worked out from the time stamp.
    """
    kind, on_ground, known = Kind[sensor.kind.upper()], sensor.kind != "camera", sensor.known_bias
    record = np.zeros(1, DESCRIPTION)
    record["layout"], record["on_ground"] = layout_of(kind, TABLES[kind], sensor), on_ground
    record["known_bias"] = known.azimuth_rad, known.elevation_rad, known.roll_rad
    record["sees_stars"] = sensor.star_matching and not on_ground
    usual_rate = EARTH_SPIN_RADPS if on_ground and sensor.site else math.nan
    record["thermal_rate"] = math.tau / sensor.thermal_period_s if sensor.thermal_period_s else usual_rate
    record["mount"], record["focal_length_px"] = (1.0, 0.0, 0.0, 0.0), 1.0
    if not on_ground:
        size_px = np.array([sensor.width_px, sensor.height_px], float)
        record["mount"], record["focal_length_px"] = sensor.mount.unit(), sensor.focal_length_px
        record["centre_px"] = sensor.principal_point_px or 0.5 * (size_px - 1.0)
        record["distortion"] = list((sensor.distortion or Distortion()).model_dump().values())
    for_stars = record.copy()
    for name in ("first", "count", "motion", "sigma", "decay"):
        for_stars["layout"][name][:, FIRST_STARLESS:] = 0
    for_stars["layout"]["size"] = 0
    record["clock"], record["known_range"] = sensor.known_clock_s, known.range_m
    record["model"], record["star_model"] = key_of(record.tobytes().hex()), key_of(for_stars.tobytes().hex())
    record["scale_is_guess"] = sensor.focal_length_sigma_px is None
    record["noise"], record["jitter"] = sensor.noise_rad or 0.0, 0.0 if sensor.sends_echoes else sensor.jitter_rad
    record["range_noise"], record["range_rate_noise"] = sensor.range_noise_m or 0.0, sensor.range_rate_noise_mps or 0.0
    record["limiting_magnitude"] = math.nan if sensor.limiting_magnitude is None else sensor.limiting_magnitude
    record["half_field"] = telescope.HALF_FIELD if on_ground else 0.5 * size_px / record["focal_length_px"]
    if not on_ground:
        record["middle"] = (0.5 * (size_px - 1.0) - record["centre_px"]) / record["focal_length_px"]
    return record

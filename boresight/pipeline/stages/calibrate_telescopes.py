"""A telescope's sightings on their way through the calibrate stage. Each becomes a frame that points at it."""

import math

import erfa
import numpy as np

from boresight.arrays import Record, Records
from boresight.astro.environment import Environment
from boresight.astro.frames import horizon_axes, site_state
from boresight.astro.propagation import POSITION_XYZ, VELOCITY_XYZ, coast
from boresight.messages import Sensor
from boresight.records import SECOND_NS, key_of
from boresight.sensors.radar import RANGE
from boresight.sensors.telescope import telescope_views

_NO_STATE = "is required of a telescope in orbit: give its OEM too, with a run of 6 states or more over this time"


def unplaceable(telescope: Sensor, frame: Record) -> tuple[str, str] | None:
    """The field and the cause, if a telescope cannot have made the sighting in this RAW_FRAME."""
    if frame["echo"].any():
        lacking = np.isnan(frame["echo"])
        if telescope.site is None or lacking[:RANGE].any() or not lacking[RANGE:].all():
            return "type", "this sensor is a telescope, which sends RA and Dec or, on the ground, azimuth and elevation"
    elif telescope.site is None and not frame["position"].any():
        return "position_m", _NO_STATE
    return None


def point_telescope(
    telescope: Sensor, frames: Records, rows: list[int], objects: list[int], environment: Environment
) -> list[int]:
    """Give RAW_FRAMEs their place and attitude. Returns a tag for each: its object and its direction."""
    (ra, dec), echoes = frames["gimbal"][rows].T, frames["echo"][rows]
    times_ns, horizontal = frames["time_ns"][rows] - round(telescope.known_clock_s * SECOND_NS), echoes.any(axis=1)
    if site := telescope.site:
        latitude, longitude = math.radians(site.latitude_deg), math.radians(site.longitude_deg)
        states = site_state(latitude, longitude, site.height_m, times_ns, environment)
        if horizontal.any():
            azimuth, elevation = echoes[horizontal, :RANGE].T
            axes = horizon_axes(latitude, longitude, times_ns[horizontal], environment)
            ra[horizontal], dec[horizontal] = erfa.c2s(erfa.rxp(axes, erfa.s2c(0.5 * math.pi - azimuth, elevation)))
    else:
        states = np.hstack([frames["position"][rows], frames["velocity"][rows]])
        coast(states, np.full(len(rows), -telescope.known_clock_s))
    reduced = (telescope.star_reduced | (frames["air"][rows, 0] > 0.0)) & ~horizontal
    frames["attitude"][rows] = telescope_views(states, times_ns, ra, dec, reduced, environment)
    frames["position"][rows], frames["velocity"][rows] = states[:, POSITION_XYZ], states[:, VELOCITY_XYZ]
    frames["gimbal"][rows] = frames["echo"][rows] = frames["air"][rows] = 0.0
    return [key ^ key_of(f"{x!r} {y!r}") for key, x, y in zip(objects, ra.tolist(), dec.tolist(), strict=True)]

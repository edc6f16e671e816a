"""Input files as users have them."""

import json

import erfa
import numpy as np

from boresight.astro.frames import gcrf_to_itrf, site_state
from boresight.astro.time import format_times, julian_date
from boresight.data.environment import load_environment
from boresight.simulation.satellite import messages, simulate
from tests.calibration.geometry import CAMERAS, OBJECT, path, times

AHEAD_OF_UTC_S = {"UTC": 0, "TAI": 37, "GPS": 18}


def write_lines(file, lines):
    file.write_text("".join(json.dumps(line) + "\n" for line in lines))
    return file


def read_lines(file):
    return [json.loads(line) for line in file.read_text().splitlines()]


def camera_messages(**sensors):
    """Five minutes of two cameras on `OBJECT`."""
    changes = {"duration_s": 300, "gravity_degree": 20, "sensors": {"frame_period_s": 2, **sensors}}
    changes["objects"] = {"state": OBJECT, "drag_m2_per_kg": 0, "light_pressure_m2_per_kg": 0}
    changes |= {"groups": 1, "sensors.only.1.state": CAMERAS[0], "sensors.only.2.state": CAMERAS[1]}
    return list(messages(simulate("starless", changes)))


def stamps(seconds, scale):
    return [stamp.rstrip("Z") for stamp in format_times(times(np.asarray(seconds) + AHEAD_OF_UTC_S[scale]))]


def telescope_under(state, **declared):
    """A telescope a few degrees from where the object is overhead at 150 s."""
    longitude, latitude, _ = erfa.gc2gd(1, gcrf_to_itrf(path(state, [150])[0], times(150), load_environment())[:3])
    site = {"latitude_deg": np.degrees(latitude) + 3, "longitude_deg": np.degrees(longitude) - 3, "height_m": 2000}
    usual = {"noise_rad": 5e-6, "star_reduced": True, "bias_sigma_rad": 0.0}
    return {
        "type": "sensor",
        "kind": "telescope",
        "sensor_id": "dome",
        "site": site,
        "attitude_sigma_rad": 0,
        **usual,
        **declared,
    }


def write_tdm(file, telescope, state, seconds, *, label="object-1", scale="UTC", clock_s=0.0):
    """RA and Dec as a plate solution gives them: barycentric light time, and no aberration."""
    site, seconds = telescope["site"], np.asarray(seconds, float)
    place = np.radians(site["latitude_deg"]), np.radians(site["longitude_deg"]), site["height_m"]
    origin, seen = site_state(*place, times(seconds), load_environment())[:, :3], path(state, seconds)
    earth = erfa.epv00(*julian_date(times(seconds), "TT"))[1]["v"] * erfa.DAU / erfa.DAYSEC
    flight_s = np.linalg.norm(seen[:, :3] - origin, axis=1, keepdims=True) / erfa.CMPS
    directions = erfa.pn(seen[:, :3] - (seen[:, 3:] + earth) * flight_s - origin)[1]
    ra, dec = np.degrees(erfa.c2s(directions + np.random.default_rng(3).normal(0, 5e-6, directions.shape)))
    meta = (
        f"TIME_SYSTEM = {scale}\nPARTICIPANT_1 = {label}\nPARTICIPANT_2 = {telescope['sensor_id']}\nMODE = SEQUENTIAL"
    )
    data = "".join(
        f"ANGLE_1 = {stamp} {one % 360:.9f}\nANGLE_2 = {stamp} {other:.9f}\n"
        for stamp, one, other in zip(stamps(seconds + clock_s, scale), ra, dec, strict=True)
    )
    file.write_text(
        "CCSDS_TDM_VERS = 2.0\nCREATION_DATE = 2026-03-15T00:00:00\nORIGINATOR = TEST\n"
        f"META_START\n{meta}\nPATH = 1,2\nANGLE_TYPE = RADEC\nREFERENCE_FRAME = ICRF\nMETA_STOP\n"
        f"DATA_START\n{data}DATA_STOP\n"
    )
    return file


def write_oem(file, orbits, scale="UTC", seconds=range(-600, 1200, 60)):
    text, epochs = (
        "CCSDS_OEM_VERS = 2.0\nCREATION_DATE = 2026-03-15T00:00:00\nORIGINATOR = TEST\n",
        stamps(seconds, scale),
    )
    for name, state in orbits.items():
        text += f"META_START\nOBJECT_NAME = {name}\nOBJECT_ID = {name}\nCENTER_NAME = EARTH\nREF_FRAME = GCRF\n"
        text += f"TIME_SYSTEM = {scale}\nSTART_TIME = {epochs[0]}\nSTOP_TIME = {epochs[-1]}\nMETA_STOP\n"
        for epoch, row in zip(epochs, path(state, seconds) / 1e3, strict=True):
            text += f"{epoch} {' '.join(f'{value:.9f}' for value in row)}\n"
    file.write_text(text)
    return file

"""Tracks and element sets that are made to pass each other."""

import json

import numpy as np
from scipy.spatial.transform import Rotation

from boresight.astro.propagation import trajectory
from boresight.astro.time import format_time, parse_time
from boresight.data.environment import load_environment
from boresight.formats.tle_writer import tle_lines
from boresight.orbits.fitting import fit_elements
from boresight.records import TRACK_ROW

START = "2026-03-14T09:00:00Z"
START_NS, HOUR_NS = parse_time(START), 3600 * 10**9
FORCES = [0.015, 0.015, 0.0, 0.015]


def state_of(perigee_m, eccentricity, inclination_deg, node_deg=40.0):
    radius = 6378137.0 + perigee_m
    turn = Rotation.from_euler("ZXZ", [node_deg, inclination_deg, 250.0], degrees=True)
    return turn.apply([[radius, 0, 0], [0, np.sqrt(3.986004415e14 * (1 + eccentricity) / radius), 0]]).ravel()


def flown(state, from_ns, to_ns):
    return trajectory(np.concatenate([state, FORCES]), from_ns, np.array([to_ns]), load_environment())[0]


def crossing(state, above_m, angle_rad=1.0):
    """So far above `state`, and heading another way. It is faster, so that they do not meet on every orbit."""
    up = state[:3] / np.linalg.norm(state[:3])
    return np.concatenate([state[:3] + above_m * up, 1.02 * Rotation.from_rotvec(angle_rad * up).apply(state[3:])])


def tle_of(state, time_ns, number):
    row = np.zeros(1, TRACK_ROW)[0]
    row["state"], row["time_ns"], row["forces"] = state, time_ns, FORCES
    return "\n".join([f"DEBRIS {number}", *tle_lines(fit_elements(row, load_environment()).elements, number), ""])


def write_tracks(folder, states, times_ns=None):
    """As `process` would, with one row each. A track whose id starts with "trk." has no name."""
    folder.mkdir(exist_ok=True)
    rows = [
        {
            "track_id": name,
            "object_id": None if name.startswith("trk.") else name,
            "time": format_time((times_ns or {}).get(name, START_NS)),
            "position_m": list(state[:3]),
            "velocity_mps": list(state[3:]),
            "covariance": np.diag([400.0] * 3 + [4e-4] * 3).tolist(),
        }
        for name, state in states.items()
    ]
    (folder / "tracks.jsonl").write_text("".join(json.dumps(row) + "\n" for row in rows))
    return folder

"""The examples in the OpenAPI description. The two messages can be posted as they stand."""

from typing import Any

_TIME = "2026-03-14T09:00:10Z"

CURSOR = "WyIyNTU0NCIsIiJd"
VERSION = "kwEHAg.b795d116b95c000"
SENSOR = {
    "type": "sensor",
    "sensor_id": "lead",
    "focal_length_px": 73337.4,
    "width_px": 1024,
    "height_px": 1024,
    "noise_rad": 1e-5,
}
FRAME = {
    "type": "osm",
    "sensor_id": "lead",
    "time": _TIME,
    "position_m": [7158000.0, 0.0, 0.0],
    "velocity_mps": [0.0, 1045.0, 7389.0],
    "attitude": {"w": 1.0, "x": 0.0, "y": 0.0, "z": 0.0},
    "detections": [{"x_px": 726.6, "y_px": 183.7, "magnitude": 6.5}, {"x_px": 588.1, "y_px": 338.4, "object_id": "a"}],
}
RECEIPT = {"accepted": 2, "rejected": [{"index": 2, "field": "attitude", "reason": "is required"}]}


def _diagonal(*values: float) -> list[list[float]]:
    return [[value if row == column else 0.0 for column in range(len(values))] for row, value in enumerate(values)]


TRACK_ROW: dict[str, Any] = {
    "track_id": "25544",
    "object_id": "25544",
    "time": _TIME,
    "position_m": [-4453783.6, -5038203.8, -426384.5],
    "velocity_mps": [3831.888, -2887.221, -6018.232],
    "covariance": _diagonal(9.0, 16.0, 4.0, 1e-4, 2e-4, 1e-4),
    "seen_by": "lead",
    "residual_rad": [4e-6, -9e-6],
    "nis": 0.9,
}
BIAS_ROW = {
    "sensor_id": "lead",
    "time": _TIME,
    "azimuth_rad": 6.1e-4,
    "elevation_rad": -1.9e-3,
    "roll_rad": 0.0,
    "covariance": _diagonal(4e-12, 4e-12, 1e-7),
    "clock_s": 0.0,
    "stars": 1,
    "state": "locked",
}
EVENT = {"kind": "track_confirmed", "time": _TIME, "track_id": "25544"}
STATUS = {
    "backlog": 0,
    "counts": {"frames": 3600, "duplicates": 0, "late": 0, "rejected": 1},
    "stars_matched": 1210,
    "lag_s": 0.0,
    "newest_time": _TIME,
    "tracks": 1,
    "sensors": 2,
    "workers": 2,
}

"""The dissertation's cases, with its mean position errors in metres in the order of `METHODS`."""

from typing import Any, NamedTuple


class Published(NamedTuple):
    label: str
    changes: dict[str, Any]
    errors_m: tuple[float | None, ...]
    source: str
    in_quick: bool = False


_CONSTANT, _ORBIT = {"bias_case": 2}, {"geometry": "orbit", "field_deg": 0.8}
_UNKNOWN = (None,) * 6

CASES = (
    Published("No bias", {"bias_rad": 0.0}, (40.6, 47.7, 41.0, 32.0, 25.6, 25.6), "8, 10"),
    Published("Sinusoid 0.02 mrad", {"bias_rad": 2e-5}, (62.1, 46.2, 41.1, 32.0, 25.8, 25.4), "A-1"),
    Published("Sinusoid 0.2 mrad", {}, (489, 65.3, 41.8, 33.5, 27.1, 26.9), "8, 10", True),
    Published("Sinusoid 2 mrad", {"bias_rad": 2e-3}, (4880, 374, 55.3, 49.4, 44.1, 43.9), "8, 10", True),
    Published("Constant 0.02 mrad", _CONSTANT | {"bias_rad": 2e-5}, (53.5, 36.3, 33.1, 26.6, 22.0, 21.8), "9, 11"),
    Published("Constant 0.2 mrad", _CONSTANT, (445, 37.0, 34.0, 27.8, 23.3, 23.2), "9, 11", True),
    Published("Constant 2 mrad", _CONSTANT | {"bias_rad": 2e-3}, (4440, 46.7, 49.4, 46.1, 44.3, 44.1), "9, 11"),
    Published("Field 0.8°", {"field_deg": 0.8}, (None, None, None, 43.4, None, None), "7"),
    Published("Field 0.6°", {"field_deg": 0.6}, (None, None, None, 56.4, None, None), "7"),
    Published("Noise 50 µrad", {"noise_rad": 5e-5}, (455, 154, 149, 104, 85.0, 83.3), "A-2"),
    Published("Noise 100 µrad", {"noise_rad": 1e-4}, (594, 423, 369, 241, 178, 171), "A-2"),
    Published("A frame every 5 s", {"frame_period_s": 5.0}, (490, 124, 117, 185, 113, 114), "A-3", True),
    Published("A frame every 10 s", {"frame_period_s": 10.0}, (490, 146, 141, 519, 139, 137), "A-3"),
    Published("Clock 10 ms, no bias", {"clock_error_s": 0.01, "bias_rad": 0.0}, (61.6, *_UNKNOWN[1:]), "5", True),
    Published("Satellite, no bias", _ORBIT | {"bias_rad": 0.0}, (74.5, 84.6, 75.6, 58.2, 48.7, 47.9), "A-10"),
    Published("Satellite, 0.2 mrad", _ORBIT, (759, 236, 83.9, 68.6, 59.4, 59.3), "A-10", True),
    Published("Satellite, 2 mrad", _ORBIT | {"bias_rad": 2e-3}, (7550, 2100, 197, 195, 186, 186), "A-10"),
    Published("Any sky, 0.2 mrad", {"any_sky": True}, _UNKNOWN, ""),
)
HEADLINE = CASES[2]

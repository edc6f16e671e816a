"""Makes each usual mistake in simulated messages, and counts how often `check` names it.

python -m benchmarks.mistakes [FILE or NUMBER...] uses only these files, or the scenarios with these numbers.
"""

import copy
import gzip
import json
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from boresight.astro.frames import gcrf_to_itrf, gcrf_to_teme
from boresight.astro.time import format_time, parse_time
from boresight.data.environment import load_environment
from boresight.findings import DOUBTFUL_CODES
from boresight.pipeline.check import check
from boresight.simulation.satellite import messages, simulate

Message = dict[str, Any]
Spoiler = Callable[[Message, Message], None]
"""Changes a message, given its sensor's true description."""


def _conjugate(message: Message, _: Message) -> None:
    if "attitude" in message:
        message["attitude"]["w"] *= -1


def _scalar_last(message: Message, _: Message) -> None:
    for name in {"attitude", "mount"} & message.keys():
        message[name] = dict(zip("wxyz", map(message[name].get, "xyzw"), strict=True))


def _attitude_scalar_last(message: Message, sensor: Message) -> None:
    if message["type"] == "osm":
        _scalar_last(message, sensor)


def _flip(axis: str, size: str) -> Spoiler:
    def spoil(message: Message, sensor: Message) -> None:
        for detection in message.get("detections", ()):
            detection[axis] = sensor[size] - 1 - detection[axis]

    return spoil


def _transpose(message: Message, _: Message) -> None:
    for detection in message.get("detections", ()):
        detection["x_px"], detection["y_px"] = detection["y_px"], detection["x_px"]


def _drop_mount(message: Message, _: Message) -> None:
    message.pop("mount", None)


def _in_frame(convert: Callable[[Any, int], Any]) -> Spoiler:
    def spoil(message: Message, _: Message) -> None:
        if message["type"] == "osm":
            state = convert(np.array([*message["position_m"], *message["velocity_mps"]]), parse_time(message["time"]))
            message["position_m"], message["velocity_mps"] = state.reshape(2, 3).tolist()

    return spoil


def _gps_time(message: Message, _: Message) -> None:
    if message["type"] == "osm":
        message["time"] = format_time(parse_time(message["time"]) + 18 * 10**9)


def _long_focus(message: Message, _: Message) -> None:
    if message["type"] == "sensor":
        message["focal_length_px"] *= 1.01


_teme, _itrf = _in_frame(gcrf_to_teme), _in_frame(lambda state, ns: gcrf_to_itrf(state, ns, load_environment()))
MISTAKES: dict[str, tuple[str | None, Spoiler, bool]] = {
    "none": (None, lambda message, sensor: None, False),
    "conjugated": ("attitude_conjugated", _conjugate, False),
    "scalar last": ("quaternion_order", _scalar_last, False),
    "attitude's scalar last": ("quaternion_order", _attitude_scalar_last, False),
    "x flipped": ("image_flipped", _flip("x_px", "width_px"), False),
    "y flipped": ("image_flipped", _flip("y_px", "height_px"), False),
    "transposed": ("image_transposed", _transpose, False),
    "no mount": ("mount_missing", _drop_mount, False),
    "ITRF": ("position_frame", _itrf, False),
    "TEME": ("position_frame", _teme, False),
    "TEME on all": ("position_frame", _teme, True),
    "GPS time": ("time_scale", _gps_time, False),
    "GPS time on all": ("time_scale", _gps_time, True),
    "focal length": ("focal_length", _long_focus, False),
}
"""The code, the change, and whether every camera makes it, or only the first of each pair."""

_BASE = {"groups": 3, "duration_s": 300, "objects.cue": {}}
_CLUTTER = {"sensors.false_detections": 3, "sensors.hot_pixels": 2, "sensors.missed_share": 0.1}
SCENARIOS: dict[str, dict[str, Any]] = {
    "0.8°": {},
    "3°, clutter": {"sensors.field_deg": 3, **_CLUTTER},
    "0.8°, clutter, 2 mrad": {"sensors.bias.amplitude_rad": 2e-3, **_CLUTTER},
    "20°, no magnitudes": {"sensors.field_deg": 20, "sensors.reports_magnitudes": False, "sensors.noise_rad": 3e-5},
    "4°, staring, no object": {"sensors.field_deg": 4, "sensors.pointing": "stare", "objects.count": 0},
}
_NEED_AN_OBJECT = ("TEME", "GPS")


def spoiled(sent: list[Message], mistake: str) -> tuple[list[Message], dict[str, str]]:
    """The messages with the mistake in them, and the code that each sensor which makes it should get."""
    (code, spoil, by_all), sent = MISTAKES[mistake], copy.deepcopy(sent)
    described = [dict(message) for message in sent if message["type"] == "sensor"]
    sensors = {sensor["sensor_id"]: sensor for sensor in described[:: 1 if by_all else 2]}
    for message in sent:
        if message.get("sensor_id") in sensors:
            spoil(message, sensors[message["sensor_id"]])
    return sent, dict.fromkeys(sensors, code) if code else {}


def write(sent: list[Message], path: Path) -> Path:
    path.write_text("".join(json.dumps(message) + "\n" for message in sent))
    return path


def _score(name: str, sent: list[Message], folder: Path) -> None:
    has_objects = any("object_id" in one for message in sent for one in message.get("detections", ()))
    named = made = wrong = 0
    missed, seconds = [], []
    for mistake in (one for one in MISTAKES if has_objects or not one.startswith(_NEED_AN_OBJECT)):
        wrongly, expected = spoiled(sent, mistake)
        path, began = write(wrongly, folder / "messages.jsonl"), time.process_time()
        found = {(one["sensor_id"], one["code"]) for one in check(path)["findings"] if one["code"] in DOUBTFUL_CODES}
        seconds.append(time.process_time() - began)
        right = found & set(expected.items())
        named, made, wrong = named + len(right), made + len(expected), wrong + len(found - right)
        if found != set(expected.items()):
            missed.append(f"{mistake} {len(right)}/{len(expected)} {sorted(found - right) or ''}".strip())
    print(
        f"{name}: {named} of {made} named, {wrong} wrong, at most {max(seconds):.1f} s.", "; ".join(missed), flush=True
    )


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        for chosen in sys.argv[1:] or map(str, range(1, len(SCENARIOS) + 1)):
            if chosen.isdigit():
                name, changes = list(SCENARIOS.items())[int(chosen) - 1]
                _score(name, list(messages(simulate("pair", _BASE | changes))), Path(folder))
            else:
                with gzip.open(chosen) if chosen.endswith(".gz") else open(chosen, "rb") as lines:
                    _score(chosen, list(map(json.loads, lines)), Path(folder))


if __name__ == "__main__":
    main()

"""Compile or load the stages' kernels now, so that the first real frame does not wait. It also runs as a script."""

import ctypes
import gc
import math
import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import msgpack
import numpy as np

from boresight.astro.constants import EARTH_GM
from boresight.astro.propagation import COASTING, ORBIT, coast, follow
from boresight.compiled.kernel_cache import is_kept
from boresight.data.environment import load_environment
from boresight.estimation.arcs import arcs_of
from boresight.formats.decode import decode_packed
from boresight.formats.rows import track_lines
from boresight.pipeline.chain import Chain
from boresight.records import TRACK_ROW
from boresight.settings import Settings
from boresight.tracking.changes import mix
from boresight.tracking.estimate import first_estimate
from boresight.tracking.filter import moment, predict, run

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD, _M_ARENA_MAX = -1, -3, -8  # from glibc's malloc.h
_RADIUS_M, _AHEAD_M, _FOCAL_LENGTH_PX, _FRAMES = 7.5e6, 2e6, 1000.0, 20


def warm_up() -> None:
    with compiling_alongside():
        messages, _ = decode_packed([msgpack.packb(list(_messages()))], [0])
        Chain(Settings()).work(messages, flush=True)
        compile_filter()
    collect_garbage_seldom()


def collect_garbage_seldom() -> None:
    """For a process of our own. What is loaded by now stays, and a batch's many small objects hold no cycles."""
    gc.freeze()
    gc.set_threshold(200_000)
    # Each batch makes arrays of the same sizes. Memory that is handed back in between must be cleared again.
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        mallopt(_M_MMAP_THRESHOLD, 32 * 2**20)
        mallopt(_M_TRIM_THRESHOLD, 128 * 2**20)
        mallopt(_M_ARENA_MAX, 1)  # so that what one thread frees serves the next


@contextmanager
def compiling_alongside() -> Iterator[None]:
    """On the first run, have another core compile the track filter while this one compiles the stages before it."""
    if is_kept(run) or os.cpu_count() == 1:
        yield
        return
    command = [sys.executable, "-P", "-c", f"from {__spec__.name} import compile_filter; compile_filter()"]
    quiet = subprocess.DEVNULL
    with subprocess.Popen(command, stdin=quiet, stdout=quiet, stderr=quiet) as helper:
        try:
            yield
        finally:
            helper.kill()


def compile_filter() -> None:
    """In the order in which a first run needs them."""
    estimate = first_estimate(0, np.zeros(ORBIT), np.eye(ORBIT))
    coast(np.zeros((1, ORBIT)), np.zeros(1))
    predict(estimate, moment(0), load_environment())
    arcs_of(moment(0))[0].lines(np.zeros(ORBIT), 0, COASTING, COASTING)
    follow(np.zeros(ORBIT), 0, np.zeros(1, np.int64), None)
    track_lines(np.empty(0, TRACK_ROW), {})
    mix(estimate.changes, estimate.effects, ORBIT, estimate.mean, estimate.covariance, np.empty((2, ORBIT)))


def _messages() -> Iterator[dict[str, Any]]:
    """Two sensors side by side that look along +z, at one object with a label and one without."""
    speed_mps = math.sqrt(EARTH_GM / _RADIUS_M)
    for sensor_id, side_m in (("left", -5e5), ("right", 5e5)):
        camera = {"focal_length_px": _FOCAL_LENGTH_PX, "width_px": 1001, "height_px": 1001, "noise_rad": 1e-4}
        yield {"type": "sensor", "sensor_id": sensor_id, "limiting_magnitude": 1.0, **camera}
        for second in range(_FRAMES):
            x_px = 500.0 - _FOCAL_LENGTH_PX * side_m / _AHEAD_M
            yield {
                "type": "osm",
                "sensor_id": sensor_id,
                "time": f"2026-01-01T00:00:{second:02}Z",
                "position_m": [_RADIUS_M + side_m, speed_mps * second, 0.0],
                "velocity_mps": [0.0, speed_mps, 0.0],
                "attitude": {"w": 1.0, "x": 0.0, "y": 0.0, "z": 0.0},
                "detections": [
                    {"x_px": x_px, "y_px": 500.0, "object_id": "labelled"},
                    {"x_px": x_px, "y_px": 600.0 + 0.5 * second},
                ],
            }


if __name__ == "__main__":
    warm_up()

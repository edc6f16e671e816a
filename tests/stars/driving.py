"""Messages for the calibrate stage, and its outputs gathered over batches."""

from collections import Counter
from types import SimpleNamespace

import msgpack
import numpy as np

from boresight.astro.time import format_time, parse_time
from boresight.findings import standing
from boresight.formats.decode import decode_packed
from boresight.pipeline.stages.calibrate import CalibrateStage
from boresight.records import SECOND_NS, SENSOR_STATES
from boresight.settings import Settings

START = parse_time("2026-03-14T09:00:00Z")
DAY = 86_400


def stamp(second):
    return format_time(START + round(second * SECOND_NS))


def sensor(sensor_id="a", **fields):
    size = {"focal_length_px": 73337.406, "width_px": 1024, "height_px": 1024}
    return {"type": "sensor", "sensor_id": sensor_id, **size, "noise_rad": 1e-5, **fields}


def frame(second, sensor_id="a", **fields):
    return {
        "type": "osm",
        "sensor_id": sensor_id,
        "time": stamp(second),
        "position_m": [0.0, 0.0, 7.7e6],
        "velocity_mps": [7200.0, 0.0, 0.0],
        "attitude": {"w": 1.0, "x": 0.0, "y": 0.0, "z": 0.0},
        "detections": [{"x_px": 500.0, "y_px": 500.0, "object_id": "x"}],
        **fields,
    }


def decoded(messages, first_origin=0):
    batch, refused = decode_packed([msgpack.packb(list(messages))], [first_origin])
    assert refused == []
    return batch


def run(messages, size=None, flush=True, restart=False, checkpoint=None, **settings):
    """With `restart`, each batch goes to a new stage that has only the checkpoint."""
    messages, checkpoint = list(messages), {} if checkpoint is None else checkpoint
    size, stage, outputs = size or len(messages), None, []
    for first in range(0, len(messages), size):
        if restart or stage is None:
            stage = CalibrateStage(Settings(**settings), checkpoint)
        last = first + size >= len(messages)
        outputs.append(stage.work(decoded(messages[first : first + size], first), flush and last))
    return gathered(outputs)


def gathered(outputs):
    sightings, unlabelled, results = zip(*outputs, strict=True)
    biases = np.concatenate([part.biases for part in results])
    strays = [(part.frames[part.detections["frame"]], part.detections["ray"]) for part in unlabelled]
    return SimpleNamespace(
        biases=biases,
        seconds=((biases["time_ns"] - START) / SECOND_NS).tolist(),
        states=[SENSOR_STATES[state] for state in biases["state"]],
        sightings=np.concatenate([part.sightings for part in sightings]),
        stray_frames=np.concatenate([frames for frames, _ in strays]),
        stray_rays=np.concatenate([rays for _, rays in strays]),
        counts=dict(sum((part.counts for part in results), Counter())),
        set_aside=[entry for part in results for entry in part.set_aside],
        events=[event for part in results for event in part.events],
        sensors={name: report for part in results for name, report in part.sensors.items()},
        findings=standing({name: one for part in results for name, one in part.findings.items()}),
        outputs=outputs,
    )

"""Bytes stored for each frame: between the stages, in the checkpoints, and as rows. `python -m benchmarks.storage`"""

from collections import Counter
from typing import Any

from boresight.batches import Messages
from boresight.pipeline.packing import pack
from boresight.pipeline.stages.calibrate import CalibrateStage
from boresight.pipeline.stages.track import TrackStage
from boresight.settings import Settings
from boresight.simulation.satellite import batches, simulate

_PAIR = {"groups": 1, "duration_s": 1200}
SCENES: dict[str, tuple[str, dict[str, Any]]] = {
    "one object": ("pair", _PAIR),
    "one object, a real lens": ("lens", _PAIR),
    "six objects": ("pair", _PAIR | {"objects.count": 6, "objects.layout": "crowd"}),
}


def bytes_per_frame(scenario: str, changes: dict[str, Any]) -> dict[str, int]:
    """With one track partition."""
    checkpoint: dict[str, bytes] = {}
    calibrate, track = CalibrateStage(Settings(), {}), TrackStage(Settings(), checkpoint)
    sizes, frames = Counter[str](), 0
    for messages in [*(messages for messages, _ in batches(simulate(scenario, changes))), None]:
        sightings, _, calibrated = calibrate.work(messages or Messages(), flush=messages is None)
        tracked = track.work(sightings)
        frames += calibrated.counts["frames"]
        sizes["streams"] += len(pack(sightings))
        sizes["rows"] += calibrated.biases.nbytes + tracked.tracks.nbytes + tracked.sensor_tracks.nbytes
    sizes["checkpoints"] = sum(map(len, checkpoint.values()))
    return {name: round(size / frames) for name, size in sizes.items()}


if __name__ == "__main__":
    for title, scene in SCENES.items():
        print(title, bytes_per_frame(*scene))

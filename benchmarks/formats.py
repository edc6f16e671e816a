"""What reading a frame and writing a row cost, against the plain way with `json` and pydantic.

python -m benchmarks.formats
"""

import gzip
import json
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

from boresight import records
from boresight.formats.refusals import validate
from boresight.formats.rows import track_lines, track_rows
from boresight.pipeline.inputs import MessageFiles
from boresight.simulation.satellite import simulate, write_files

ROUNDS = 7
BATCH = 4096


def compare(job: str, count: int, ours: Callable[[], object], plain: Callable[[], object]) -> None:
    spent = np.empty((ROUNDS, 2))
    for round_, way in np.ndindex(spent.shape):
        start = time.process_time()
        (ours, plain)[way]()
        spent[round_, way] = time.process_time() - start
    ratios = spent[:, 1] / spent[:, 0]
    print(
        f"{job}: {np.median(spent[:, 0]) / count * 1e6:.1f} microseconds each, "
        f"{np.median(ratios):.1f} times as fast as the plain way ({ratios.min():.1f} to {ratios.max():.1f})"
    )


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        write_files(simulate("arc-200", {"groups": 8, "duration_s": 900}), Path(folder))
        path = Path(folder, "messages.jsonl.gz")

        def read() -> int:
            return sum(len(messages.frames) for messages, _ in MessageFiles([path]).batches(BATCH))

        def read_plainly() -> None:
            with gzip.open(path) as file:
                for line in file:
                    validate(json.loads(line))

        compare("Frames, from gzip to checked arrays", read(), read, read_plainly)

    rng, rows, names = np.random.default_rng(0), np.zeros(BATCH, records.TRACK_ROW), {1: "object-1", 2: "lead"}
    rows["track"], rows["object"], rows["seen_by"] = 1, 1, 2
    rows["time_ns"] = np.arange(BATCH) * records.SECOND_NS
    for name in ("state", "covariance", "forces", "residual", "nis", "manoeuvre_probability"):
        rows[name] = rng.normal(size=rows[name].shape)
    ready = track_rows(rows, names)
    compare("Track rows, to JSON Lines", BATCH, lambda: track_lines(rows, names), lambda: list(map(json.dumps, ready)))


if __name__ == "__main__":
    main()

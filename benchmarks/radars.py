"""What a camera in orbit adds to two radars, and what is lost without labels: each draw is processed three ways.

python -m benchmarks.radars [--draws N]
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np
import orjson

from benchmarks.driving import read_lines
from boresight import predict, process, score
from boresight.astro.time import DAY_NS, format_time, format_times, parse_times
from boresight.records import key_of
from boresight.simulation.satellite import MESSAGES_FILE, simulate, write_files
from boresight.simulation.scoring import TrueStates
from boresight.simulation.truth_files import TRUTH_FILE, read_truth

RADARS_ALONE, WITH_CAMERA, UNLABELLED = "two radars", "two radars and a camera", "two radars, no labels"
_BIASES = ("range_m", "azimuth_rad", "elevation_rad")


def one_draw(seed: int, folder: Path) -> dict[str, dict[str, list[float]]]:
    simulation = simulate("radar", {"seed": seed})
    write_files(simulation, folder)
    truth, sent = read_truth(folder / TRUTH_FILE), [orjson.loads(line) for line in read_lines(folder / MESSAGES_FILE)]
    true_biases = {row["sensor_id"]: row for row in simulation.constant_truth() if row["type"] == "radar_bias"}
    alone = [message for message in sent if message["sensor_id"] in true_biases]
    unlabelled = [{name: value for name, value in message.items() if name != "object_id"} for message in alone]
    found = {}
    for name, messages in ((RADARS_ALONE, alone), (WITH_CAMERA, sent), (UNLABELLED, unlabelled)):
        (folder / "input").write_bytes(b"\n".join(map(orjson.dumps, messages)))
        run = process(folder / "input", folder / "out")
        if name == UNLABELLED:
            counts = score(folder, run.out)["catalog"]
            found[name] = {kind: [counts[kind]] for kind in ("objects_found", "false_tracks", "duplicate_tracks")}
            continue
        instants = format_times(np.arange(simulation.start_ns + DAY_NS // 2, simulation.end_ns, DAY_NS // 8))
        echoes = [row for row in run.rows() if row["seen_by"] in true_biases and row["time"] > instants[0]]
        between = [row for time in instants for row in predict(run.out, time, folder / "ahead.jsonl")]
        ahead = predict(run.out, format_time(truth.states["time_ns"].max()), folder / "ahead.jsonl")
        misses = [
            {field: abs(row[field] - true_biases[row["sensor_id"]][field]) for field in _BIASES}
            for row in run.summary["radars"]
        ]
        found[name] = {
            "error at an echo, m": _errors(echoes, TrueStates(truth)),
            "error every 3 hours, m": _errors(between, TrueStates(truth)),
            "error a day ahead, m": _errors(ahead, TrueStates(truth)),
            "range bias error, m": [miss["range_m"] for miss in misses],
            "angle bias error, urad": [1e6 * miss[field] for miss in misses for field in _BIASES[1:]],
        }
    return found


def _errors(rows: list[dict], states: TrueStates) -> list[float]:
    keys = np.array([key_of(row["object_id"]) for row in rows])
    true = states.at(keys, parse_times([row["time"] for row in rows]))[:, :3]
    return np.linalg.norm([row["position_m"] for row in rows] - true, axis=1).tolist()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=5)
    with tempfile.TemporaryDirectory() as folder:
        draws = [one_draw(seed, Path(folder)) for seed in range(1, parser.parse_args().draws + 1)]
    for name, figures in draws[0].items():
        print(name)
        for figure in figures:
            values = [value for draw in draws for value in draw[name][figure]]
            spread = f"median {np.median(values):.1f}, 90% within {np.quantile(values, 0.9):.1f}"
            print(f"  {figure}: {sum(values) if name == UNLABELLED else spread}")


if __name__ == "__main__":
    main()

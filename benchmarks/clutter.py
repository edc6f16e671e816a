"""False tracks in clutter, and how surely real objects are followed, over many simulated geometries.

python -m benchmarks.clutter [RUNS]
"""

import sys
from collections import Counter
from typing import Any

import numpy as np

from benchmarks.associations import Scene

CLUTTER = {
    "sensors.false_detections": 3.0,
    "sensors.hot_pixels": 3,
    "sensors.missed_share": 0.1,
    "uncatalogued_star_share": 0.2,
}
NEAR_THE_SENSORS = {"objects.altitude_m": [1250e3, 1450e3]}  # so that it stays in view for the hour
SCENES = {
    "An hour of clutter alone": ("empty", CLUTTER),
    "One object in clutter, 10 min": ("clutter", CLUTTER | {"duration_s": 600}),
    "Six within a few km, in clutter, 10 min": ("crowd", CLUTTER | {"duration_s": 600}),
}


def geometry(seed: int) -> dict[str, Any]:
    random = np.random.default_rng(seed)
    return {
        "seed": seed,
        "sensors.field_deg": random.uniform(0.6, 2.0),
        "sensors.spacing_deg": random.uniform(15.0, 40.0),
        "sensors.inclination_deg": random.uniform(20.0, 100.0),
        "sensors.in_step": bool(random.integers(2)),
        "sensors.bias.amplitude_rad": random.choice([2e-4, 2e-3]),
    }


def main(runs: int) -> None:
    for title, (scenario, changes) in SCENES.items():
        totals, starts_s, flawed = Counter[str](), [], []
        for seed in range(101, 101 + runs):
            # In half the empty runs the cameras follow a labelled object, so hot pixels move much as an orbit does.
            following = scenario == "empty" and seed % 2
            target = {"objects.count": 1, "objects.labelled": True} | NEAR_THE_SENSORS if following else {}
            scene = Scene(scenario, changes | geometry(seed) | target)
            outcome = scene.associate()
            figures = outcome.figures() | {"objects": len(scene.object_ids)}
            if scenario == "empty":
                detections = sum(len(batch.detections) for batch in scene.batches)
                figures = {
                    "detections": detections,
                    "false_tracks": len(outcome.tracks),
                    "tracklets": len(outcome.tracklets),
                }
            totals.update(figures)
            starts_s += [track.confirmed_s for track in outcome.tracks.values()]
            wrong = figures.get("wrong_sightings", 0) > 0.01 * figures.get("sightings", 0)
            flawed += [seed] * bool(
                wrong or any(figures.get(name) for name in ("false_tracks", "repeated_tracks", "tracklets"))
            )
        print(f"{title}, {runs} runs: " + ", ".join(f"{name} {count:,}" for name, count in totals.items()))
        if starts_s:
            print(f"  confirmed after {np.median(starts_s):.0f} s (median), {max(starts_s):.0f} s (latest)")
        print(f"  seeds with a false or repeated track, or over 1% of sightings wrong: {flawed or 'none'}", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 50)

"""Burns found, false burns, and the gain from smoothing, over many simulated geometries.

python -m benchmarks.manoeuvres [RUNS]
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from typing import Any

import numpy as np

from benchmarks.sightings import calibrated
from boresight.batches import Sightings
from boresight.data.environment import load_environment
from boresight.pipeline.stages.track import TrackStage
from boresight.pipeline.stages.track_log import in_order
from boresight.records import SECOND_NS
from boresight.settings import Settings
from boresight.simulation.scoring import score_tracks
from boresight.simulation.truth import Truth
from boresight.tracking.smoothing import smooth

BURN_AT_S, BURN_MPS, SCORED_FROM_S = 1200, 0.1, 300
# Near the sensors' height, so that the object stays in view.
HOUR = {"groups": 1, "duration_s": 3600, "objects.altitude_m": [1250e3, 1450e3]}


def sightings_of(seed: int, changes: dict[str, Any]) -> tuple[Sightings, Truth]:
    batch, _, truth = calibrated("leo-200", {"seed": seed} | changes)
    return replace(batch, sightings=in_order(batch.sightings)), truth


def one_run(seed: int) -> dict[str, float]:
    figures: dict[str, float] = {}
    direction = ("radial_mps", "along_mps", "cross_mps")[seed % 3]
    batch, _ = sightings_of(seed, HOUR | {"objects.burns": [{"at_s": BURN_AT_S, direction: BURN_MPS}]})
    burn_ns = batch.sightings["time_ns"][0] + BURN_AT_S * SECOND_NS
    events = {event["kind"]: event for event in TrackStage(Settings(), {}).work(batch).events[::-1]}
    found, measured = events.get("track_manoeuvred"), events.get("manoeuvre_measured")
    figures["delay_s"] = (found["time_ns"] - burn_ns) * 1e-9 if found else np.nan
    figures["size_error_mps"] = abs(measured["delta_v_mps"] - BURN_MPS) if measured else np.nan
    figures["time_error_s"] = abs(measured["burn_time_ns"] - burn_ns) * 1e-9 if measured else np.nan

    batch, _ = sightings_of(1000 + seed, HOUR)
    quiet = TrackStage(Settings(), {}).work(batch)
    figures["quiet_hours"] = len(quiet.tracks) / 3600
    figures["false_burns"] = sum(event["kind"] == "track_manoeuvred" for event in quiet.events)

    batch, truth = sightings_of(2000 + seed, {"groups": 1})
    from_ns = batch.sightings["time_ns"][0] + SCORED_FROM_S * SECOND_NS
    filtered, smoothed = (
        TrackStage(Settings(), {}).work(batch).tracks,
        smooth(batch.sightings, batch.cues, load_environment()),
    )
    for name, rows in (("filtered", filtered), ("smoothed", smoothed)):
        score = score_tracks(rows, truth, from_ns)
        figures[f"{name}_m"], figures[f"{name}_nees"] = score.mean_error_m or np.nan, score.mean_nees or np.nan
    return figures


def main(runs: int) -> None:
    with ProcessPoolExecutor() as pool:
        results = list(pool.map(one_run, range(1, runs + 1)))
    column = {name: np.array([result[name] for result in results]) for name in results[0]}
    print(f"{BURN_MPS} m/s burns found: {np.sum(column['delay_s'] > 0)} of {runs}")
    for name in ("delay_s", "size_error_mps", "time_error_s"):
        print(f"  {name}: median {np.nanmedian(column[name]):.3g}, worst {np.nanmax(column[name]):.3g}")
    print(f"False burns: {column['false_burns'].sum():.0f} in {column['quiet_hours'].sum():.1f} hours")
    for name in ("filtered", "smoothed"):
        print(
            f"{name}: mean error {np.nanmean(column[f'{name}_m']):.2f} m, NEES {np.nanmean(column[f'{name}_nees']):.2f}"
        )


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 50)

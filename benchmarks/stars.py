"""How star matching holds up in clutter, and through steps and roughness of the bias.

python -m benchmarks.stars [--seed N] [CONDITION...]

Times are the median and the worst sensor's. Error and NEES (ideally 1.4) are medians over the last 300 s. "Far off"
counts the rows that matched a star and were over 100 microradians from the truth.
"""

import argparse
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from boresight.analysis.consistency import nees
from boresight.arrays import Floats, Records
from boresight.batches import Messages
from boresight.findings import standing
from boresight.pipeline.stages.calibrate import CalibrateStage
from boresight.records import SECOND_NS
from boresight.settings import Settings
from boresight.simulation.satellite import batches, simulate

BASE = {
    "groups": 10,
    "duration_s": 1000,
    "gravity_degree": 4,
    "sensors.bias.amplitude_rad": 2e-3,
    "sensors.bias.constant_spread_rad": 1e-3,
}
CLUTTER = {
    "sensors.false_detections": 3,
    "sensors.hot_pixels": 2,
    "sensors.missed_share": 0.1,
    "uncatalogued_star_share": 0.1,
    "objects.labelled": False,
}
NO_MAGNITUDES = {"sensors.reports_magnitudes": False}
WIDE = {"sensors.field_deg": 10, "sensors.noise_rad": 3e-5, "sensors.limiting_magnitude": 6.0}
STEP_AT_S = 500


def step(size_rad: float) -> dict[str, Any]:
    return {
        "sensors.bias.steps": [{"at_s": STEP_AT_S, "azimuth_rad": 0.8 * size_rad, "elevation_rad": -0.6 * size_rad}]
    }


CONDITIONS: dict[str, dict[str, Any]] = {
    "clean": {},
    "clutter": CLUTTER,
    "clutter-no-magnitudes": CLUTTER | NO_MAGNITUDES,
    "heavy-clutter": CLUTTER | {"sensors.false_detections": 40, "uncatalogued_star_share": 0.5},
    "staring": CLUTTER | {"sensors.pointing": "stare", "sensors.field_deg": 1.5},
    "wide": WIDE | CLUTTER | NO_MAGNITUDES,
    "step-25-urad": step(25e-6),
    "step-100-urad": step(1e-4) | CLUTTER,
    "step-5-mrad": step(5e-3) | CLUTTER | NO_MAGNITUDES,
    "wide-step-8-mrad": step(8e-3) | WIDE | NO_MAGNITUDES,
    "rough": {"sensors.bias.wander_rad": 2e-7, "sensors.bias.harmonic_rad": 1e-4},
    "very-rough": {"sensors.bias.wander_rad": 3e-6, "sensors.bias.harmonic_rad": 5e-4},
}


@dataclass(frozen=True)
class Trial:
    biases: Records
    """By sensor and time, as are the next three."""
    seconds: Floats
    errors: Floats
    nees: Floats
    events: list[dict[str, Any]]
    sensors: dict[str, dict[str, Any]]
    findings: list[dict[str, Any]]
    cpu_s: float

    def first_stars_s(self, after_s: float = 0.0) -> Floats:
        """How long after `after_s` each sensor first matched a star, for those that did."""
        rows = np.flatnonzero((self.biases["stars"] > 0) & (self.seconds >= after_s))
        return self.seconds[rows[np.unique(self.biases["sensor"][rows], return_index=True)[1]]] - after_s

    def kinds(self) -> list[str]:
        return [event["kind"] for event in self.events]


def trial(changes: dict[str, Any], spoil: Callable[[Messages], None] = lambda batch: None) -> Trial:
    """Simulate, let `spoil` change each batch, and hold the bias rows against the truth."""
    given = list(batches(simulate("leo-200", BASE | changes)))
    for batch, _ in given:
        spoil(batch)
    stage, began = CalibrateStage(Settings(), {}), time.process_time()
    results = [stage.work(batch, flush=batch is given[-1][0])[2] for batch, _ in given]
    cpu_s = time.process_time() - began
    biases, frames = np.concatenate([part.biases for part in results]), np.concatenate([b.frames for b, _ in given])
    biases = biases[np.lexsort((biases["time_ns"], biases["sensor"]))]
    truth = np.concatenate([stretch.biases for _, stretch in given])[np.lexsort((frames["time_ns"], frames["sensor"]))]
    errors = biases["angles"][:, :2] - truth[:, :2]
    return Trial(
        biases,
        (biases["time_ns"] - biases["time_ns"].min()) / SECOND_NS,
        np.hypot(*errors.T),
        nees(errors, biases["covariance"][:, :2, :2]),
        [event for part in results for event in part.events],
        {name: report for part in results for name, report in part.sensors.items()},
        standing({name: found for part in results for name, found in part.findings.items()}),
        cpu_s,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("conditions", nargs="*", default=list(CONDITIONS))
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    trial({"groups": 1, "duration_s": 10})  # loads the kernels
    print("| Condition | Locked | First lock (s) | Steps | Relock (s) | Error (µrad) | NEES | Far off | µs a frame |")
    print("|---" * 9 + "|")
    for name in arguments.conditions:
        done = trial(CONDITIONS[name] | {"seed": arguments.seed})
        locks, relocks = done.first_stars_s(), done.first_stars_s(STEP_AT_S)
        late, with_stars = done.seconds > 700, done.biases["stars"] > 0
        cells = [
            f"`{name}`",
            f"{len(locks)} of {len(done.sensors)}",
            f"{np.median(locks):.0f} / {locks.max():.0f}",
            str(done.kinds().count("bias_step")),
            f"{np.median(relocks):.0f} / {relocks.max():.0f}" if "step" in name else "",
            f"{np.median(done.errors[late]) * 1e6:.1f}",
            f"{np.median(done.nees[late]):.1f}",
            str((done.errors[with_stars] > 1e-4).sum()),
            f"{done.cpu_s / len(done.biases) * 1e6:.0f}",
        ]
        print("| " + " | ".join(cells) + " |", flush=True)


if __name__ == "__main__":
    main()

"""The error of tracks, and the consistency of their covariance, with each fault of a real sensor."""

import tempfile
from pathlib import Path
from typing import Any

import boresight
from boresight.simulation.satellite import simulate, write_files
from boresight.simulation.score import score

SCENES = ("leo-200", "lens", "attitude", "mount", "own-orbit", "undeclared", "nights")


def trial(name: str, changes: dict[str, Any], folder: Path) -> tuple[dict[str, Any], boresight.Run]:
    """The scores of the tracks, and the run."""
    write_files(simulate(name, changes), folder / "sky")
    run = boresight.process(folder / "sky", folder / "results")
    skip_s, gate_m = (86_400.0, 1e5) if name == "nights" else (300.0, 3000.0)
    return score(folder / "sky", run.out, skip_s=skip_s, gate_m=gate_m)["tracks"], run


def main() -> None:
    print("| Scene | Tracks | Median error | Median NEES |\n|---|---|---|---|")
    for name in SCENES:
        with tempfile.TemporaryDirectory() as folder:
            found, _ = trial(name, {} if name == "nights" else {"groups": 8}, Path(folder))
        print(f"| `{name}` | {found['tracks']} | {found['median_error_m']:,.1f} m | {found['median_nees']:.1f} |")


if __name__ == "__main__":
    main()

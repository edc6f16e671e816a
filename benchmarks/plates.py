"""Time and residual of solving frames with no attitude, beside astrometry.net and tetra3rs.

python -m benchmarks.plates FIELD_DEG IMAGE...

It needs Debian's `astrometry.net` and `astrometry-data-tycho2-10-19-littleendian`, and `pip install tetra3rs`.
Each solver is told the width to within a factor of 1.5, and gets one core.
"""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from statistics import median

import numpy as np
from astropy.io import fits

from boresight.arrays import Floats
from boresight.images.files import read_image
from boresight.images.solving import Hint, solve_plate
from boresight.images.sources import find_sources

REPEATS, ROUGHLY = 5, 1.5
Solver = Callable[[Path], tuple[int, float]]
"""Gives the number of stars, and their residual per axis in pixels."""


def clipped(residuals: Floats) -> tuple[int, float]:
    """Without pairs that are four times as far apart as is usual, which are blends or wrong."""
    lengths = np.linalg.norm(residuals, axis=1)
    kept = residuals[lengths < 4.0 * np.median(lengths)]
    return len(kept), float(np.sqrt(np.mean(kept**2)))


def ours(field_deg: float, path: Path) -> tuple[int, float]:
    match = solve_plate(find_sources(read_image(path).pixels), Hint(), field_deg)
    return int(match.used.sum()), match.residual_rms_px


def solve_field(field_deg: float, paths: list[Path]) -> None:
    """With plots and its helpers in Python left out, which is its fastest."""
    scale = ["-u", "degwidth", "-L", str(field_deg / ROUGHLY), "-H", str(field_deg * ROUGHLY)]
    lean = ["--no-plots", "--no-remove-lines", "--uniformize", "0", "--new-fits", "none", "--fits-image"]
    command = ["solve-field", "--overwrite", "--crpix-center", "--tweak-order", "3", *scale, *lean, *map(str, paths)]
    subprocess.run(command, check=True, capture_output=True)


def astrometry_net(field_deg: float, path: Path) -> tuple[int, float]:
    solve_field(field_deg, [path])
    pairs = fits.getdata(path.with_suffix(".corr"))
    return clipped(np.column_stack([pairs[f"field_{axis}"] - pairs[f"index_{axis}"] for axis in "xy"]))


def tetra(field_deg: float) -> Solver:
    import tetra3rs

    database = tetra3rs.SolverDatabase.generate_from_gaia(max_fov_deg=1.2 * field_deg)

    def solve(path: Path) -> tuple[int, float]:
        pixels = read_image(path).pixels
        centroids = tetra3rs.extract_centroids(pixels, threads=1).centroids
        found = database.solve_from_centroids(
            centroids, field_deg, image_shape=pixels.shape, fov_max_error_deg=(ROUGHLY - 1.0) * field_deg
        )
        return found.num_matches, found.rmse_arcsec / 2**0.5 / (3600.0 * found.fov_deg / pixels.shape[1])

    return solve


def seconds(jobs: dict[str, Callable[[], object]]) -> dict[str, float]:
    """Medians. The jobs take turns, so that a busy machine slows them alike."""
    times: dict[str, list[float]] = {name: [] for name in jobs}
    for _ in range(REPEATS):
        for name, job in jobs.items():
            start = time.perf_counter()
            job()
            times[name].append(time.perf_counter() - start)
    return {name: median(each) for name, each in times.items()}


def main(field_deg: float, images: list[Path]) -> None:
    if not (shutil.which("solve-field") and find_spec("tetra3rs")):
        sys.exit(__doc__)
    solvers: dict[str, Solver] = {
        "boresight": partial(ours, field_deg),
        "astrometry.net": partial(astrometry_net, field_deg),
        "tetra3rs": tetra(field_deg),
    }
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    with tempfile.TemporaryDirectory() as scratch:
        paths = [Path(scratch, f"{number}.fits") for number in range(len(images))]
        for image, path in zip(images, paths, strict=True):
            fits.writeto(path, read_image(image).pixels)  # with no header, and in the form that all can read
            answers = {name: solver(path) for name, solver in solvers.items()}
            print(image.name)
            for name, time_s in seconds({name: partial(solver, path) for name, solver in solvers.items()}).items():
                print(f"  {name:<15}{time_s:7.3f} s{answers[name][0]:5} stars{answers[name][1]:7.3f} px")
        command = [sys.executable, "-m", "service", "solve", *paths, "--field-deg", str(field_deg), "--out", scratch]
        whole = {
            "boresight solve": partial(subprocess.run, command, check=True, capture_output=True),
            "solve-field": partial(solve_field, field_deg, paths),
        }
        print("One command for all, with its start-up and its files")
        for name, time_s in seconds(dict(whole)).items():
            print(f"  {name:<15}{time_s:7.3f} s")


if __name__ == "__main__":
    if len(sys.argv) < 3:
        sys.exit(__doc__)
    main(float(sys.argv[1]), [Path(name) for name in sys.argv[2:]])

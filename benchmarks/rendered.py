"""The error of a track from rendered images, over that from the same scenario's centroids.

python -m benchmarks.rendered [SEEDS]
"""

import sys
import tempfile
from pathlib import Path

from boresight import process, score, simulate
from boresight.simulation.rendering import IMAGES_FOLDER
from boresight.simulation.satellite import MESSAGES_FILE, write_files


def main(seeds: int) -> None:
    for steady in ("stars", "object"):
        for seed in range(1, seeds + 1):
            with tempfile.TemporaryDirectory() as scratch:
                folder = Path(scratch)
                write_files(simulate("images", {"seed": seed, "images.steady": steady}), folder)
                centroids, images = (
                    score(folder, process(folder / name, folder / "results").out)["tracks"]
                    for name in (MESSAGES_FILE, IMAGES_FOLDER)
                )
            ours, theirs = images["mean_error_m"], centroids["mean_error_m"]
            print(
                f"steady {steady}, seed {seed}: {ours:.1f} m from images, {theirs:.1f} m from centroids,"
                f" {ours / theirs:.2f} times; median NEES {images['median_nees']:.1f}"
            )


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 6)

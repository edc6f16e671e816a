"""boresight beside Orekit and brahe: the accuracy and the time of the same work.

python -m benchmarks.orbit_tools [--orbit FILE.sp3] [--laser DIR] [--nights DIR] [--rounds N]

--orbit   a low satellite's measured orbit, of two days or more.
--laser   sensors.jsonl (the stations, then a cue), LAGEOS's ranges in one .npt file, and truth.jsonl.gz.
--nights  sensor.jsonl, track.tdm, and expected.json, whose `nights` each have the rows of a `truth`.
"""

import argparse
from pathlib import Path

from benchmarks.orbit_tools.compare import compare_orbit_tools

parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
for name in ("--orbit", "--laser", "--nights"):
    parser.add_argument(name, type=Path)
parser.add_argument("--rounds", type=int, default=3)
arguments = parser.parse_args()
paths = [path for path in (arguments.orbit, arguments.laser, arguments.nights) if path]
if not paths or arguments.rounds < 1:
    parser.error("give at least one of --orbit, --laser and --nights, and at least one round")
for path in paths:
    if not path.exists():
        parser.error(f"{path} does not exist")
compare_orbit_tools(**vars(arguments))

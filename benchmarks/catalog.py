"""What a catalog of 30,000 entries adds to the cost of a frame, through all three stages, in CPU time.

python -m benchmarks.catalog [REPEATS]
"""

import sys
import time
from statistics import median

import numpy as np

from boresight.batches import Messages
from boresight.formats.elements import ElementSet, parse_elements
from boresight.pipeline.chain import Chain
from boresight.settings import Settings
from boresight.simulation.orbits import catalog_states
from boresight.simulation.satellite import batches, simulate

ENTRIES, FLYING = 30_000, 2000


def frame_cost(parts: list[Messages], entries: list[ElementSet] | None) -> tuple[float, set[str]]:
    """Microseconds a frame once the catalog is loaded, and the names that were given."""
    chain, names, start_s = Chain(Settings(), entries), set(), time.process_time()
    for messages in [*parts, Messages()]:
        names |= set(chain.work(messages, flush=not len(messages.frames)).sightings.names.values())
    return 1e6 * (time.process_time() - start_s) / sum(len(part.frames) for part in parts), names


def main(repeats: int) -> None:
    survey = simulate("survey", {"objects.count": FLYING, "gravity_degree": 8})
    # The other entries are in the same kinds of orbit, and so get in the way as real ones would.
    members = survey.scenario.objects.members(ENTRIES - FLYING)
    _, others = catalog_states(members, 50_001, survey.start_ns, np.random.default_rng(1))
    everything = parse_elements((survey.catalog + "".join(others)).encode(), "the catalog").entries
    for title, simulation in (("survey", survey), ("clutter", simulate("clutter", {"gravity_degree": 8}))):
        parts = [messages for messages, _ in batches(simulation)]
        _, names = frame_cost(parts, everything)
        seen = [entry for entry in everything if entry.object_id in names]
        catalogs = {"no catalog": None} | ({f"only the {len(seen)} entries seen": seen} if seen else {})
        costs = [
            [frame_cost(parts, entries)[0] for entries in (everything, *catalogs.values())] for _ in range(repeats)
        ]
        print(f"{title}: {median(row[0] for row in costs):.0f} us a frame with {len(everything):,} entries")
        for index, name in enumerate(catalogs, 1):
            ratios = [row[0] / row[index] for row in costs]
            print(
                f"  {median(ratios):.2f} times ({min(ratios):.2f} to {max(ratios):.2f}) the cost with {name}",
                flush=True,
            )


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 5)

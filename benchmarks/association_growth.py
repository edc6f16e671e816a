"""How the associate stage's cost grows from 100 tracks to 1,000, in CPU time.

python -m benchmarks.association_growth
"""

import time

from benchmarks.associations import Scene
from boresight.pipeline.stages.associate import AssociateStage
from boresight.settings import Settings

START_S, END_S = 45, 105
ONE_FIELD = {
    "sensors.field_deg": 8,
    "sensors.limiting_magnitude": 6,
    "objects.crowd_spread_m": 6e4,
    "objects.crowd_spread_mps": 100,
}


def costs(scene: Scene) -> tuple[int, float, float]:
    """The tracks, the seconds taken to start them, and the microseconds a sighting after that."""
    stage, parts = AssociateStage(Settings(), {}), (scene.select(0, START_S), scene.select(START_S, END_S))
    times_s = [time.process_time()]
    for part in parts:
        sightings = stage.work(part, caught_up=True)[0].sightings
        times_s.append(time.process_time())
    return (
        len(set(sightings["track"].tolist())),
        times_s[1] - times_s[0],
        1e6 * (times_s[2] - times_s[1]) / len(sightings),
    )


def main() -> None:
    costs(Scene("crowd", {"duration_s": END_S}))  # loads the kernels
    for title in ("all in one field", "five to each pair of sensors"):
        for objects in (100, 1000):
            layout = (
                ONE_FIELD | {"objects.count": objects}
                if "field" in title
                else {"objects.count": 5, "groups": objects // 5}
            )
            tracks, start_s, steady_us = costs(Scene("crowd", layout | {"duration_s": END_S}))
            print(
                f"{objects:,} objects, {title}: {tracks:,} tracks in {start_s:.1f} s, then {steady_us:.1f} us/sighting",
                flush=True,
            )


if __name__ == "__main__":
    main()

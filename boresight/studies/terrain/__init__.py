"""The `terrain` study."""

from dataclasses import asdict

from boresight.studies.study import Study
from boresight.studies.terrain.orderings import conduct
from boresight.studies.terrain.scene import Scene, measure

STUDY = Study(
    title="A point on the ground",
    summary=(
        "Two aircraft circle a point whose height the map gives only roughly. One reads biased angles to it, and the "
        "other reads its range less often. How well can the point be located, and how far apart should they fly?"
    ),
    source=(
        "After Mitra and Tharmarasa (McMaster University, 2022). Their results are plots, so their orderings are "
        "checked. They give no duration or motion; those settings are ours."
    ),
    settings=asdict(Scene()),
    conduct=conduct,
    measure=measure,
    runs=1000,
    quick_runs=200,
)

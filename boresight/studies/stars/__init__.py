"""The `stars` study."""

from dataclasses import asdict

from boresight.studies.stars.tables import conduct
from boresight.studies.stars.trial import Case, measure
from boresight.studies.study import Study

STUDY = Study(
    title="Stars behind the object",
    summary=(
        "Two satellites follow one object for half an hour. Stars that cross their narrow fields measure each camera's "
        "pointing bias. How close does the track come, by the dissertation's methods and by ours, and how close "
        "could it?"
    ),
    source=(
        "After Clemons's dissertation (2010). Its geometries are not given in full, so ours were chosen to have the "
        "same triangulation error with no bias, about as many stars, and a star in view at 300 s."
    ),
    settings=asdict(Case()),
    conduct=conduct,
    measure=measure,
    runs=25,
    quick_runs=3,
)

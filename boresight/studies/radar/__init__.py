"""The `radar` study."""

from dataclasses import asdict

from boresight.reports.contents import Findings, Values
from boresight.studies.radar import filtering, printed, registering
from boresight.studies.radar.design import Design
from boresight.studies.study import Study
from boresight.studies.trials import Trials


def _conduct(settings: Values, trials: Trials) -> Findings:
    design = Design(**settings)
    parts = printed.examples(), printed.gains(), filtering.conduct(design, trials), registering.conduct(design, trials)
    return Findings(
        [claim for part in parts for claim in part.claims],
        [table for part in parts for table in part.tables],
        [plot for part in parts for plot in part.plots],
    )


def _measure(settings: Values, trials: Trials) -> dict[str, float]:
    design = Design(**settings)
    return {**filtering.measure(design, trials), **registering.measure(design, trials)}


STUDY = Study(
    title="Radar registration",
    summary=(
        "Two radars disagree about where a point is. Their disagreement is split into each one's range, azimuth and "
        "elevation bias, and a filter allows for the bias that is left without estimating it."
    ),
    source='After Serakos, Gray and Youssef, "Topics in Mitigating Radar Bias". The Monte Carlo settings are ours.',
    settings=asdict(Design()),
    conduct=_conduct,
    measure=_measure,
    runs=2000,
    quick_runs=250,
)

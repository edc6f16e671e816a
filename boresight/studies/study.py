"""What a study is."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

from boresight.reports.contents import Findings, Values
from boresight.studies.trials import Trials


@dataclass(frozen=True)
class Study:
    title: str
    summary: str
    settings: Values
    """What `--sweep` may change, with the defaults: numbers, booleans or text."""
    conduct: Callable[[Values, Trials], Findings]
    """The whole study."""
    measure: Callable[[Values, Trials], Mapping[str, float]]
    """The main figures at one point of a sweep, by heading. Those with the same unit share a plot.

    A ValueError is taken to mean a bad setting, and its text is shown to the user.
    """
    runs: int
    quick_runs: int
    source: str = ""
    """The paper that it follows."""

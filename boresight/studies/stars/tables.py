"""The `stars` study's tables, plots and claims."""

from dataclasses import replace
from typing import NamedTuple

from boresight.analysis.consistency import nees_interval
from boresight.reports.contents import Cell, Claim, Findings, Plot, Series, Table, Values
from boresight.studies.stars.published import CASES, HEADLINE, Published
from boresight.studies.stars.trial import METHODS, SCORED_FROM_S, Case, Summary, trial
from boresight.studies.trials import Trials

_FACTOR, _NEAR_BOUND = 2.0, 1.3
_TIE = 1.1
"""Two figures closer than this are not in any order."""
_SETTLED_S = 600.0

_GAPS = (
    " The geometries share only their error with no bias. With one, the error also depends on how the camera's axes "
    "lie to the baseline and on where the gaps between stars fall, which the dissertation does not give; its own "
    "geometries differ by a factor of 6 at 2 mrad."
)
_SLOW_FRAMES = (
    " With slower frames its corrected errors are a fifth to a quarter of the uncorrected ones, at 0.2 and at 2 mrad "
    "and by either method, as if that share of the frames had gone uncorrected. Its equations do not lead to that."
)
_LINEAR_FILTER = (
    " With slower frames its linear filter does worse than no filter: with no bias it errs by 127 m at 5 s and 481 m "
    "at 10 s, which is one frame's fall under gravity. Its listing takes that fall out of the innovation, and ours, "
    "which follows its equations, does not."
)
_LOCKING = (
    " The bound knows at once which star is which. The default waits until a match is all but sure, and until then "
    "it has the whole bias; a lone star and slow frames make that wait longer."
)


class Row(NamedTuple):
    published: Published
    late: Summary
    """With no stars before 300 s, as in the dissertation."""
    throughout: Summary


def conduct(settings: Values, trials: Trials) -> Findings:
    chosen = [published for published in CASES if published.in_quick or not trials.quick]
    base = Case(**settings)
    cases = [replace(base, **one.changes, stars_from_s=start) for one in chosen for start in (SCORED_FROM_S, 0.0)]
    found = [Summary.of(outcomes) for outcomes in trials.run("stars", trial, cases)]
    rows = [Row(one, *found[2 * index : 2 * index + 2]) for index, one in enumerate(chosen)]
    interval = nees_interval(6, trials.runs)
    headline = next(row for row in rows if row.published is HEADLINE)
    return Findings(
        [_order_claim(rows), _factor_claim(rows), *(_bound_claim(rows, late) for late in (False, True))],
        [*(_side_by_side(rows, late, interval) for late in (True, False)), _methods_table(rows)],
        _plots(headline, rows, interval),
    )


def _best(published: Published) -> int:
    """The last of the methods that has a published figure."""
    return max((index for index, error in enumerate(published.errors_m) if error), default=len(METHODS) - 1)


def _side_by_side(rows: list[Row], late: bool, interval: tuple[float, float]) -> Table:
    lines: list[list[Cell]] = []
    for row in rows:
        found, method = row.late if late else row.throughout, _best(row.published)
        theirs = [*[row.published.errors_m[method]] * late, float(found.baselines_m[method])]
        ours = [
            found.mean_m,
            found.rms_m,
            found.bound_m,
            found.rms_m / found.bound_m,
            _settled_ratio(found),
            found.nees,
        ]
        lines.append([row.published.label, *theirs, *ours])
    columns = ["Case", *["Published (m)"] * late, "Its method, our run (m)", "Default (m)", "Default, RMS (m)"]
    note = (
        "Mean position errors from 300 s on. Its method is the bias EKF with fused UKFs; for the fields it is the "
        "linear filter and for the clock the bare crossing, as only those were published. The PCRLB has the default's "
        "priors and is told which star is which. Until the first star it is that of a bias of 2 mrad, so a smaller "
        "bias can come in under it; the ratio from 600 s leaves most of that time out. Over these runs a consistent "
        f"NEES lies between {interval[0]:.2f} and {interval[1]:.2f} at 95% of the instants."
    )
    title = "No stars before 300 s" if late else "Stars throughout"
    return Table(title, [*columns, "PCRLB (m)", "RMS / PCRLB", "The same from 600 s", "NEES"], lines, note)


def _methods_table(rows: list[Row]) -> Table:
    lines: list[list[Cell]] = []
    for row in rows:
        if row.published.source:
            lines.append([row.published.label, f"Table {row.published.source}", *row.published.errors_m])
            lines.append(["", "Our run", *row.late.baselines_m.tolist()])
    first, second = next(row for row in rows if row.published is HEADLINE).late.stars
    note = (
        f"Mean position errors with no stars before 300 s. At 0.2 mrad our sensors saw {first:,.0f} and {second:,.0f} "
        "stars, and the dissertation's 412 and 799."
    )
    return Table("The dissertation's methods", ["Case", "From", *(f"{name} (m)" for name in METHODS)], lines, note)


def _pairs(row: Row) -> list[tuple[str, float, float]]:
    """Each method that has a published figure, that figure, and ours."""
    figures = zip(METHODS, row.published.errors_m, row.late.baselines_m.tolist(), strict=True)
    return [(method, theirs, ours) for method, theirs, ours in figures if theirs]


def _order_claim(rows: list[Row]) -> Claim:
    count, swapped = 0, {}
    for row in rows:
        pairs = [(worse, better) for worse in _pairs(row) for better in _pairs(row) if worse[1] > _TIE * better[1]]
        count += len(pairs)
        if wrong := sum(better[2] > _TIE * worse[2] for worse, better in pairs):
            swapped[row.published.label] = wrong
    reason = f"It puts {count} pairs of methods over 10% apart, and we put {sum(swapped.values())} the other way round."
    slow = {row.published.label for row in rows if "frame_period_s" in row.published.changes}
    reason = _with_list(reason, [f"{label}: {number}" for label, number in swapped.items()])
    reason += _LINEAR_FILTER * bool(slow & swapped.keys()) + _GAPS * bool(swapped.keys() - slow)
    return Claim("Our run of the dissertation's methods keeps their order.", not swapped, reason)


def _factor_claim(rows: list[Row]) -> Claim:
    count, inside, outside, slow = 0, 0, [], False
    for row in rows:
        ratios = [ours / theirs for _, theirs, ours in _pairs(row)]
        beyond = [ratio for ratio in ratios if not 1 / _FACTOR <= ratio <= _FACTOR]
        count, inside = count + len(ratios), inside + len(ratios) - len(beyond)
        if beyond:
            outside.append(f"{row.published.label}: {', '.join(f'{ratio:.2f}' for ratio in beyond)}")
            slow |= "frame_period_s" in row.published.changes
    reason = _with_list(f"{inside} of {count} figures are." + " Ours over its, for the rest:" * bool(outside), outside)
    reason += _GAPS * bool(outside) + _SLOW_FRAMES * slow
    return Claim("Our run of its methods is within a factor of 2 of its figures.", not outside, reason)


def _bound_claim(rows: list[Row], late: bool) -> Claim:
    found = {row.published.label: row.late if late else row.throughout for row in rows}
    ratios = {label: one.rms_m / one.bound_m for label, one in found.items()}
    above = [
        f"{label}: {ratio:.2f}, and {_settled_ratio(found[label]):.2f} from {_SETTLED_S:g} s on"
        for label, ratio in ratios.items()
        if ratio > _NEAR_BOUND
    ]
    reason = _with_list(f"The ratio runs from {min(ratios.values()):.2f} to {max(ratios.values()):.2f}.", above)
    when = "no stars before 300 s" if late else "stars throughout"
    return Claim(f"With {when}, our default is within 1.3 times the PCRLB.", not above, reason + _LOCKING * bool(above))


def _settled_ratio(found: Summary) -> float:
    settled = found.curves["seconds"] >= _SETTLED_S
    return float(found.curves["default"][settled].mean() / found.curves["bound"][settled].mean())


def _with_list(sentence: str, items: list[str]) -> str:
    return f"{sentence} {'; '.join(items)}." if items else sentence


def _plots(headline: Row, rows: list[Row], interval: tuple[float, float]) -> list[Plot]:
    plots, shown = [], {**{name: name for name in (*METHODS[:3], METHODS[-1])}, "default": "Our default"}
    for title, found in (("no stars before 300 s", headline.late), ("stars throughout", headline.throughout)):
        seconds = found.curves["seconds"]
        series = [Series(label, seconds, found.curves[name]) for name, label in shown.items()]
        series.append(Series("PCRLB", seconds, found.curves["bound"], "dashed", colour=6))
        plots.append(Plot(f"0.2 mrad, {title}", "Time (s)", "RMS position error (m)", series, log_y=True))
    series = [
        Series(label, found.curves["seconds"], found.curves["nees"])
        for label, found in (("No stars before 300 s", headline.late), ("Stars throughout", headline.throughout))
    ]
    note = "The band is the 95% interval."
    plots.append(Plot("Our default's NEES at 0.2 mrad", "Time (s)", "Mean NEES", series, note, band=interval))
    pairs = [pair for row in rows for pair in _pairs(row)]
    theirs, ours = [pair[1] for pair in pairs], [pair[2] for pair in pairs]
    ends = [min(theirs), max(theirs)]
    series = [Series("A method in a case", theirs, ours, "points")]
    series += [
        Series(label, ends, [end * factor for end in ends], "dashed", 7)
        for label, factor in (("A factor of 2", _FACTOR), ("", 1 / _FACTOR))
    ]
    title = "The dissertation's methods"
    return [*plots, Plot(title, "Published error (m)", "Our run (m)", series, log_x=True, log_y=True)]

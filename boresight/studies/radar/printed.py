"""The paper's worked examples and its table of gains, against ours."""

import math

import numpy as np

from boresight.arrays import Floats
from boresight.radar.alpha_beta import AlphaBeta
from boresight.radar.reduced import ReducedState
from boresight.radar.registration import Radar, split_relative_bias
from boresight.radar.sites import Site
from boresight.reports.contents import Cell, Claim, Findings, Plot, Series, Table

# A look in the paper is (range, psi anticlockwise from east, elevation).
_FIRST_LOOK = (25_000.0, 0.0, math.pi / 4)
_EXAMPLES = {
    "a": ((200, 500, 300), (50_000.0, 0.0, 3 * math.pi / 4)),
    "b": ((200, 0, 500), (50_000.0, 0.0, 3 * math.pi / 4)),
    "c": ((200, 500, 300), (50_000.0, math.pi, math.pi / 4)),
    "d": ((200, 500, 300), (50_000.0, math.pi / 2, math.pi / 4)),
}
_PRINTED_BIASES = {
    "a": (-176.78, -1.0000e-2, -1.4142e-3, 35.355, 5.0000e-3, -3.5355e-3),
    "b": (-247.49, 0.0, -4.2426e-3, 106.07, 0.0, -4.9497e-3),
    "c": (-176.78, -1.0000e-2, -1.4142e-3, 35.355, -5.0000e-3, 3.5355e-3),
    "d": (-176.78, -1.0000e-2, -1.4142e-3, 282.84, -2.0000e-3, -1.4142e-3),
}
_PRINTED_COSTS = {"a": 16_250, "b": 36_250, "c": 16_250, "d": 55_625}
_PRINTED_BETAS = {
    (2, 0.2): 0.04385,
    (4, 0.2): 0.04386,
    (6, 0.2): 0.04389,
    (6, 0.4): 0.1866,
    (8, 0.2): 0.04389,
    (8, 0.4): 0.1870,
    (10, 0.2): 0.04389,
    (10, 0.4): 0.1873,
    (10, 0.5): 0.2959,
}
_MISPRINTED = (4, 0.2)
_SETTLING_STEPS = 200


def examples() -> Findings:
    rows: list[list[Cell]] = []
    agreeing, costs_agree = 0, True
    for name, (relative, second_look) in _EXAMPLES.items():
        biases, cost = _split(relative, _FIRST_LOOK, second_look)
        printed = np.array(_PRINTED_BIASES[name])
        agreeing += sum(_rounded(ours, 5) == theirs for ours, theirs in zip(biases, printed, strict=True))
        # Equation 13 with the paper's weights, on the paper's own biases.
        own_cost = np.square(printed * (1, _FIRST_LOOK[0], _FIRST_LOOK[0], 1, second_look[0], second_look[0])).sum()
        costs_agree &= math.isclose(cost, own_cost, rel_tol=1e-4)
        rows += [[name, "printed", *printed * ((1, 1e3, 1e3) * 2), _PRINTED_COSTS[name]]]
        rows += [["", "ours", *biases * ((1, 1e3, 1e3) * 2), cost]]
    headings = [
        f"{bias}{radar} ({unit})" for radar in "12" for bias, unit in (("Δr", "m"), ("Δψ", "mrad"), ("Δθ", "mrad"))
    ]
    total = 6 * len(_EXAMPLES)
    claims = [
        Claim(
            "Examples a to d give the printed biases.",
            agreeing == total,
            f"{agreeing} of {total} agree to five digits.",
        ),
        Claim(
            "Their costs follow the paper's equation 13.",
            costs_agree,
            f"Ours are {', '.join(f'{row[-1]:.0f}' for row in rows[1::2])}, and are checked against that equation on "
            "the printed biases. The printed costs do not follow from it.",
        ),
    ]
    note = "In the paper's terms: corrections to add, with Δψ an angle across the line of sight, anticlockwise."
    return Findings(claims, [Table("Examples a to d", ["Example", "Source", *headings, "Cost"], rows, note, digits=5)])


def gains() -> Findings:
    rows: list[list[Cell]] = []
    differing, excesses = {}, []
    for (ratio, alpha), printed in _PRINTED_BETAS.items():
        paired, best = AlphaBeta.for_alpha(alpha, ratio), AlphaBeta.optimal(ratio)
        if _rounded(paired.beta, 4) != printed:
            differing[ratio, alpha] = f"rho {ratio}, alpha {alpha} gives {paired.beta:.4g}, not {printed}"
        sigmas = [math.sqrt(pair.covariance(1, 1, math.sqrt(ratio))[0, 0]) for pair in (paired, best)]
        excesses.append(sigmas[0] / sigmas[1])
        rows.append([ratio, str(alpha), printed, paired.beta, best.alpha, best.beta, excesses[-1]])
    ratios = sorted({ratio for ratio, _ in _PRINTED_BETAS})
    gap = max(_gap_from_optimum(ratio, bias_variance) for ratio in ratios for bias_variance in (0.0, 1.0, 100.0))
    claims = [
        Claim(
            "Equation 105 gives the printed table of gains, but for one misprint.",
            set(differing) <= {_MISPRINTED},
            f"{len(rows) - len(differing)} of {len(rows)} agree to four digits; {'; '.join(differing.values())}.",
        ),
        Claim(
            "The general recursion settles on the Kalman gain, whatever the bias.",
            gap < 1e-6,
            f"With bias variances of 0, 1 and 100 times the noise's, the gains end within {gap:.0e} of it. The printed "
            f"pairs are not that optimum: their position error is "
            f"{min(excesses):.1f} to {max(excesses):.1f} times as large.",
        ),
    ]
    columns = ["rho", "alpha", "Printed beta", "Our beta", "Optimal alpha", "Optimal beta", "Error over optimal"]
    note = "The last column is the pair's steady position error, bias aside, over that of the optimal pair."
    return Findings(claims, [Table("Steady-state gains", columns, rows, note, digits=4)], [_gain_plot()])


def _split(relative: tuple[int, ...], *looks: tuple[float, float, float]) -> tuple[Floats, float]:
    """Our split of one example, in the paper's terms. It takes both radars' axes to be parallel."""
    radars, to_paper = [], []
    for distance, _, elevation in looks:
        # Its weights are k^2 = 2 for range, and 2 range^2 for each angle across the line of sight.
        sigmas = np.array([1, 1 / (distance * abs(math.cos(elevation))), 1 / distance]) / math.sqrt(2)
        radars.append(Radar(Site(0.0, 0.0), sigmas))
        to_paper += [-1, math.cos(elevation), -1]
    first, second = ((distance, math.pi / 2 - psi, elevation) for distance, psi, elevation in looks)
    found = split_relative_bias(radars[0], radars[1], first, second, relative)
    return (np.concatenate([found.first, found.second]) * to_paper).round(12), found.cost


def _gap_from_optimum(ratio: float, bias_variance: float) -> float:
    estimate = ReducedState.start([0, 0], 1e4 * np.eye(2), [[bias_variance]])
    for _ in range(_SETTLING_STEPS):
        estimate = estimate.predict([[1, 1], [0, 1]], np.diag([0, ratio])).update([0], [[1, 0]], [[1]], [[1]])
    best = AlphaBeta.optimal(ratio)
    return float(np.abs(estimate.gain - np.array([[best.alpha], [best.beta]])).max())


def _gain_plot() -> Plot:
    alphas = np.linspace(0.02, 1, 50)
    series = [
        Series(f"Equation 105, rho {ratio}", alphas, [AlphaBeta.for_alpha(alpha, ratio).beta for alpha in alphas])
        for ratio in (2, 10)
    ]
    best = [AlphaBeta.optimal(ratio) for ratio in (2, 10)]
    series.append(Series("Printed pairs", [alpha for _, alpha in _PRINTED_BETAS], [*_PRINTED_BETAS.values()], "points"))
    series.append(Series("Optimal pairs", [pair.alpha for pair in best], [pair.beta for pair in best], "points", 6))
    return Plot("Steady-state gains", "alpha", "beta", series, "One pair on each curve is optimal.")


def _rounded(value: float, digits: int) -> float:
    return float(f"{value:.{digits}g}")

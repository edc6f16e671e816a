"""The reduced-state filter's covariance against Monte Carlo, beside a Kalman filter that ignores the bias."""

import math
from dataclasses import dataclass

import numpy as np

from boresight.analysis.consistency import nees, nees_interval
from boresight.arrays import Floats
from boresight.radar.alpha_beta import AlphaBeta
from boresight.radar.reduced import ReducedState
from boresight.reports.contents import Claim, Findings, Plot, Series, Table
from boresight.studies.radar.design import Design
from boresight.studies.trials import Trials

_FIRST_SIGMAS = np.array([1000.0, 100.0])
_REDUCED, _PLAIN, _STEADY = "Reduced-state", "Kalman, bias ignored", "Alpha-beta"


@dataclass(frozen=True)
class _Outcome:
    errors: Floats
    """Root mean squares of position and velocity at each step."""
    sigmas: Floats
    nees: Floats


def conduct(design: Design, trials: Trials) -> Findings:
    found = _simulate(design, trials)
    low, high = nees_interval(2, trials.runs)
    # The sigma of a root mean square of n draws is 1 / sqrt(2 n) of its value.
    allowed = 3 / math.sqrt(2 * trials.runs)
    claims = []
    for name in (_REDUCED, _STEADY):
        outcome = found[name]
        gap = np.abs(outcome.errors[-1] / outcome.sigmas[-1] - 1).max()
        claims.append(
            Claim(
                f"The {name.lower()} filter's covariance agrees with Monte Carlo.",
                gap <= allowed and low <= outcome.nees[-1] <= high,
                f"Its final errors are within {gap:.1%} of its sigmas, where chance allows {allowed:.1%}. NEES is "
                f"{outcome.nees[-1]:.2f}; if consistent, it lies between {low:.2f} and {high:.2f} for 19 seeds in 20.",
            )
        )
    plain = found[_PLAIN]
    claims.append(
        Claim(
            "A Kalman filter that ignores the bias is overconfident.",
            plain.nees[-1] > high,
            f"It claims {plain.sigmas[-1, 0]:.3g} m and errs by {plain.errors[-1, 0]:.3g} m. "
            f"NEES is {plain.nees[-1]:.1f}.",
        )
    )
    table = Table(
        "Covariance against Monte Carlo",
        ["Filter", "Position error (m)", "Its sigma (m)", "Velocity error (m/s)", "Its sigma (m/s)", "NEES"],
        [[name, *np.ravel([one.errors[-1], one.sigmas[-1]], "F"), one.nees[-1]] for name, one in found.items()],
        f"At the last step. The 95% interval of NEES is {low:.2f} to {high:.2f}.",
    )
    times = [design.period_s * (step + 1) for step in range(design.steps)]
    positions = []
    for colour, name in enumerate((_REDUCED, _PLAIN)):
        positions.append(
            Series(f"{name}: error", times, found[name].errors[:, 0], "line" if colour else "points", colour)
        )
        positions.append(Series(f"{name}: sigma", times, found[name].sigmas[:, 0], "dashed", colour))
    consistency = [Series(name, times, found[name].nees) for name in (_REDUCED, _PLAIN)]
    plots = [
        Plot("Position error, found and claimed", "Time (s)", "RMS error (m)", positions),
        Plot(
            "Consistency",
            "Time (s)",
            "NEES",
            consistency,
            "The band is the 95% interval.",
            log_y=True,
            band=(low, high),
        ),
    ]
    return Findings(claims, [table], plots)


def measure(design: Design, trials: Trials) -> dict[str, float]:
    found = _simulate(design, trials)
    return {
        "Position error (m)": found[_REDUCED].errors[-1, 0],
        "Position sigma (m)": found[_REDUCED].sigmas[-1, 0],
        "NEES": found[_REDUCED].nees[-1],
        "NEES, bias ignored": found[_PLAIN].nees[-1],
    }


def _simulate(design: Design, trials: Trials) -> dict[str, _Outcome]:
    names = [_REDUCED, _PLAIN, _STEADY]
    found = {}
    for name, runs in zip(names, trials.run("Filtering", _trial, [(design, name) for name in names]), strict=True):
        errors, covariances = (np.array(part) for part in zip(*runs, strict=True))
        sigmas = np.sqrt(np.diagonal(covariances[0], axis1=1, axis2=2))
        found[name] = _Outcome(np.sqrt(np.square(errors).mean(axis=0)), sigmas, nees(errors, covariances).mean(axis=0))
    return found


def _trial(case: tuple[Design, str], random: np.random.Generator) -> tuple[Floats, Floats]:
    """The errors (steps, 2) and the covariances that the filter claims."""
    design, name = case
    transition = np.array([[1, design.period_s], [0, 1]])
    state, bias = _FIRST_SIGMAS * random.normal(size=2), design.range_bias_m * random.normal()
    truth = np.empty((design.steps, 2))
    for step in range(design.steps):
        truth[step] = state = transition @ state + (0, design.velocity_step_m_s * random.normal())
    measured = truth[:, 0] + bias + design.range_noise_m * random.normal(size=design.steps)

    if name == _STEADY:
        gains = AlphaBeta.optimal((design.velocity_step_m_s * design.period_s / design.range_noise_m) ** 2)
        steady = gains.covariance(design.period_s, design.range_noise_m, design.velocity_step_m_s, design.range_bias_m)
        return gains.filter(measured, design.period_s) - truth, np.tile(steady, (design.steps, 1, 1))
    bias_variance = design.range_bias_m**2 if name == _REDUCED else 0.0
    estimate = ReducedState.start([0, 0], np.diag(_FIRST_SIGMAS**2), [[bias_variance]])
    states, covariances = np.empty_like(truth), np.empty((design.steps, 2, 2))
    for step, position in enumerate(measured):
        estimate = estimate.predict(transition, np.diag([0, design.velocity_step_m_s**2]))
        estimate = estimate.update([position], [[1, 0]], [[1]], [[design.range_noise_m**2]])
        states[step], covariances[step] = estimate.state, estimate.covariance
    return states - truth, covariances

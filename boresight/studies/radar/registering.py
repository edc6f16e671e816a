"""Two radars on the ellipsoid, registered on points that both see."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from boresight.analysis.consistency import nees, nees_interval
from boresight.arrays import Floats
from boresight.radar.registration import Radar, register
from boresight.radar.sites import Site, enu_to_look
from boresight.reports.contents import Claim, Findings, Plot, Series, Table
from boresight.studies.radar.design import Design
from boresight.studies.trials import Trials

_FIRST_SITE = Site(0.8, 0.0)
_EARTH_RADIUS_KM = 6371.0
_SKY_M = (-100e3, -50e3, 3e3), (100e3, 150e3, 12e3)
"""The corners of the box that the points fill, in the first site's ENU. The second site lies to the north."""
_COLUMNS = ["Range bias error (m)", "Azimuth bias error (mrad)", "Elevation bias error (mrad)", "Bias NEES"]
_TO_SHOWN = np.array([1, 1e3, 1e3])


def conduct(design: Design, trials: Trials) -> Findings:
    counts = sorted({1, 3, 10, design.points})
    found = _simulate([replace(design, points=count) for count in counts], trials)
    low, high = nees_interval(6, trials.runs)
    final = found[counts.index(design.points)]
    claim = Claim(
        "The covariance of the six biases agrees with Monte Carlo.",
        low <= final[3] <= high,
        f"With {design.points} points NEES is {final[3]:.2f}; a consistent estimate's lies between {low:.2f} and "
        f"{high:.2f} for 19 seeds in 20.",
    )
    table = Table(
        "Registration of two sites",
        ["Points", *_COLUMNS],
        [[count, *row] for count, row in zip(counts, found, strict=True)],
        f"Root mean squares over both radars. The 95% interval of NEES is {low:.2f} to {high:.2f}.",
    )
    left = 100 * found[:, :3] / (design.range_bias_m, design.angle_bias_mrad, design.angle_bias_mrad)
    names = "Range", "Azimuth", "Elevation"
    series = [Series(name, counts, shares, "joined points") for name, shares in zip(names, left.T, strict=True)]
    plot = Plot("Bias left after registration", "Points that both radars see", "Share left (%)", series, log_x=True)
    return Findings([claim], [table], [plot])


def measure(design: Design, trials: Trials) -> dict[str, float]:
    return dict(zip(_COLUMNS, _simulate([design], trials)[0], strict=True))


def _simulate(designs: Sequence[Design], trials: Trials) -> Floats:
    """A row of the table's figures for each design."""
    figures = np.mean(trials.run("Registering", _trial, designs), axis=1)
    return np.column_stack([np.sqrt(figures[:, :3]) * _TO_SHOWN, figures[:, 3]])


def _trial(design: Design, random: np.random.Generator) -> Floats:
    """The squared errors of the three biases, averaged over the radars, and NEES."""
    sigmas = np.array([design.range_bias_m, design.angle_bias_mrad, design.angle_bias_mrad]) / _TO_SHOWN
    noise = np.array([design.range_noise_m, design.angle_noise_mrad, design.angle_noise_mrad]) / _TO_SHOWN
    sites = _FIRST_SITE, Site(_FIRST_SITE.latitude_rad + design.baseline_km / _EARTH_RADIUS_KM, 0.0)
    biases = sigmas * random.normal(size=(2, 3))
    points = random.uniform(*_SKY_M, size=(design.points, 3))
    first, second = (
        enu_to_look(_FIRST_SITE.move_to(site, points)) + bias + noise * random.normal(size=points.shape)
        for site, bias in zip(sites, biases, strict=True)
    )
    radars = [Radar(site, sigmas) for site in sites]
    found = register(radars[0], radars[1], first, second, first_noise=noise, second_noise=noise)
    errors = np.array([found.first, found.second]) - biases
    return np.append(np.square(errors).mean(axis=0), nees(errors.ravel(), found.covariance))

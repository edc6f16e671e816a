import numpy as np
import pytest
from scipy.optimize import least_squares

from boresight.astro.equinoctial import along_orbit, transport
from boresight.estimation.least_squares import Dense, solve, solve_robustly

TIMES = np.linspace(0, 4, 200)


def decay(measured):
    def model(point):
        size, rate = point
        value = size * np.exp(-rate * TIMES)
        return (measured - value)[:, None] / 0.01, np.stack([value / size, -TIMES * value], axis=1)[:, None] / 0.01

    return Dense(model, np.zeros(2), np.full(2, np.inf))


def test_a_plain_fit_agrees_with_scipy():
    problem = decay(2.0 * np.exp(-0.7 * TIMES) + np.random.default_rng(0).normal(0, 0.01, 200))
    found, expected = solve(problem, np.array([0.3, 3.0])), least_squares(lambda p: problem.model(p)[0][:, 0], [1, 1])
    assert found.converged and found.point == pytest.approx(expected.x, abs=1e-5)
    assert found.step.covariance == pytest.approx(np.linalg.inv(expected.jac.T @ expected.jac), rel=1e-2)


def test_a_robust_fit_sets_outliers_aside_and_finds_the_real_noise():
    measured = 2.0 * np.exp(-0.7 * TIMES) + np.random.default_rng(0).normal(0, 0.03, 200)
    measured[::10] += 5.0
    found = solve_robustly(decay(measured), np.array([0.3, 3.0]))
    assert np.flatnonzero(~found.kept).tolist() == list(range(0, 200, 10))
    assert found.scales == pytest.approx(3.0, rel=0.15)
    assert (np.abs(found.point - (2.0, 0.7)) < 3 * np.sqrt(np.diag(found.step.covariance))).all()


@pytest.mark.parametrize("inclination", [0.0, 1.0, np.pi])
def test_an_error_along_a_circular_orbit_stays_on_it(inclination):
    radius, rate = 7e6, np.sqrt(3.986004415e14 / 7e6**3)
    first, second = np.array([1.0, 0.0, 0.0]), np.array([0.0, np.cos(inclination), np.sin(inclination)])

    def at(angle):
        cosine, sine = np.cos(angle), np.sin(angle)
        return radius * np.r_[cosine * first + sine * second, rate * (cosine * second - sine * first)]

    def forward(angle):
        return at(angle + np.pi / 2)

    assert along_orbit(at(0.0), 0.3 * forward(0.0)) == pytest.approx(at(0.3), abs=0.01)
    offset, matrix = transport(at(0.0), at(0.3))
    assert offset == pytest.approx(-0.3 * forward(0.3), abs=0.01)
    assert matrix @ forward(0.0) == pytest.approx(forward(0.3), abs=0.05)

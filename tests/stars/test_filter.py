"""The bias filter's kernels against plain NumPy."""

import numpy as np
import pytest

from boresight.bias.filter import add_row, blur, predict, update
from boresight.bias.model import prior


def root_of(slopes, values, jitter):
    root, blurred = np.zeros((3, 4)), np.zeros((3, 4))
    for row in np.column_stack([slopes, values]):
        add_row(root, row)
    blur(root, jitter, blurred, np.zeros((3, 3)))
    return blurred


@pytest.mark.parametrize("rows", [2, 4, 80])
def test_an_update_equals_the_textbook_one_with_shared_jitter(rows):
    random, (mean, covariance) = np.random.default_rng(rows), prior(2e-3, 1e-3)
    slopes = random.normal(size=(rows, 3)) * (1e5, 1e5, 1e3)
    values = slopes @ (1e-3, -2e-3, 1e-3) + random.normal(size=rows)
    observed = np.hstack([slopes, np.zeros((rows, 5))])
    spread = observed @ covariance @ observed.T + np.eye(rows) + 2e-5**2 * slopes @ slopes.T
    gain = np.linalg.solve(spread, observed @ covariance).T
    expected = mean + gain @ values, covariance - gain @ observed @ covariance
    update(mean, covariance, root_of(slopes, values, 2e-5), np.zeros(8))
    assert mean == pytest.approx(expected[0], abs=1e-10)
    assert covariance == pytest.approx(expected[1], rel=1e-5, abs=1e-16)


def test_the_covariance_stays_positive_and_the_period_is_learnt():
    random, (mean, covariance) = np.random.default_rng(1), prior(0.1, 2e-3)
    rate, noise = 2 * np.pi / 6700, 5e-7
    for second in range(0, 6000, 5):
        x, y = random.uniform(-0.007, 0.007, 2)
        slopes = np.array([[1, 0, -y], [0, 1, x]]) / noise
        truth = np.array([2e-3 * np.sin(2 * np.pi * second / 6000), 1e-3 * np.cos(2 * np.pi * second / 6000), 1e-3])
        predict(mean, covariance, 5.0, rate, (1e-15, 1e-13), np.zeros((2, 3, 3)))
        update(mean, covariance, root_of(slopes, slopes @ truth + random.normal(size=2), 0.0), np.zeros(8))
        np.linalg.cholesky(covariance)
    assert 2 * np.pi / (rate * mean[7]) == pytest.approx(6000, abs=20)

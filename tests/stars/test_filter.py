"""A sensor's own filter against plain NumPy."""

import numpy as np
import pytest

from boresight.estimation.kalman import add_row
from boresight.sensors.motion import STEP, plan_step, predict_sensor, prior
from boresight.sensors.states import THERMAL
from boresight.sensors.thermal import FREQUENCY
from boresight.stars.information import VALUE, blur, take_root
from tests.sensors.frames import frame_of


def take(mean, covariance, slopes, values, jitter):
    size, (root, blurred) = slopes.shape[1], np.zeros((2, VALUE, VALUE + 1))
    for slope, value in zip(slopes, values, strict=True):
        add_row(root, size, np.r_[slope, np.zeros(VALUE - size), value])
    blur(root, jitter, blurred, np.zeros((3, 3)))
    take_root(mean, covariance, len(mean), blurred[:size], np.arange(size), np.zeros(len(mean)))


@pytest.mark.parametrize("rows", [2, 4, 80])
def test_an_update_equals_the_textbook_one_with_shared_jitter(rows):
    random, frame = np.random.default_rng(rows), frame_of(thermal_sigma_rad=1e-3, distortion_sigma=0.1)
    mean, covariance = prior(frame["layout"], np.zeros(3), np.zeros(2))
    slopes = random.normal(size=(rows, 5)) * (1e5, 1e5, 1e3, 1e3, 10.0)
    values = slopes @ (1e-3, -2e-3, 1e-3, 5e-3, 0.05) + random.normal(size=rows)
    observed = np.hstack([slopes, np.zeros((rows, 5))])
    spread = observed @ covariance @ observed.T + np.eye(rows) + 2e-5**2 * slopes[:, :3] @ slopes[:, :3].T
    gain = np.linalg.solve(spread, observed @ covariance).T
    expected = mean + gain @ values, covariance - gain @ observed @ covariance
    take(mean, covariance, slopes, values, 2e-5)
    assert mean == pytest.approx(expected[0], abs=1e-9)
    assert covariance == pytest.approx(expected[1], rel=1e-5, abs=1e-15)


def test_the_covariance_stays_positive_and_the_period_is_learnt():
    random, frame = (
        np.random.default_rng(1),
        frame_of(bias_sigma_rad=0.1, thermal_sigma_rad=2e-3, focal_length_sigma_px=0),
    )
    mean, covariance = prior(frame["layout"], np.zeros(3), np.zeros(2))
    frame["thermal_rate"], noise, step = 2 * np.pi / 6700, 5e-7, np.zeros(1, STEP)[0]
    plan_step(frame, len(mean), 5.0, np.zeros(2), step)
    for second in range(0, 6000, 5):
        x, y = random.uniform(-0.007, 0.007, 2)
        slopes = np.array([[1, 0, -y], [0, 1, x]]) / noise
        truth = np.array([2e-3 * np.sin(2 * np.pi * second / 6000), 1e-3 * np.cos(2 * np.pi * second / 6000), 1e-3])
        predict_sensor(mean, covariance, len(mean), (0, len(mean)), frame["layout"], (1e-15, 1e-13), step)
        take(mean, covariance, slopes, slopes @ truth + random.normal(size=2), 0.0)
        np.linalg.cholesky(covariance)
    assert 6700 / mean[frame["layout"]["first"][THERMAL] + FREQUENCY] == pytest.approx(6000, abs=20)

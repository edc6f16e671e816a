import numpy as np
import pytest
from scipy.linalg import block_diag, solve_discrete_lyapunov

from boresight.radar.alpha_beta import AlphaBeta
from boresight.radar.reduced import ReducedState


def test_the_reduced_filter_equals_a_full_one_whose_bias_gain_is_held_at_zero():
    random = np.random.default_rng(0)
    move, by_state, by_bias = random.normal(size=(3, 3)) / 2, random.normal(size=(2, 3)), random.normal(size=(2, 2))
    bias_covariance = np.array([[4.0, 1.0], [1.0, 2.0]])
    estimate = ReducedState.start([1, 2, 3], np.eye(3), bias_covariance)
    state, covariance = np.array([1.0, 2, 3, 0, 0]), block_diag(np.eye(3), bias_covariance)
    full_move, rows = block_diag(move, np.eye(2)), np.hstack([by_state, by_bias])
    for measurement in random.normal(size=(8, 2)):
        estimate = estimate.predict(move, np.eye(3)).update(measurement, by_state, by_bias, np.eye(2))
        state, covariance = full_move @ state, full_move @ covariance @ full_move.T + np.diag([1, 1, 1, 0, 0])
        gain = covariance @ rows.T @ np.linalg.inv(rows @ covariance @ rows.T + np.eye(2))
        gain[3:] = 0
        kept = np.eye(5) - gain @ rows
        state, covariance = state + gain @ (measurement - rows @ state), kept @ covariance @ kept.T + gain @ gain.T
    assert estimate.state == pytest.approx(state[:3])
    assert estimate.covariance == pytest.approx(covariance[:3, :3])


def test_a_known_mean_bias_is_taken_off():
    start = ReducedState.start([10], [[1e6]], [[1]])
    assert start.update([27], [[1]], [[1]], [[1]], expected=[10 + 7]).state == pytest.approx([20], abs=1e-3)
    assert start.state == [10]


@pytest.mark.parametrize(("ratio", "alpha", "beta"), [(2, 0.8284, 0.5858), (10, 0.9333, 0.8166)])
def test_the_recursion_settles_on_the_steady_state(ratio, alpha, beta):
    period, noise, bias = 0.5, 3.0, 7.0
    step = noise * ratio**0.5 / period
    estimate = ReducedState.start([0, 0], 100 * np.eye(2), [[bias**2]])
    for _ in range(100):
        estimate = estimate.predict([[1, period], [0, 1]], np.diag([0, step**2]))
        estimate = estimate.update([0], [[1, 0]], [[1]], [[noise**2]])
    best = AlphaBeta.optimal(ratio)
    assert (best.alpha, best.beta) == pytest.approx((alpha, beta), abs=5e-5)
    assert estimate.gain.ravel() == pytest.approx([best.alpha, best.beta / period])
    assert estimate.covariance == pytest.approx(best.covariance(period, noise, step, bias))
    assert AlphaBeta.for_alpha(best.alpha, ratio).beta == pytest.approx(best.beta)


def test_the_steady_covariance_of_any_gains_solves_the_lyapunov_equation():
    gain = np.array([[0.3], [0.1 / 2]])
    closed = (np.eye(2) - gain @ [[1, 0]]) @ [[1, 2], [0, 1]]
    expected = solve_discrete_lyapunov(closed, np.diag([0, 0.25]) + 16 * gain @ gain.T)
    assert AlphaBeta(0.3, 0.1).covariance(2, 4, 0.5) == pytest.approx(expected)


def test_the_alpha_beta_filter_follows_a_line_and_then_a_step():
    states = AlphaBeta(0.5, 0.2).filter([5, 11, 17, 33], period_s=2)
    assert states == pytest.approx(np.array([[5, 0], [11, 3], [17, 3], [28, 4]]))


@pytest.mark.parametrize("noise", [0, -1, np.nan])
def test_bad_noise_is_refused_by_name(noise):
    with pytest.raises(ValueError, match=r"^noise"):
        ReducedState.start([0], [[1]], [[1]]).update([0], [[1]], [[1]], [[noise]])


def test_the_papers_other_root_is_refused():
    with pytest.raises(ValueError, match="unstable"):
        AlphaBeta(0.2, 3.6)

import numpy as np
import pytest

from boresight.analysis.bounds import measurement_information, pcrlb
from boresight.analysis.consistency import nees, nees_interval


def test_the_bound_follows_the_information_recursion():
    random = np.random.default_rng(0)
    moves, jacobians, noise = random.normal(size=(6, 3, 3)), random.normal(size=(6, 2, 3)), np.array([[2, 1], [1, 3]])
    bounds = pcrlb(np.eye(3), moves, np.eye(3) / 2, measurement_information(jacobians, noise))
    expected = np.eye(3)
    for move, jacobian, bound in zip(moves, jacobians, bounds, strict=True):
        predicted = move @ expected @ move.T + np.eye(3) / 2
        expected = np.linalg.inv(np.linalg.inv(predicted) + jacobian.T @ np.linalg.inv(noise) @ jacobian)
        assert bound == pytest.approx(expected)


def test_a_state_known_exactly_stays_so():
    information = [measurement_information([[1, 1]], [[4]])] * 9
    assert pcrlb(np.diag([4, 0]), np.eye(2), np.zeros((2, 2)), information)[-1] == pytest.approx(np.diag([0.4, 0]))


def test_nees_weighs_errors_by_the_whole_covariance():
    assert nees([[1, 1], [1, -1]], [[1, 0.5], [0.5, 1]]) == pytest.approx([4 / 3, 4])


def test_the_interval_matches_chi_square_tables():
    assert nees_interval(2, 50) == pytest.approx((74.222 / 50, 129.561 / 50), abs=1e-4)
    assert nees_interval(1, 1, 0.9) == pytest.approx((0.00393, 3.84146), abs=1e-5)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: nees([1, 1], [[1, 2], [2, 1]]), "positive definite"),
        (lambda: nees([1, 1], np.eye(3)), "covariances must have shape"),
        (lambda: nees_interval(3, 0), "runs"),
        (lambda: measurement_information(np.eye(2), [[1, 0.5], [0, 1]]), "noise must be symmetric"),
        (lambda: pcrlb([[-1]], [[1]], [[0]], [[[1]]]), "prior must be positive semidefinite"),
        (lambda: pcrlb([[1]], [[[1]]] * 2, [[0]], [[[1]]]), "transitions must have shape"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()

import numpy as np
import pytest

from boresight.covariances import carry_rows, flip
from boresight.estimation.kalman import cholesky, invert_symmetric, update
from boresight.estimation.unscented import regress, sigma_point


def spread_of(size, seed):
    root = np.random.default_rng(seed).normal(size=(size, size))
    return root @ root.T + np.eye(size)


def unscented_line(function, mean, covariance):
    root, points = np.zeros_like(covariance), np.zeros((2 * len(mean), len(mean)))
    cholesky(covariance, len(root), root)
    for index, point in enumerate(points):
        sigma_point(mean, root, index, point)
    images = np.array([function(point) for point in points])
    outputs = images.shape[1]
    centre, slope, leftover = np.zeros(outputs), np.zeros((outputs, len(mean))), np.zeros((outputs, outputs))
    regress(images, root, centre, slope, leftover)
    return centre, slope, leftover


@pytest.mark.parametrize("unscented", [False, True])
def test_a_linear_problem_with_large_process_noise_gives_the_closed_form(unscented):
    generator = np.random.default_rng(1)
    prior, noise = spread_of(6, 2), spread_of(6, 3)
    motion, sensing, start = generator.normal(size=(6, 6)), generator.normal(size=(1, 6)), generator.normal(size=6)
    predicted = motion @ prior @ motion.T + noise
    gain = predicted @ sensing.T / (sensing @ predicted @ sensing.T + 1.0)

    mean, transition, leftover = motion @ start, motion, 0.0
    if unscented:
        mean, transition, leftover = unscented_line(lambda x: motion @ x, start, prior)
    covariance = prior.copy()
    carry_rows(covariance, 6, transition)
    flip(covariance, 6, 0, 6)
    carry_rows(covariance, 6, transition)
    covariance += noise + leftover
    expected, row = sensing @ mean, sensing
    if unscented:
        expected, row, _ = unscented_line(lambda x: sensing @ x, mean, covariance)
    update(mean, covariance, 6, np.arange(6), row[0], 4.0 - expected[0], np.zeros(6))

    assert mean == pytest.approx(motion @ start + gain @ (4.0 - sensing @ motion @ start))
    assert covariance == pytest.approx(predicted - gain @ sensing @ predicted)


def test_the_unscented_line_has_the_mean_of_a_square_and_leaves_its_curvature_over():
    centre, slope, leftover = unscented_line(lambda x: x[:1] ** 2, np.array([3.0, 0.0]), np.diag([4.0, 1.0]))
    assert centre == pytest.approx([3.0**2 + 4.0])
    assert slope[0] == pytest.approx([6.0, 0.0])
    assert leftover[0, 0] == pytest.approx(4.0**2)


def test_a_symmetric_inverse_agrees_with_numpy():
    matrix, inverse = spread_of(3, 4), np.zeros((3, 3))
    assert invert_symmetric(matrix, inverse) == pytest.approx(np.linalg.det(matrix))
    assert inverse == pytest.approx(np.linalg.inv(matrix))

import numpy as np
import pytest

from boresight.radar.registration import Radar, register, split_relative_bias
from boresight.radar.sites import Site, enu_to_look, look_to_enu

SIGMAS = (50, 5e-3, 5e-3)
FIRST, SECOND = Radar(Site(0.8, 0.1), SIGMAS), Radar(Site(0.82, 0.13, 400), SIGMAS)
BIASES = np.array([[40, 4e-3, -2e-3], [-25, -6e-3, 3e-3]])
NOISES = {"first_noise": (1e-2, 1e-7, 1e-7), "second_noise": (1e-2, 1e-7, 1e-7)}


def looks(count, biases=BIASES):
    points = np.random.default_rng(1).uniform((-1e5, -1e5, 5e3), (2e5, 2e5, 3e4), (count, 3))
    return enu_to_look(points) + biases[0], enu_to_look(FIRST.site.move_to(SECOND.site, points)) + biases[1]


def disagreement(first, second):
    return look_to_enu(first) - SECOND.site.move_to(FIRST.site, look_to_enu(second))


def test_many_points_give_all_six_biases():
    found = register(FIRST, SECOND, *looks(30), **NOISES)
    assert np.array([found.first, found.second]) == pytest.approx(BIASES, rel=1e-4)


def test_the_split_brings_distant_sites_into_agreement():
    (first,), (second,) = looks(1)
    found = split_relative_bias(FIRST, SECOND, first, second, disagreement(first, second))
    left = disagreement(first - found.first, second - found.second)
    assert np.linalg.norm(left) < 0.01 * np.linalg.norm(disagreement(first, second))
    assert np.linalg.matrix_rank(found.covariance / np.outer(SIGMAS * 2, SIGMAS * 2), tol=1e-9) == 3


def test_one_noiseless_point_gives_the_papers_split():
    first, second = looks(1, BIASES / 1000)
    split = split_relative_bias(FIRST, SECOND, first[0], second[0], disagreement(first, second)[0])
    found = register(FIRST, SECOND, first, second, **NOISES)
    assert [*found.first, *found.second, found.cost] == pytest.approx(
        [*split.first, *split.second, split.cost], rel=0.01
    )


def test_a_trusted_radar_takes_none_of_the_bias():
    found = register(Radar(FIRST.site, (0, 0, 0)), SECOND, *looks(1, BIASES * [[0], [1]]), **NOISES)
    assert not found.first.any()
    assert found.second == pytest.approx(BIASES[1], rel=1e-4)


def test_a_wrong_site_shows_in_the_cost():
    noises = dict.fromkeys(NOISES, (10, 1e-3, 1e-3))
    misplaced = Radar(Site(0.8205, 0.13, 400), SIGMAS)
    assert (
        register(FIRST, SECOND, *looks(30), **noises).cost < 45 < register(FIRST, misplaced, *looks(30), **noises).cost
    )


@pytest.mark.parametrize(
    ("second", "message"),
    [
        ([[1e4, 1, 0.1]] * 2, r"second_looks must have shape \(1, 3\)"),
        ([[1e4, 135, 10]], "degrees"),
        ([[-5, 1, 0.1]], "range of -5"),
        ([[1e4, np.nan, 0.1]], r"second_looks\[0, 1\] must be finite"),
        ([["far", 1, 0.1]], "numbers only"),
    ],
)
def test_bad_looks_are_named(second, message):
    with pytest.raises(ValueError, match=message):
        register(FIRST, SECOND, [[1e4, 1, 0.1]], second, **NOISES)


def test_two_trusted_radars_cannot_explain_a_disagreement():
    trusted = Radar(FIRST.site, (0, 0, 0))
    with pytest.raises(ValueError, match="bias_sigmas"):
        split_relative_bias(trusted, trusted, [1e4, 1, 0.1], [1e4, 1, 0.1], [5, 0, 0])

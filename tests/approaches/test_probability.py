"""The probabilities, against closed forms and a Monte Carlo."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import ncx2

from benchmarks.encounters import encounter_of, monte_carlo, random_case
from boresight.approaches.assessment import assess
from boresight.approaches.encounter import Encounter, Party, Plane, probability_2d
from tests.approaches.scenes import crossing, state_of

LOW = state_of(700e3, 0.001, 98.0)


def round_errors(sigma_m, second, radius_m=20.0):
    covariance = np.diag([sigma_m**2 / 2] * 3 + [1e-12] * 3)
    return Encounter(0, (Party("a", LOW, covariance), Party("b", second, covariance)), radius_m, "given")


@pytest.mark.parametrize(("miss_m", "sigma_m"), [(0, 5), (30, 100), (90, 10), (19, 1), (20.1, 0.05), (3, 0.01)])
def test_both_methods_give_the_closed_form_for_a_fast_pass_with_round_errors(miss_m, sigma_m):
    wanted, row = (
        ncx2.cdf((20 / sigma_m) ** 2, 2, (miss_m / sigma_m) ** 2),
        assess(round_errors(sigma_m, crossing(LOW, miss_m))),
    )
    assert row["probability_2d"] == pytest.approx(wanted, rel=1e-4, abs=0)
    assert row["probability"] == pytest.approx(wanted, rel=0.02, abs=0)
    assert row["method"] == ("hall_3d" if sigma_m >= 1 else "foster_2d")
    assert row["miss_m"] == pytest.approx(miss_m, abs=1e-3)


def test_an_error_that_is_a_line_gives_the_share_of_its_chord():
    assert probability_2d(Plane(np.array([0.0, 12.0]), np.array([1e4, 1e-3])), 20.0) == pytest.approx(
        32 / (1e4 * np.sqrt(2 * np.pi)), rel=1e-4
    )


@pytest.mark.parametrize(
    ("kind", "flat_holds"),
    [("fast, long errors", True), ("slow", True), ("slow, long errors", False), ("geostationary", False)],
)
def test_the_best_estimate_is_near_a_monte_carlo(kind, flat_holds):
    random = np.random.default_rng(3)
    for _ in range(200):  # the first that is likely enough to count
        row = assess(encounter_of(*(case := random_case(kind, random, 80.0))))
        if row["probability"] > 1.5e-3 and (flat_holds or not 0.5 < row["probability_2d"] / row["probability"] < 2):
            break
    draws = round(150 / max(row["probability"], 1.5e-3))
    share = monte_carlo(*case, draws, random) / draws
    assert (row["probability"], row["method"]) == (pytest.approx(share, rel=0.25), "hall_3d")
    assert (1 / 1.5 < row["probability_2d"] / share < 1.5) == flat_holds == (not row["notes"])


def test_objects_that_fly_together_within_the_radius_have_collided():
    assert assess(round_errors(2.0, LOW.copy()))["probability"] == pytest.approx(1.0, abs=0.01)


def test_what_a_figure_rests_on_is_said():
    encounter = round_errors(50.0, crossing(LOW, 10.0) * [1, 1, 1, 1.5, 1.5, 1.5])
    first, second = encounter.parties
    bent = second.covariance.copy()
    bent[0, 1] = bent[1, 0] = 1.2 * bent[0, 0]
    parties = replace(first, guessed=True), replace(second, covariance=bent)
    row = assess(replace(encounter, parties=parties, radius_source="assumed"))
    assert (row["method"], row["covariance_guessed"]) == ("foster_2d", True)
    for note, words in zip(row["notes"], ["a is a guess", "b is not positive", "assumed", "open"], strict=True):
        assert words in note

import numpy as np
import pytest

from boresight.baselines.bias import corrected_directions, no_correction, sample_and_hold, three_state_ekf
from boresight.baselines.crossing import cross_rays
from boresight.baselines.trackers import fused_filters, linear_filter

NONE = [np.nan, np.nan]


def test_sample_and_hold_keeps_the_last_star_and_starts_at_zero():
    measured = [NONE, [1, 2], NONE, [3, 4], NONE]
    assert sample_and_hold(measured).tolist() == [[0, 0], [1, 2], [1, 2], [3, 4], [3, 4]]
    assert not no_correction(measured).any()


def test_the_bias_filter_follows_the_printed_equations():
    random = np.random.default_rng(0)
    times = np.cumsum(random.integers(1, 4, 40)).astype(float)
    measured = np.cos(0.05 * times) + random.normal(0, 0.1, 40)
    state, covariance, expected = np.array([0, 0, 0.04]), np.eye(3), []
    for gap, value in zip(np.diff(times, prepend=times[0]), measured, strict=True):
        b, rate, w = state
        move = np.array([[1, gap, 0], [-w * w * gap, 1, -2 * w * b * gap], [0, 0, 1]])
        noise = np.array([[0, 0, 0], [0, 4 / 3 * (w * b) ** 2 * gap**3, -w * b * gap**2], [0, -w * b * gap**2, gap]])
        covariance = move @ covariance @ move.T + 1e-4 * noise
        turn = w * gap
        state = np.array([b * np.cos(turn) + rate / w * np.sin(turn), rate * np.cos(turn) - b * w * np.sin(turn), w])
        gain = covariance[0] / (covariance[0, 0] + 0.01)
        state, covariance = state + gain * (value - state[0]), covariance - np.outer(gain, covariance[0])
        expected.append(state[0])
    assert three_state_ekf(times, np.c_[measured, measured], 0.1, 0.04, 0.01, 1.0)[:, 1] == pytest.approx(
        expected, abs=1e-9
    )


def test_the_bias_filter_coasts_through_a_gap_better_than_holding():
    times = np.arange(1500.0)
    truth = 2e-3 * np.c_[np.cos(times / 955), np.sin(times / 955)]
    measured = truth + np.random.default_rng(1).normal(0, 1e-5, truth.shape)
    measured[1200:] = np.nan
    held, filtered = sample_and_hold(measured), three_state_ekf(times, measured, 1e-5)
    assert np.linalg.norm(filtered[-1] - truth[-1]) < 0.1 * np.linalg.norm(held[-1] - truth[-1])


def test_a_positive_azimuth_is_taken_out_toward_minus_x():
    rays = [[np.sin(1e-3), 0, np.cos(1e-3)], [0, np.sin(2e-3), np.cos(2e-3)]]
    directions = corrected_directions([np.eye(3)] * 2, rays, [[1e-3, 0], [0, 2e-3]])
    assert directions == pytest.approx(np.array([[0, 0, 1]] * 2), abs=1e-12)


def flight(count, sensors=2, noise=1e-5):
    """An object in the dissertation's own world, and rays toward it."""
    random, state, states = np.random.default_rng(2), np.array([7e6, 0, 0, 1e3, 5e3, 2e3]), []
    for _ in range(count):
        states.append(state)
        pull = -9.8 * state[:3] / np.linalg.norm(state[:3]) + random.normal(0, 10, 3)
        state = state + np.r_[state[3:] + pull / 2, pull]
    states = np.array(states)
    origins = states[:, None, :3] + np.array([[0, 2e6, 0], [0, 0, -2e6], [1e6, -1e6, 1e6]])[:sensors]
    directions = states[:, None, :3] - origins
    directions /= np.linalg.norm(directions, axis=2, keepdims=True)
    return np.arange(count), origins, directions + random.normal(0, noise, directions.shape), states


@pytest.mark.parametrize("sensors", [2, 3])
def test_rays_cross_at_the_object(sensors):
    _, origins, directions, states = flight(3, sensors, noise=0)
    assert cross_rays(origins, directions, 1e-5)[0] == pytest.approx(states[:, :3], abs=1e-6)


def test_the_range_error_grows_without_bound_as_rays_turn_parallel():
    def range_sigma(angle):
        directions = np.array([[[1, 0, 0], [np.cos(angle), np.sin(angle), 0]]])
        return np.sqrt(cross_rays(-1e6 * directions, directions, 1e-5)[1][0, 0, 0])

    assert [range_sigma(np.pi / 2), range_sigma(1e-3)] == pytest.approx([10, 1e4])
    with pytest.raises(ValueError, match="parallel"):
        range_sigma(0)


def test_fusion_equals_the_sum_of_the_sensors_information_less_the_common_prior():
    times, origins, directions, _ = flight(12)
    track = fused_filters(times, origins, directions, 1e-5)
    move, push = np.eye(6) + np.eye(6, k=3), np.vstack([np.eye(3) / 2, np.eye(3)])
    last = track.states[-2]
    mean = move @ last - 9.8 * push @ last[:3] / np.linalg.norm(last[:3])
    prior = move @ track.covariances[-2] @ move.T + 100 * push @ push.T
    information, vector = np.linalg.inv(prior), np.zeros(6)
    for origin, direction in zip(origins[-1], directions[-1], strict=True):
        ray = direction / np.linalg.norm(direction)
        across = np.linalg.svd(ray[None])[2][1:] / ((mean[:3] - origin) @ ray)
        slope = np.c_[across, np.zeros((2, 3))]
        gain = prior @ slope.T @ np.linalg.inv(slope @ prior @ slope.T + 1e-10 * np.eye(2))
        own = np.linalg.inv(prior - gain @ slope @ prior)
        information = information + own - np.linalg.inv(prior)
        vector += own @ gain @ across @ (origin - mean[:3])
    assert track.states[-1] == pytest.approx(mean + np.linalg.solve(information, vector), abs=0.01)
    assert np.diag(track.covariances[-1]) == pytest.approx(np.diag(np.linalg.inv(information)), rel=1e-3)


def test_the_filters_are_consistent_in_their_own_world_and_keep_their_order():
    times, origins, directions, states = flight(1500)
    tracks = [
        linear_filter(times, origins, directions, 1e-5),
        fused_filters(times, origins, directions, 1e-5),
        fused_filters(times, origins, directions, 1e-5, unscented=True),
    ]
    for track in tracks:
        errors = (track.states - states)[20:]
        assert np.einsum("ni,nij,nj->", errors, np.linalg.inv(track.covariances[20:]), errors) / 1480 == pytest.approx(
            6, rel=0.1
        )
    positions = [cross_rays(origins, directions, 1e-5)[0], *(track.states[:, :3] for track in tracks)]
    crossing, linear, extended, unscented = (
        np.linalg.norm(found - states[:, :3], axis=1).mean() for found in positions
    )
    assert crossing > linear > extended == pytest.approx(unscented, rel=1e-3)


def test_bad_arguments_are_named():
    times, origins, directions, _ = flight(3)
    with pytest.raises(ValueError, match="times_s"):
        linear_filter(times[::-1], origins, directions, 1e-5)
    with pytest.raises(ValueError, match="two sensors"):
        fused_filters(times, origins[:, :1], directions[:, :1], 1e-5)
    with pytest.raises(ValueError, match="noise_rad"):
        three_state_ekf([0], [[0, 0]], 0)

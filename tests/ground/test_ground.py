import math
from dataclasses import replace

import numpy as np
import pytest

from boresight.analysis.consistency import nees
from boresight.ground.filters import locate
from boresight.ground.model import GroundModel, Platform
from boresight.ground.planning import Circuit, best_separation, ground_bound, mean_bound

MODEL = GroundModel(120, 30, (0.007, 0.0035), (0.087, 0.017), 5)
CIRCUIT = Circuit(3000, 700, 50, 100, 1, 5)
POINT, BIAS = np.array([200.0, -100, 150]), np.array([0.1, -0.02])


def readings(angle_platform, range_platform, velocity=(0, 0), point=POINT, bias=BIAS):
    """Without noise, and by other arithmetic than the library's."""
    angle_lines, range_lines = (
        point + np.outer(platform.times_s - angle_platform.times_s[0], [*velocity, 0]) - platform.positions_m
        for platform in (angle_platform, range_platform)
    )
    azimuths = np.angle(angle_lines[:, 1] + 1j * angle_lines[:, 0])
    elevations = np.arcsin(angle_lines[:, 2] / np.linalg.norm(angle_lines, axis=1))
    angles = np.column_stack([azimuths, elevations]) + bias
    return angle_platform, angles, range_platform, np.linalg.norm(range_lines, axis=1)


def test_the_joint_filter_finds_the_point_and_the_biases_round_a_whole_circle():
    platforms = replace(CIRCUIT, duration_s=400).platforms(1.0)
    track = locate(MODEL, *readings(*platforms))
    assert track.states[-1, :3] == pytest.approx(POINT, abs=5)
    assert track.states[-1, 5:] == pytest.approx(BIAS, abs=2e-3)
    assert not track.states[:, 3:5].any()
    times, bounds = ground_bound(MODEL, POINT, *platforms)
    assert np.array_equal(times, track.times_s)
    assert track.covariances[-1].diagonal() == pytest.approx(bounds[-1].diagonal(), rel=0.1)


def test_a_moving_point_with_ranges_that_start_first_and_fall_between_the_angles():
    model = replace(MODEL, speed_sigma_m_s=3, acceleration_noise_m2_s3=1e-4)
    angle_platform, range_platform = replace(CIRCUIT, duration_s=300, range_period_s=3.3).platforms(1.5)
    late = Platform(angle_platform.times_s[20:], angle_platform.positions_m[20:])
    track = locate(model, *readings(late, range_platform, velocity=(2, -1)))
    assert track.times_s[0] == 20
    assert track.states[-1, 3:5] == pytest.approx([2, -1], abs=0.1)
    assert nees(track.states[-1, :3] - (POINT + np.array([560, -280, 0])), track.covariances[-1, :3, :3]) < 3
    _, bounds = ground_bound(model, POINT, late, range_platform, (2, -1))
    assert track.covariances[-1].diagonal() == pytest.approx(bounds[-1].diagonal(), rel=0.15)


def test_the_compensated_filter_takes_off_the_mean_bias_and_estimates_none():
    model = replace(MODEL, bias_mean_rad=tuple(BIAS), terrain_height_m=150)
    track = locate(model, *readings(*CIRCUIT.platforms(0)), method="compensated")
    assert track.states[-1, :3] == pytest.approx(POINT, abs=5)
    assert track.states[-1, 5:] == pytest.approx(BIAS)
    assert track.covariances[-1, 5:] == pytest.approx(0)


def test_with_no_bias_the_two_filters_are_one():
    model, data = replace(MODEL, bias_sigma_rad=(0, 0)), readings(*CIRCUIT.platforms(0), bias=0)
    assert locate(model, *data).states == pytest.approx(locate(model, *data, method="compensated").states)


def test_azimuths_may_be_written_with_any_cut_and_integers_are_numbers():
    platform, angles, *ranges = readings(*replace(CIRCUIT, duration_s=400).platforms(0))
    turned = np.column_stack([angles[:, 0] % math.tau, angles[:, 1]])
    whole = Platform(list(range(401)), platform.positions_m)
    expected = locate(MODEL, platform, angles, *ranges).states
    assert locate(MODEL, whole, turned, *ranges).states == pytest.approx(expected, abs=1e-6)


def test_the_first_bound_is_the_ray_meeting_the_terrain():
    _, (bound,) = ground_bound(MODEL, [0, 0, 0], Platform([0], [[0, -3000, 700]]))
    along = (30 * 3000 / 700) ** 2 + (0.0035**2 + 0.017**2) * ((3000**2 + 700**2) / 700) ** 2
    assert bound.diagonal()[:3] == pytest.approx([3000**2 * (0.007**2 + 0.087**2), along, 900], rel=1e-3)


@pytest.mark.parametrize(("azimuth_bias_deg", "expected_deg"), [(5, 90), (0.5, 0)])
def test_the_best_separation_depends_on_the_azimuth_bias(azimuth_bias_deg, expected_deg):
    model = replace(MODEL, bias_sigma_rad=(math.radians(azimuth_bias_deg), 0.017))
    best = best_separation(model, CIRCUIT)
    assert abs(math.sin(best - math.radians(expected_deg))) < 0.1
    assert mean_bound(model, CIRCUIT, best) <= min(
        mean_bound(model, CIRCUIT, angle) for angle in np.arange(0, 6.3, 0.3)
    )


ONE = Platform([0], [[0, 0, 700]])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: locate(MODEL, ONE, [[1, 0.2]]), "miss the terrain"),
        (lambda: locate(MODEL, ONE, [[1, -0.01]]), "miss the terrain"),
        (lambda: locate(MODEL, ONE, [[90, -13]]), "degrees"),
        (lambda: locate(MODEL, ONE, [[1, -0.2]] * 2), "angles_rad must have shape"),
        (lambda: locate(MODEL, ONE, [[1, -0.2]], ONE, [-3]), "ranges_m must be above zero"),
        (lambda: locate(MODEL, ONE, [[1, -0.2]], method="ekf"), "method must be"),
        (lambda: Platform([0, 2, 1], np.zeros((3, 3))), r"times_s\[2\] goes back"),
        (lambda: replace(MODEL, range_noise_m=0), "range_noise_m"),
        (lambda: replace(MODEL, angle_noise_rad=(np.nan, 1)), "angle_noise_rad"),
        (lambda: replace(CIRCUIT, range_period_s=101), "no range"),
        (lambda: ground_bound(MODEL, [0, 0, 0], ONE), "straight above"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()

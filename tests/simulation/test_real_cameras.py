"""The simulator's faulty cameras, against the contract's formulas written out plainly."""

import math

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from boresight.errors import UserError
from boresight.records import NO_KEY, key_of
from boresight.simulation.satellite import simulate
from boresight.simulation.scoring import true_biases

EXACT = {"noise_rad": 1e-10, "jitter_rad": 0, "bias.amplitude_rad": 0}


def fly(*sensors, **changes):
    settings = {"duration_s": 300, "gravity_degree": 2} | changes
    simulation = simulate("pair", settings | {"sensors": {k: v for part in sensors for k, v in part.items()}})
    (stretch,) = simulation.stretches()
    return simulation, stretch


def object_pixels(stretch):
    return np.column_stack([stretch.detections[axis][stretch.sources == 0] for axis in ("x_px", "y_px")])


def object_rays(simulation, stretch):
    rays = np.column_stack([object_pixels(stretch) - 511.5, simulation.cameras.focal_px[stretch.sensors]])
    return rays / np.linalg.norm(rays, axis=1, keepdims=True)


def test_the_lens_follows_opencvs_model():
    wide = EXACT | {"field_deg": 30, "aim_wander_share": 0.7, "sees_stars": False}
    k1, k2, k3, p1, p2 = -0.2, 0.1, 0.5, 2e-3, -3e-3
    distortion = {"k1": k1, "k2": k2, "k3": k3, "p1": p1, "p2": p2}
    lens = {"focal_length_share": 0.01, "principal_point_px": [520, 500], "distortion": distortion}
    (simulation, ideal), (bent, stretch) = fly(wide), fly(wide, {"lens": lens})
    focal = simulation.sensor_messages()[0]["focal_length_px"]
    x, y = (object_pixels(ideal).T - 511.5) / focal
    r2 = x**2 + y**2
    radial = 1 + k1 * r2 + k2 * r2**2 + k3 * r2**3
    u = 520 + 1.01 * focal * (x * radial + 2 * p1 * x * y + p2 * (r2 + 2 * x**2))
    v = 500 + 1.01 * focal * (y * radial + p1 * (r2 + 2 * y**2) + 2 * p2 * x * y)
    assert object_pixels(stretch) == pytest.approx(np.column_stack([u, v]), abs=1e-4)
    assert bent.sensor_messages() == simulation.sensor_messages()
    assert bent.constant_truth()[0]["focal_length_px"] == pytest.approx(1.01 * focal)


def test_stars_reach_the_corners_of_a_barrel_and_a_lens_that_folds_is_refused():
    _, stretch = fly({"field_deg": 40, "limiting_magnitude": 6, "frame_period_s": 10, "lens.distortion.k1": -0.4})
    assert np.hypot(stretch.detections["x_px"] - 511.5, stretch.detections["y_px"] - 511.5).max() > 710
    with pytest.raises(UserError, match=r"sensors\.lens\.distortion: folds"):
        fly({"field_deg": 60, "lens.distortion.k1": -1})


def test_the_true_bias_is_the_whole_pointing_error():
    errors = {"attitude_rad": 1e-4, "attitude_correlation_s": 5, "mount_spread_rad": 1e-3}
    ideal, (simulation, stretch) = fly(EXACT), fly(EXACT, {"errors": errors, "bias.constant_rad": [5e-4, -2e-4, 3e-3]})
    azimuth, elevation, roll, _ = true_biases(stretch.truth, stretch.frames["sensor"], stretch.frames["time_ns"]).T
    expected = Rotation.from_rotvec(np.column_stack([-elevation, azimuth, roll])).apply(object_rays(*ideal))
    assert object_rays(simulation, stretch) == pytest.approx(expected, abs=2e-9)


def test_the_mounts_error_stands_still_in_the_mount():
    _, stretch = fly(EXACT, {"errors.mount_rad": [1e-3, -2e-3, 5e-4]})
    gimbal = Rotation.from_euler("YX", stretch.frames["gimbal"] * [1, -1])
    in_mount = gimbal.apply(stretch.biases[:, [1, 0, 2]] * [-1, 1, 1])
    assert in_mount == pytest.approx(np.tile([-1e-3, 2e-3, -5e-4], (600, 1)), abs=1e-10)
    assert np.ptp(stretch.biases[stretch.sensors == 0, :3], axis=0).min() > 1e-5


def test_attitude_and_position_wander_as_gauss_markov():
    errors = {"attitude_rad": 3e-5, "attitude_correlation_s": 2, "position_m": 30, "position_correlation_s": 4}
    many = EXACT | {"count": 10, "sees_stars": False}
    (_, ideal), (_, stretch) = fly(many), fly(many, {"errors": errors})
    misplaced = stretch.frames["position"] - ideal.frames["position"]
    for values, sigma, correlation_s in ((stretch.biases[:, :3], 3e-5, 2), (misplaced, 30, 4)):
        assert values.std() == pytest.approx(sigma, rel=0.06)
        assert np.mean(values[10:] * values[:-10]) / values.var() == pytest.approx(
            math.exp(-1 / correlation_s), abs=0.04
        )


def test_understated_noise_and_wild_centroids():
    quick = {"frame_period_s": 0.2, "sees_stars": False}
    simulation, stretch = fly(EXACT, quick, {"noise_rad": 1e-5, "errors": {"noise_factor": 2.5, "wild_share": 0.05}})
    misses = (object_pixels(stretch) - object_pixels(fly(EXACT, quick)[1])) / simulation.cameras.focal_px[0]
    wild = np.hypot(*misses.T) > 1e-4
    assert wild.mean() == pytest.approx(0.05 * math.exp(-0.5 * (1e-4 * 73337 / 20) ** 2), rel=0.2)
    assert misses[~wild].std() == pytest.approx(2.5e-5, rel=0.04)
    assert simulation.sensor_messages()[0]["noise_rad"] == 1e-5


def test_wrong_labels_land_on_stars_and_name_other_objects():
    _, stretch = fly({"field_deg": 3, "errors.wrong_label_share": 0.2}, groups=2)
    labels, own = stretch.detections["object"], stretch.sources == 0
    assert np.mean(labels[own] != key_of("object-1")) == pytest.approx(0.2, abs=0.05)
    assert np.sum(labels[own] == key_of("object-2")) > 30
    assert np.sum(labels[stretch.sources < 0] != NO_KEY) > 60


def test_only_what_is_declared_goes_into_the_message():
    declared = {"attitude_sigma_rad": 1e-5, "position_correlation_s": 50, "principal_point_px": [500, 510]}
    message = simulate("undeclared", {"sensors": declared | {"distortion.k1": 0.1}}).sensor_messages()[0]
    assert message.items() >= declared.items()
    assert message["distortion"]["k1"] == 0.1
    assert not message.keys() & {"mount_sigma_rad", "focal_length_sigma_px", "attitude_correlation_s"}

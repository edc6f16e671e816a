"""Each kind's table, its motion and its Jacobian, against finite differences and plain formulas."""

import numpy as np
import pytest
from pydantic import ValidationError
from scipy.spatial.transform import Rotation

from boresight.astro.camera import distort, undistort
from boresight.sensors import states
from boresight.sensors.camera import through_lens
from boresight.sensors.measurement import compare, project_rays
from boresight.sensors.motion import STEP, carry_sensor_rows, plan_step, predict_sensor, prior
from boresight.sensors.states import GROUPS
from tests.sensors.frames import frame_of

EVERYTHING = {
    "distortion_sigma": 0.1,
    "principal_point_sigma_px": 5.0,
    "attitude_sigma_rad": 3e-5,
    "mount_sigma_rad": 1e-3,
    "clock_sigma_s": 0.1,
    "position_sigma_m": 30.0,
}


def test_a_state_with_no_variance_takes_no_room():
    assert frame_of(**EVERYTHING)["layout"]["size"] == 22
    assert frame_of(focal_length_px=5e4)["layout"]["size"] == 9
    assert frame_of(star_matching=False, thermal_sigma_rad=0)["layout"]["size"] == 3


@pytest.mark.parametrize(
    "fields", [EVERYTHING, {"kind": "telescope", "clock_sigma_s": 1.0}], ids=["camera", "telescope"]
)
def test_the_jacobian_is_the_derivative(fields):
    frame, random = frame_of(**fields), np.random.default_rng(1)
    frame["position"], frame["velocity"], frame["ray"] = (4e6, 3e6, 4e6), (-220.0, 290.0, 0.0), (0.0, 0.0, 1.0)
    frame["camera_to_gcrf"] = Rotation.random(random_state=2).as_matrix()
    state = np.r_[frame["position"] + frame["camera_to_gcrf"] @ (2e5, -3e5, 2e6), 3e3, -5e3, 4e3]
    errors = random.normal(size=(GROUPS, 3)) * 2e-3

    def image(state, errors):
        return compare(np.array([frame]), state[None], errors[None], at_stamps=True)[0]

    model = image(state, errors)
    for element, nudge in enumerate(np.eye(6)):
        slope = (image(state + nudge, errors)["value"] - image(state - nudge, errors)["value"])[:2] / 2
        scale = 5e-7 if element < 3 else 4e-9  # a clock error moves the velocity's share by its own size
        assert model["by_object"][:2, element] == pytest.approx(slope, abs=scale * (1e-4 if element < 3 else 1.0))
    for group in np.flatnonzero(frame["layout"]["count"]):
        for element in range(min(frame["layout"]["count"][group], 3)):
            nudge = np.zeros_like(errors)
            nudge[group, element] = 1.0 if group == states.OWN_POSITION else 1e-5
            slope = (image(state, errors + nudge)["value"] - image(state, errors - nudge)["value"])[:2] / (
                2 * nudge.sum()
            )
            assert model["by_sensor"][:2, group, element] == pytest.approx(
                slope, abs=1e-4 * np.abs(slope).max() + 1e-15
            )


def test_the_lens_is_undone_exactly():
    declared, found, errors = (
        np.array([-0.2, 0.05, 0.01, 1e-3, -2e-3]),
        (0.02, -0.1, 1e-3, -2e-3),
        np.zeros((GROUPS, 3)),
    )
    assert undistort(*distort(0.4, -0.3, declared), declared) == pytest.approx((0.4, -0.3), abs=1e-12)
    errors[states.SCALE, 0], errors[states.K1, 0], errors[states.CENTRE, :2] = found[0], found[1], found[2:]
    seen = project_rays(np.array([[0.4, -0.3, 1.0]]), errors)["value"][0]
    assert through_lens(seen[0], seen[1], found) == pytest.approx((0.4, -0.3), abs=1e-12)


def test_a_distortion_that_folds_the_image_is_refused():
    with pytest.raises(ValidationError, match="folds the image"):
        frame_of(distortion={"k1": -8.0})


def stepped(frame, mean, covariance, gimbal_before, duration_s):
    mean, covariance, step, size = mean.copy(), covariance.copy(), np.zeros(1, STEP)[0], len(mean)
    plan_step(frame, size, duration_s, np.array(gimbal_before), step)
    predict_sensor(mean, covariance, size, (0, size), frame["layout"], (0.0, 0.0), step)
    transition = np.eye(size)
    carry_sensor_rows(transition, 0, size, frame["layout"], step)
    return mean, covariance, transition


def test_the_transition_matrix_is_the_derivative():
    frame = frame_of(**EVERYTHING)
    frame["thermal_rate"], frame["gimbal"] = 1e-3, (0.9, -0.4)
    start, blank = np.random.default_rng(3).normal(1.0, 0.1, 22), np.zeros((22, 22))
    moved = [
        [stepped(frame, start + sign * nudge, blank, (0.2, 0.3), 70.0)[0] for sign in (1, -1)]
        for nudge in 1e-6 * np.eye(22)
    ]
    differences = np.array([(ahead - behind) / 2e-6 for ahead, behind in moved]).T
    assert stepped(frame, start, blank, (0.2, 0.3), 70.0)[2] == pytest.approx(differences, abs=1e-7)


def test_the_pointing_is_a_constant_and_a_sinusoid_and_the_mount_seen_through_the_gimbal():
    frame, error = (
        frame_of(mount_sigma_rad=1e-3, focal_length_sigma_px=0, distortion_sigma=0),
        np.array([1.0, 2.0, 3.0]),
    )
    frame["thermal_rate"], frame["gimbal"] = 1e-3, (0.9, -0.4)
    start = np.r_[5.0 + error[1], -error[0], error[2], 1.1 * 2.0, 0.0, 0.0, 0.0, 1.1, error]
    x, y, z = Rotation.from_euler("YX", [0.9, 0.4]).inv().apply(error)
    end = stepped(frame, start, np.zeros((11, 11)), (0.0, 0.0), 700.0)[0]
    assert end[:3] == pytest.approx([5.0 + 2.0 * np.sin(1.1 * 0.7) + y, -x, z])


def test_the_prior_of_wandering_errors_is_their_steady_state():
    frame = frame_of(attitude_sigma_rad=1e-3, mount_sigma_rad=2e-3, thermal_sigma_rad=0)
    frame["gimbal"] = (0.9, -0.4)
    mean, before = prior(frame["layout"], np.zeros(3), (0.1, 0.5))
    after = stepped(frame, mean, before, (0.1, 0.5), 40.0)[1]
    assert after == pytest.approx(prior(frame["layout"], np.zeros(3), frame["gimbal"])[1], abs=1e-12)

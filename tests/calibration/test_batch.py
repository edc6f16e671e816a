from dataclasses import replace

import numpy as np
import pytest

from boresight.analysis.consistency import nees, nees_interval
from boresight.astro.propagation import trajectory
from boresight.bias.batch import ReferenceOrbit, SensorPrior, calibrate, cramer_rao_bound
from boresight.data.environment import load_environment
from boresight.records import FRAME, NO_KEY
from tests.calibration.geometry import CAMERAS, OBJECT, START, circular, observe, path, reference, times

BIASES = {1: (2.9e-3, -2.8e-3, 3.4e-3), 2: (-3.3e-3, 2.9e-3, 3e-3), 3: (3e-3, 3e-3, -2.9e-3)}
PRIOR = SensorPrior((0.003, 0.003, 0.003))
SECONDS = np.arange(0, 600, 4)


@pytest.fixture
def random():
    return np.random.default_rng(5)


def pair(random, target=OBJECT, seconds=SECONDS, **options):
    return np.concatenate(
        [observe(k, CAMERAS[k - 1], target, seconds, random, bias=BIASES[k], **options) for k in (1, 2)]
    )


def fit(sightings, prior=PRIOR, **options):
    return calibrate(sightings, dict.fromkeys(set(sightings["sensor"].tolist()), prior), load_environment(), **options)


def assert_recovered(found, key, bias, clock_s=0.0, within=1e-4):
    estimate = found.sensors[key]
    errors, sigmas = np.abs(estimate.bias - [*bias, clock_s]), np.sqrt(np.diag(estimate.covariance))
    assert found.converged
    assert (errors <= 4 * sigmas).all(), errors / sigmas
    assert errors[:2].max() < within


def test_two_cameras_and_their_object_are_estimated_efficiently(random):
    truth = np.r_[BIASES[1], BIASES[2], path(OBJECT, SECONDS)[-1]]
    angles, values = [0, 1, 2, 4, 5, 6], []
    for _ in range(30):
        found = fit(pair(random))
        (orbit,) = found.orbits
        cross = orbit.cross_covariance[:, angles]
        covariance = np.block([[found.covariance[np.ix_(angles, angles)], cross.T], [cross, orbit.covariance]])
        values.append(
            nees(np.r_[found.sensors[1].bias[:3], found.sensors[2].bias[:3], orbit.state] - truth, covariance)
        )
    low, high = nees_interval(12, 30, 0.99)
    assert low < np.mean(values) < high
    assert not found.undetermined
    biases = {key: np.r_[BIASES[key], 0] for key in (1, 2)}
    bound = cramer_rao_bound(
        pair(random), {1: PRIOR, 2: PRIOR}, load_environment(), biases, {7: (START, np.r_[OBJECT, 0, 0])}
    )
    assert np.diag(bound.covariance) == pytest.approx(np.diag(found.covariance), rel=0.02)


def test_order_of_sightings_changes_nothing(random):
    sightings = pair(random)
    assert fit(random.permutation(sightings)).sensors[1].bias == pytest.approx(
        fit(sightings).sensors[1].bias, abs=1e-12
    )


def test_cameras_need_not_be_synchronous_and_one_clock_is_found(random):
    first = observe(1, CAMERAS[0], OBJECT, SECONDS, random, bias=BIASES[1])
    second = observe(2, CAMERAS[1], OBJECT, SECONDS[40:] + 1.7, random, bias=BIASES[2], clock_s=0.25)
    found = calibrate(np.r_[first, second], {1: PRIOR, 2: replace(PRIOR, clock_sigma_s=1.0)}, load_environment())
    assert_recovered(found, 2, BIASES[2], 0.25)
    assert found.sensors[2].covariance[3, 3] < 0.02**2


def test_a_fifth_of_wild_sightings_is_rejected(random):
    sightings = pair(random)
    wild = random.random(len(sightings)) < 0.2
    sightings["ray"][wild, :2] += random.choice([-1, 1], (wild.sum(), 2)) * 10 ** random.uniform(
        -4, -1, (wild.sum(), 2)
    )
    found = fit(sightings)
    assert found.rejected[wild].all()
    assert found.rejected[~wild].sum() <= 1
    assert_recovered(found, 1, BIASES[1])


def test_noise_above_the_declared_widens_the_covariance_and_loses_nothing(random):
    sightings = pair(random, noise=1e-4)
    consistent = fit(sightings)
    sightings["noise"] = 1e-5
    found = fit(sightings)
    assert found.sensors[1].noise_scale == pytest.approx(10, rel=0.15)
    assert found.used.mean() > 0.98
    assert found.sensors[1].covariance[0, 0] == pytest.approx(consistent.sensors[1].covariance[0, 0], rel=0.3)


def test_a_burn_cuts_the_arc(random):
    seconds = np.arange(0, 900, 2)
    before = path(OBJECT, seconds)
    kicked = before[300] + [0, 0, 0, 2.0, 1.0, 0]
    before[300:] = trajectory(kicked, times(seconds)[300], times(seconds)[300:], load_environment())
    found = fit(pair(random, before, seconds))
    assert len(found.orbits) > 1
    assert_recovered(found, 1, BIASES[1])


def test_passes_hours_apart_are_arcs_of_their_own(random):
    late = pair(random)
    late["time_ns"] += 86_164 * 10**9  # a sidereal day, so that the gravity field is the same
    found = fit(np.r_[pair(random), late])
    assert len(found.orbits) == 2
    assert found.used.mean() > 0.99


def test_roll_is_called_undetermined_when_the_object_stays_on_the_axis(random):
    sightings = np.concatenate([observe(k, CAMERAS[k - 1], OBJECT, SECONDS, random, sweep=0) for k in (1, 2)])
    assert sorted(fit(sightings).undetermined) == [[(1, "roll")], [(2, "roll")]]


def test_a_clock_error_that_all_share_is_called_undetermined(random):
    found = fit(pair(random), replace(PRIOR, clock_sigma_s=0.1))
    assert found.undetermined == [[(1, "clock"), (2, "clock")]]


def test_one_camera_alone_learns_nothing(random):
    found = fit(observe(1, CAMERAS[0], OBJECT, SECONDS, random, bias=BIASES[1]))
    assert not found.used.any()
    assert not found.rejected.any()
    assert found.sensors[1].covariance[0, 0] == pytest.approx(0.003**2)
    assert len(found.undetermined) == 3


def test_a_sigma_of_zero_holds_the_given_value(random):
    held = SensorPrior((0, 0, 0), angles_rad=BIASES[1])
    found = calibrate(pair(random), {1: held, 2: PRIOR}, load_environment())
    assert found.sensors[1].bias[:3] == pytest.approx(BIASES[1], abs=1e-15)
    assert not found.sensors[1].covariance.any()
    assert_recovered(found, 2, BIASES[2])


def test_thermal_drift_is_fitted_to_stars_and_the_mean_is_reported(random):
    seconds = np.arange(0, 6000, 10)
    bias = np.c_[1e-3 + 5e-4 * np.cos(seconds / 1000), 5e-4 * np.sin(seconds / 1000), np.full(len(seconds), -2e-3)]
    frames = np.zeros(len(seconds), FRAME)
    frames["sensor"], frames["time_ns"], frames["star_information"] = 1, times(seconds), np.diag([1e10, 1e10, 1e6])
    frames["star_vector"] = (bias + random.normal(0, [1e-5, 1e-5, 1e-3], bias.shape)) * [1e10, 1e10, 1e6]
    frames["star_vector"][:5, 0] += 3e-3 * 1e10  # a wrong lock
    prior = SensorPrior(thermal_sigma_rad=0.002, thermal_period_s=6800)
    found = calibrate(pair(random)[:0], {1: prior}, load_environment(), star_frames=frames)
    assert_recovered(found, 1, bias.mean(axis=0), within=2e-6)
    assert found.sensors[1].thermal_period_s == pytest.approx(2000 * np.pi, rel=0.01)
    assert not found.sensors[1].star_used[:5].any()
    assert found.sensors[1].star_frames > 590


REFERENCES = {100 + k: circular(20200, 55, 60 * (k // 4), 90 * k + 15 * (k // 4)) for k in range(24)}


@pytest.fixture(scope="module")
def references():
    return {key: reference(state, -4500, 6000, 900) for key, state in REFERENCES.items()}


@pytest.mark.parametrize("label", [NO_KEY, 7, 105])
def test_the_reference_is_found_whatever_the_label(random, references, label):
    found = fit(
        observe(1, CAMERAS[0], REFERENCES[100], SECONDS, random, bias=BIASES[1], label=label), references=references
    )
    assert set(found.objects[found.used]) == {100}
    assert found.used.mean() > 0.98
    assert_recovered(found, 1, BIASES[1])


def test_the_reference_is_found_among_clutter(random, references):
    real = observe(1, CAMERAS[0], REFERENCES[100], SECONDS, random, bias=BIASES[1], label=NO_KEY, sweep=0.005)
    clutter = np.repeat(real, 20)
    clutter["ray"][:, :2] = random.uniform(-0.01, 0.01, (len(clutter), 2))
    found = fit(np.r_[real, clutter], references=references)
    assert found.used[: len(real)].mean() > 0.98
    assert found.used[len(real) :].sum() < 3
    assert_recovered(found, 1, BIASES[1])
    assert not fit(clutter, references=references).used.any()


@pytest.mark.parametrize(("clock_s", "noise"), [(0.2, 5e-6), (-18.0, 5e-6), (69.2, 5e-6), (4.0, 1e-4)])
def test_errors_far_beyond_the_declared_are_found(random, references, clock_s, noise):
    sightings = observe(1, CAMERAS[0], REFERENCES[100], SECONDS, random, clock_s=clock_s, noise=noise)
    sightings["noise"] = 5e-6
    found = fit(sightings, SensorPrior((0, 0, 0), clock_sigma_s=1.0), references=references)
    assert found.used.mean() > 0.98
    assert found.sensors[1].bias[3] == pytest.approx(clock_s, abs=0.02 + 3e3 * noise)


def test_an_object_that_no_reference_holds_is_not_named(random, references):
    assert not fit(observe(1, CAMERAS[0], OBJECT, SECONDS, random), references=references).used.any()


def test_a_close_neighbour_is_named_as_a_rival_unless_the_label_decides(random):
    twins = {100: reference(REFERENCES[100]), 101: reference(circular(20200, 55, 0, 0.02))}
    sightings = observe(1, CAMERAS[0], REFERENCES[100], SECONDS[:20], random, sweep=0)
    assert fit(sightings, references=twins).rivals == {(1, 7): 101}
    sightings["object"] = 101
    assert set(fit(sightings, references=twins).objects) == {101}


def test_a_reference_is_interpolated_but_not_across_a_gap():
    seconds = np.r_[0:20, 40:60] * 900
    orbit = ReferenceOrbit([(times(seconds), path(REFERENCES[100], seconds)[:, :3])])
    asked = np.array([-800, 400, 9450, 17500, 40000])
    assert np.abs(orbit.states(times(asked)) - path(REFERENCES[100], asked)).max() < 1.0
    assert np.isnan(orbit.states(times([-1000, 27000, 60000]))).all()


def test_bad_arguments_are_named(random):
    sightings = pair(random)
    with pytest.raises(ValueError, match="no prior for sensor 2"):
        calibrate(sightings, {1: PRIOR}, load_environment())
    sightings["position"][3, 1] = np.nan
    with pytest.raises(ValueError, match=r"position\[3, 1\] must be finite"):
        fit(sightings)
    with pytest.raises(ValueError, match="clock_sigma_s"):
        SensorPrior(clock_sigma_s=-1)

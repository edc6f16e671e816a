import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.interpolate import CubicSpline

from boresight.astro.constants import ASTRONOMICAL_UNIT_M, EARTH_GM, EARTH_RADIUS_M, MOON_GM, SUN_GM
from boresight.astro.forces import sunlit_share
from boresight.astro.gravity import field_acceleration, omitted_noise
from boresight.astro.propagation import advance, coast, propagate, trajectory
from boresight.astro.time import parse_time
from boresight.data.environment import load_environment

SECOND = 10**9
TIME = parse_time("2024-03-14T09:00:00Z")


def orbit(height_m, drag=0.0, light_pressure=0.0, speed_share=1.0):
    radius = EARTH_RADIUS_M + height_m
    velocity = speed_share * math.sqrt(EARTH_GM / radius) * np.array([0.0, 0.6, 0.8])
    return np.array([radius, 0.0, 0.0, *velocity, drag, light_pressure])


@pytest.fixture(scope="module")
def field(brahe):
    return brahe.GravityModel.from_model_type(brahe.GravityModelType.EGM2008_120)


@pytest.mark.parametrize("degree", [2, 20, 70])
@pytest.mark.parametrize("position", [(3e6, -4e6, 4.5e6), (0.0, 0.0, 6.6e6), (4.2e7, 0.0, 0.0)])
def test_the_field_agrees_with_brahe(degree, position, field):
    expected = field.compute_spherical_harmonics(np.array(position), degree, degree)
    assert field_acceleration(position, load_environment(degree).gravity) == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize(
    ("state", "duration_s", "tolerance_m"),
    [
        (orbit(780e3), 6000, 0.02),
        (orbit(300e3, speed_share=1.2), 8000, 0.1),
        (orbit(35_786e3, light_pressure=0.02), 20_000, 0.3),  # the Moon's series is good to 1e-4
    ],
    ids=["low", "eccentric", "geostationary"],
)
def test_an_orbit_agrees_with_brahes_forces_under_scipys_integrator(
    state, duration_s, tolerance_m, brahe, field, planets, skyfield_time, environment
):
    epoch = brahe.Epoch.from_datetime(2024, 3, 14, 9, 0, 0.0, 0.0, brahe.TimeSystem.UTC)
    nodes = np.linspace(0, duration_s, 9).astype(int)
    sun, moon = (
        CubicSpline(nodes, (planets[name] - planets["earth"]).at(skyfield_time(TIME + nodes * SECOND)).xyz.m.T)
        for name in ("sun", "moon")
    )

    def rate(t, y):
        position, to_itrf = y[:3].copy(), brahe.rotation_gcrf_to_itrf(epoch + t)
        total = to_itrf.T @ field.compute_spherical_harmonics(to_itrf @ position, 20, 20)
        total += brahe.accel_point_mass_gravity(position, sun(t), SUN_GM)
        total += brahe.accel_point_mass_gravity(position, moon(t), MOON_GM)
        total += brahe.accel_solar_radiation_pressure(position, sun(t), 1.0, 1.0, state[7], 4.56e-6)
        return [*y[3:], *total]

    expected = solve_ivp(rate, (0, duration_s), state[:6], "DOP853", rtol=1e-12, atol=1e-6).y[:, -1]
    found, _ = propagate(state, TIME, TIME + duration_s * SECOND, load_environment(20))
    assert math.dist(found[:3], expected[:3]) < tolerance_m


@pytest.mark.parametrize("step_s", [1, 2, 10])
def test_short_steps_follow_long_ones(step_s, environment):
    state, times = orbit(300e3, 0.02, 0.02), TIME + np.arange(step_s, 1801, step_s) * SECOND
    at_once, _ = propagate(state, TIME, times[-1], environment)
    assert math.dist(trajectory(state, TIME, times, environment)[-1, :3], at_once[:3]) < 0.05


def test_going_back_returns_to_the_start_and_no_argument_changes(environment):
    state = orbit(780e3)[:6]
    there, forward = propagate(state, TIME, TIME + 3000 * SECOND, environment)
    back, backward = propagate(there, TIME + 3000 * SECOND, TIME, environment)
    assert np.array_equal(state, orbit(780e3)[:6])
    assert back == pytest.approx(state, abs=0.01)
    assert backward @ forward == pytest.approx(np.eye(6), abs=1e-4)


def test_the_transition_matrix_holds_for_half_a_day_in_thick_air(environment):
    state, end = np.r_[orbit(300e3, 0.02, 0.02), 1e-5], TIME + 43_200 * SECOND
    moved, transition = propagate(state, TIME, end, environment)
    for column, nudge in enumerate(np.diag([1.0, 1.0, 1.0, 1e-3, 1e-3, 1e-3, 1e-4, 1e-2, 1e-8])):
        difference = (propagate(state + nudge, TIME, end, environment)[0] - moved) / nudge.sum()
        assert math.dist(transition[:3, column], difference[:3]) <= 0.03 * np.linalg.norm(difference[:3])


def test_coasting_follows_the_full_model_for_minutes(environment):
    states = np.array([orbit(500e3)[:6]])
    expected, _ = propagate(states[0], TIME, TIME + 300 * SECOND, environment)
    coast(states, np.array([300.0]))
    assert math.dist(states[0, :3], expected[:3]) < 15.0


@pytest.mark.parametrize("duration_s", [1, -40, 3000])
def test_the_transition_matrix_is_the_derivative(duration_s, environment):
    state, end = orbit(500e3, 0.02, 0.02), TIME + duration_s * SECOND
    moved, transition = propagate(state, TIME, end, environment)
    for column, nudge in enumerate(np.diag([1.0, 1.0, 1.0, 1e-3, 1e-3, 1e-3, 1.0, 1.0])):
        difference = (propagate(state + nudge, TIME, end, environment)[0] - moved) / nudge.sum()
        for part in (slice(0, 3), slice(3, 6)):
            assert math.dist(transition[part, column], difference[part]) <= 0.02 * np.linalg.norm(difference[part])


def test_drag_lowers_an_orbit_as_theory_says(environment):
    period_s = round(math.tau * math.sqrt((EARTH_RADIUS_M + 300e3) ** 3 / EARTH_GM))
    free, dragged = (propagate(orbit(300e3, b), TIME, TIME + period_s * SECOND, environment)[0] for b in (0.0, 0.02))
    free_m, dragged_m = (1 / (2 / np.linalg.norm(s[:3]) - s[3:6] @ s[3:6] / EARTH_GM) for s in (free, dragged))
    density = (free_m - dragged_m) / (math.tau * 0.02 * free_m**2)
    assert 1.5e-11 < density < 3.5e-11


def test_the_earths_shadow():
    sun = (ASTRONOMICAL_UNIT_M, 0.0, 0.0)
    places = [(7e6, 0.0, 0.0), (-7e6, 0.0, 0.0), (-4e7, EARTH_RADIUS_M, 0.0), (-4e7, 7e6, 0.0)]
    assert [sunlit_share(place, sun) for place in places] == pytest.approx([1.0, 0.0, 0.5, 1.0])


@pytest.mark.parametrize("factor", [0.0, 0.5, 0.93, 1e6])
def test_a_silly_state_stays_finite(factor, environment):
    moved, transition = propagate(factor * orbit(500e3, 5.0, 5.0), TIME, TIME + 20_000 * SECOND, environment)
    assert np.isfinite(moved).all()
    assert np.isfinite(transition).all()


@pytest.mark.parametrize(("part", "duration_s"), [(math.nan, 10.0), (math.inf, 10.0), (7e6, math.nan), (7e6, math.inf)])
def test_what_is_not_finite_is_left_alone(part, duration_s, environment):
    state, transition = np.array([part, *orbit(500e3)[1:], 42.0]), np.ones((6, 8))
    before = state.copy()
    advance(state, TIME, duration_s, environment.gravity, environment.ephemeris(TIME, TIME), transition)
    assert np.array_equal(state, before, equal_nan=True)
    assert np.array_equal(transition, np.eye(6, 8))


@pytest.mark.parametrize("height_m", [250e3, 400e3, 780e3, 1350e3])
@pytest.mark.parametrize("degree", [20, 40])
def test_the_process_noise_covers_the_rest_of_the_field(height_m, degree):
    state, errors, environment = orbit(height_m), [], load_environment(degree)
    for start in range(TIME, TIME + 86_400 * SECOND, 10_800 * SECOND):
        ends = (
            propagate(state, start, start + 900 * SECOND, world)[0] for world in (environment, load_environment(70))
        )
        errors.append(math.dist(*(end[:3] for end in ends)))
    allowed_m = math.sqrt(omitted_noise(EARTH_RADIUS_M + height_m, degree) * 900**3)
    assert 0.1 * allowed_m < math.sqrt(np.mean(np.square(errors))) < 1.5 * allowed_m

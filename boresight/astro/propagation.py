"""Moving an object through time, with its transition matrix.

A state is position, velocity, the drag coefficient Cd A/m, the light pressure coefficient Cr A/m (m^2/kg), and a steady
thrust along the velocity (m/s^2). The gravity table sets the level of force: with `COASTING` there is only the Earth's
mass and flattening, which is some thirty times cheaper and serves for screening.
"""

import math

import numpy as np

from boresight.arrays import Floats, Integers
from boresight.astro.air import air_density
from boresight.astro.constants import EARTH_GM, EARTH_J2, EARTH_RADIUS_M, MOON_GM, SUN_GM
from boresight.astro.environment import Environment
from boresight.astro.ephemeris import gcrf_to_itrf_matrix, locate, moon_position, sun_position
from boresight.astro.forces import drag_acceleration, sunlight_acceleration, third_body_acceleration
from boresight.astro.gravity import INTERIOR_RADIUS_M, degree_of, field_acceleration, oblate_acceleration, omitted_noise
from boresight.astro.vectors import (
    Vector,
    add_scaled,
    dot,
    norm,
    rotate,
    rotate_back,
    row_of,
    scaled,
    vector_of,
    velocity_of,
)
from boresight.compiled import compiled

POSITION, VELOCITY, DRAG, LIGHT_PRESSURE, THRUST, STATES = 0, 3, 6, 7, 8, 9
ORBIT = 6
"""Position and velocity."""
POSITION_XYZ, VELOCITY_XYZ = slice(POSITION, POSITION + 3), slice(VELOCITY, VELOCITY + 3)
COASTING = np.empty((0, 8))
"""In place of the gravity table and of the ephemeris."""
_COASTING_NOISE = 2e-5  # m^2/s^3 at the surface: the rest of the field, and drag

# Two Runge-Kutta-Nystrom methods, one row a stage: its time, its weights in the new position and the new velocity,
# then the weights of the earlier stages in its own position.
# Rows 0-1 are of order 3; rows 2-6 are Albrecht's, of order 6.
_STAGES = np.array([
    (0, 1 / 4, 1 / 4, 0, 0, 0, 0),
    (2 / 3, 1 / 4, 3 / 4, 2 / 9, 0, 0, 0),
    (0, 7 / 90, 7 / 90, 0, 0, 0, 0),
    (1 / 4, 24 / 90, 32 / 90, 1 / 32, 0, 0, 0),
    (1 / 2, 6 / 90, 12 / 90, -1 / 24, 1 / 6, 0, 0),
    (3 / 4, 8 / 90, 32 / 90, 3 / 32, 1 / 8, 1 / 16, 0),
    (1, 0, 7 / 90, 0, 3 / 7, -1 / 14, 1 / 7),
])  # fmt: skip
# Step lengths, in radians of a circular orbit at the object's radius.
_SHORT_STEP, _LONG_STEP = 0.0025, 0.06
_LONGEST_STEP_S = 300.0  # so that no step jumps over the Earth's shadow
_MOST_STEPS = 200_000  # four months of low orbit; longer spans take longer steps

# In each plane of the work array, row i is the derivative by element i of the first state; the last is the value.
_POSITION, _VELOCITY, _TRIAL_POSITION, _ACCELERATIONS = 0, 1, 2, 3


@compiled
def _gradient_times(outward: Vector, pole: Vector, radius: float, shift: Vector) -> Vector:
    """The change in the pull of a point mass with J2 when the object moves by `shift`."""
    central = EARTH_GM / max(radius, INTERIOR_RADIUS_M) ** 3
    if radius < INTERIOR_RADIUS_M:
        return scaled(shift, -central)
    oblate = 1.5 * EARTH_J2 * central * (EARTH_RADIUS_M / radius) ** 2
    sine, up, north = dot(outward, pole), dot(outward, shift), dot(pole, shift)
    change = scaled(shift, oblate * (5.0 * sine * sine - 1.0) - central)
    change = add_scaled(
        change, outward, 3.0 * central * up + oblate * ((5.0 - 35.0 * sine * sine) * up + 10.0 * sine * north)
    )
    return add_scaled(change, pole, oblate * (10.0 * sine * up - 2.0 * north))


@compiled
def _accelerate(
    work: Floats,
    plane: int,
    velocity: Vector,
    state: Floats,
    when: tuple[int, float],
    gravity: Floats,
    ephemeris: Floats,
) -> None:
    """Fill `work[plane]` with the acceleration at the trial position, and its derivatives."""
    trial, result, columns = work[_TRIAL_POSITION], work[plane], work.shape[1] - 1
    position, pole = row_of(trial, columns), (0.0, 0.0, 1.0)
    drag = sunlight = forward = by_height = (0.0, 0.0, 0.0)
    if len(gravity):
        row, share = locate(ephemeris, when[0], when[1])
        to_itrf, sun = gcrf_to_itrf_matrix(ephemeris, row, share), sun_position(ephemeris, row, share)
        pole, forward = to_itrf[2], scaled(velocity, 1.0 / max(norm(velocity), 1.0))
        fixed = rotate(to_itrf, position)
        density, thinning = air_density(fixed, ephemeris, row, share)
        drag, sunlight = drag_acceleration(position, velocity, pole, density), sunlight_acceleration(position, sun)
        total = rotate_back(to_itrf, field_acceleration(fixed, gravity))
        total = add_scaled(total, third_body_acceleration(position, sun, SUN_GM), 1.0)
        total = add_scaled(total, third_body_acceleration(position, moon_position(ephemeris, row, share), MOON_GM), 1.0)
        total = add_scaled(add_scaled(total, drag, state[DRAG]), sunlight, state[LIGHT_PRESSURE])
        total = add_scaled(total, forward, state[THRUST] if len(state) > THRUST else 0.0)
        by_height = scaled(drag, -thinning * state[DRAG])
    else:
        total = oblate_acceleration(position)
    radius = max(norm(position), 1.0)
    outward = scaled(position, 1.0 / radius)
    for column in range(columns):
        shift = row_of(trial, column)
        change = add_scaled(_gradient_times(outward, pole, radius, shift), by_height, dot(outward, shift))
        if column >= ORBIT:
            change = add_scaled(change, drag if column == DRAG else forward if column == THRUST else sunlight, 1.0)
        result[column, 0], result[column, 1], result[column, 2] = change
    result[columns, 0], result[columns, 1], result[columns, 2] = total


@compiled
def _add_plane(work: Floats, target: int, base: int, source: int, factor: float) -> None:
    for row in range(work.shape[1]):
        for axis in range(3):
            work[target, row, axis] = work[base, row, axis] + factor * work[source, row, axis]


@compiled
def radian_time(state: Floats) -> float:
    """The seconds in which a circular orbit at the object's radius turns by a radian."""
    return math.sqrt(max(norm(vector_of(state)), INTERIOR_RADIUS_M) ** 3 / EARTH_GM)


@compiled
def longest_step(state: Floats) -> float:
    return min(_LONG_STEP * radian_time(state), _LONGEST_STEP_S)


@compiled
def advance(
    state: Floats, time_ns: int, duration_s: float, gravity: Floats, ephemeris: Floats, transition: Floats
) -> None:
    """Move `state` on from `time_ns` in place, forward or back, and fill the first six rows of `transition`.

    The work grows with its columns, of which there may be none. A state or duration that is not finite is left as it
    is, with an identity transition.
    """
    columns = transition.shape[1]
    work = np.zeros((_ACCELERATIONS + 5, columns + 1, 3))
    for axis in range(3):
        if columns:
            work[_POSITION, POSITION + axis, axis] = work[_VELOCITY, VELOCITY + axis, axis] = 1.0
        work[_POSITION, columns, axis], work[_VELOCITY, columns, axis] = state[POSITION + axis], state[VELOCITY + axis]
    left_s, forces = duration_s, state[DRAG] + state[LIGHT_PRESSURE] if len(gravity) else 0.0
    while left_s != 0.0 and abs(norm(vector_of(state)) + norm(velocity_of(state)) + left_s + forces) < math.inf:
        longest_s = max(longest_step(state), abs(duration_s) / _MOST_STEPS)
        step_s = left_s if abs(left_s) <= longest_s else left_s / np.ceil(abs(left_s) / longest_s)
        first, count = (0, 2) if abs(step_s) <= _SHORT_STEP * radian_time(state) else (2, 5)
        for stage in range(count):
            lead_s = _STAGES[first + stage, 0] * step_s
            _add_plane(work, _TRIAL_POSITION, _POSITION, _VELOCITY, lead_s)
            for earlier in range(stage):
                weight = _STAGES[first + stage, 3 + earlier] * step_s * step_s
                _add_plane(work, _TRIAL_POSITION, _TRIAL_POSITION, _ACCELERATIONS + earlier, weight)
            # Only drag and thrust depend on the velocity, and weakly, so a first-order guess at it serves.
            trial_velocity = add_scaled(velocity_of(state), row_of(work[_ACCELERATIONS], columns), lead_s)
            when = (time_ns, duration_s - left_s + lead_s)
            _accelerate(work, _ACCELERATIONS + stage, trial_velocity, state, when, gravity, ephemeris)
        _add_plane(work, _POSITION, _POSITION, _VELOCITY, step_s)
        for stage in range(count):
            _add_plane(work, _POSITION, _POSITION, _ACCELERATIONS + stage, _STAGES[first + stage, 1] * step_s * step_s)
            _add_plane(work, _VELOCITY, _VELOCITY, _ACCELERATIONS + stage, _STAGES[first + stage, 2] * step_s)
        for axis in range(3):
            state[POSITION + axis] = work[_POSITION, columns, axis]
            state[VELOCITY + axis] = work[_VELOCITY, columns, axis]
        left_s -= step_s
    for axis in range(3):
        for column in range(columns):
            transition[POSITION + axis, column] = work[_POSITION, column, axis]
            transition[VELOCITY + axis, column] = work[_VELOCITY, column, axis]


@compiled
def glide(position: Vector, velocity: Vector, t: float) -> tuple[Vector, Vector]:
    """Lagrange's f and g series, for sieving a whole catalog: about a kilometre off after five minutes, in 20 ns."""
    square = dot(position, position)
    u, p = EARTH_GM / (square * math.sqrt(square)), dot(position, velocity) / square
    fourth = u * (3.0 * dot(velocity, velocity) / square - 2.0 * u - 15.0 * p * p)
    f = 1.0 + t * t * (-0.5 * u + t * (0.5 * u * p + t * fourth / 24.0))
    g = t + t * t * t * u * (-1.0 / 6.0 + t * (0.25 * p + t * u / 120.0))
    f_rate = t * (-u + t * (1.5 * u * p + t * fourth / 6.0))
    g_rate = 1.0 + t * t * u * (-0.5 + t * (p + t * u / 24.0))
    return add_scaled(scaled(position, f), velocity, g), add_scaled(scaled(position, f_rate), velocity, g_rate)


@compiled
def acceleration_noise(state: Floats, gravity: Floats) -> float:
    """White acceleration noise that covers what this level of force leaves out, in m^2/s^3 on each axis.

    The terms are the rest of the field, the tides, and a floor for sunlight on a body that is not a sphere (a metre or
    two in five hours).
    """
    radius = max(norm(vector_of(state)), EARTH_RADIUS_M)
    if not len(gravity):
        return _COASTING_NOISE * (EARTH_RADIUS_M / radius) ** 2
    return omitted_noise(radius, degree_of(gravity)) + 1e-11 * ((EARTH_RADIUS_M + 780e3) / radius) ** 8 + 1e-12


@compiled
def add_acceleration_noise(covariance: Floats, noise: float, duration_s: float) -> None:
    """What white acceleration adds over a step, forward or back, that is short beside the orbit."""
    gained = noise * abs(duration_s)
    for axis in range(3):
        position, velocity = POSITION + axis, VELOCITY + axis
        covariance[position, position] += gained * duration_s**2 / 3.0
        covariance[position, velocity] += gained * duration_s / 2.0
        covariance[velocity, position] += gained * duration_s / 2.0
        covariance[velocity, velocity] += gained


@compiled
def advance_through(
    state: Floats, time_ns: int, times_ns: Integers, gravity: Floats, ephemeris: Floats, path: Floats, slopes: Floats
) -> None:
    """Visit each time in turn. Fills `path` (n, 6), and `slopes` (n, 6, columns), its derivatives by `state`."""
    step = np.zeros((ORBIT, slopes.shape[2]))
    for index in range(len(times_ns)):
        advance(state, time_ns, (times_ns[index] - time_ns) * 1e-9, gravity, ephemeris, step)
        time_ns = times_ns[index]
        for row in range(ORBIT):
            path[index, row] = state[row]
            for column in range(slopes.shape[2]):
                total = step[row, column] if index == 0 or column >= ORBIT else 0.0
                for inner in range(ORBIT if index else 0):
                    total += step[row, inner] * slopes[index - 1, inner, column]
                slopes[index, row, column] = total


@compiled
def _advance_each(states: Floats, durations_s: Floats, coasting: Floats, no_transition: Floats) -> None:
    for row in range(len(states)):
        advance(states[row], 0, durations_s[row], coasting, coasting, no_transition)


def coast(states: Floats, durations_s: Floats) -> None:
    """Move each row of `states` in place by its own duration, on the Earth's mass and flattening alone."""
    _advance_each(states, durations_s, COASTING, np.empty((ORBIT, 0)))


def follow(
    state: Floats,
    time_ns: int,
    times_ns: Integers,
    environment: Environment | None,
    columns: int | None = None,
    brief: bool = False,
) -> tuple[Floats, Floats]:
    """The states (n, 6) at `times_ns`, and their derivatives (n, 6, columns) by `state`: by default, by all of it.

    The times are visited in the order given. With no `environment` the object coasts. `brief` keeps to the field
    for spans of minutes, as a filter does within a visit.
    """
    times_ns, moved = np.array(times_ns, np.int64), np.concatenate([state, np.zeros(STATES - ORBIT)])[:STATES]
    columns = min(len(state), STATES) if columns is None else columns
    path, slopes, sky = (
        np.empty((len(times_ns), ORBIT)),
        np.empty((len(times_ns), ORBIT, columns)),
        (COASTING, COASTING),
    )
    if environment:
        first_ns, last_ns = times_ns.min(initial=time_ns), times_ns.max(initial=time_ns)
        sky = (
            environment.gravity_for(moved, 0.0 if brief else (last_ns - first_ns) * 1e-9),
            environment.ephemeris(first_ns, last_ns),
        )
    advance_through(moved, int(time_ns), times_ns, *sky, path, slopes)
    return path, slopes


def propagate(state: Floats, time_ns: int, to_ns: int, environment: Environment) -> tuple[Floats, Floats]:
    """The state at `to_ns` and the square transition matrix. A state of six feels no drag or light pressure."""
    moved = np.array(state[:STATES], float)
    transition = np.eye(len(moved))
    (moved[:ORBIT],), (transition[:ORBIT],) = follow(moved, time_ns, np.array([to_ns]), environment)
    return moved, transition


def trajectory(state: Floats, time_ns: int, times_ns: Integers, environment: Environment) -> Floats:
    """Position and velocity at each of `times_ns`, shape (n, 6). They are visited in the order given."""
    return follow(state, time_ns, times_ns, environment, columns=0)[0]

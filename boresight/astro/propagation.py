"""Moving an object through time, with its transition matrix.

A state is position, velocity, the drag coefficient Cd A/m and the light pressure coefficient Cr A/m (m^2/kg).
"""

import math

import numpy as np

from boresight.arrays import Floats, Integers
from boresight.astro.constants import EARTH_GM, EARTH_J2, EARTH_RADIUS_M, MOON_GM, SUN_GM
from boresight.astro.environment import Environment
from boresight.astro.ephemeris import gcrf_to_itrf_matrix, locate, moon_position, sun_position
from boresight.astro.forces import drag_acceleration, sunlight_acceleration, third_body_acceleration
from boresight.astro.gravity import INTERIOR_RADIUS_M, field_acceleration
from boresight.astro.vectors import Vector, add_scaled, dot, norm, rotate, rotate_back, scaled, vector_of, velocity_of
from boresight.compiled import compiled

STATES = 8
DRAG, LIGHT_PRESSURE = 6, 7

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

# The work array's planes are (3, 9): columns 0-7 are derivatives by the first state, and column 8 is the thing itself.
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
    position = (work[_TRIAL_POSITION, 0, STATES], work[_TRIAL_POSITION, 1, STATES], work[_TRIAL_POSITION, 2, STATES])
    row, share = when
    to_itrf, sun = gcrf_to_itrf_matrix(ephemeris, row, share), sun_position(ephemeris, row, share)
    drag, sunlight = drag_acceleration(position, velocity, to_itrf[2], sun), sunlight_acceleration(position, sun)
    total = rotate_back(to_itrf, field_acceleration(rotate(to_itrf, position), gravity))
    total = add_scaled(total, third_body_acceleration(position, sun, SUN_GM), 1.0)
    total = add_scaled(total, third_body_acceleration(position, moon_position(ephemeris, row, share), MOON_GM), 1.0)
    total = add_scaled(add_scaled(total, drag, state[DRAG]), sunlight, state[LIGHT_PRESSURE])
    radius = max(norm(position), 1.0)
    outward = scaled(position, 1.0 / radius)
    for column in range(STATES):
        shift = (work[_TRIAL_POSITION, 0, column], work[_TRIAL_POSITION, 1, column], work[_TRIAL_POSITION, 2, column])
        change = _gradient_times(outward, to_itrf[2], radius, shift)
        work[plane, 0, column], work[plane, 1, column], work[plane, 2, column] = change
    for axis in range(3):
        work[plane, axis, DRAG] += drag[axis]
        work[plane, axis, LIGHT_PRESSURE] += sunlight[axis]
        work[plane, axis, STATES] = total[axis]


@compiled
def _add_plane(work: Floats, target: int, source: int | np.int64, factor: float) -> None:
    for axis in range(3):
        for column in range(STATES + 1):
            work[target, axis, column] += factor * work[source, axis, column]


@compiled
def advance(
    state: Floats, time_ns: int, duration_s: float, gravity: Floats, ephemeris: Floats, transition: Floats
) -> None:
    """Move `state[:8]` on from `time_ns` in place, forward or back, and fill `transition[:6, :8]`.

    A state or duration that is not finite is left as it is, with an identity transition.
    """
    work = np.zeros((_ACCELERATIONS + 5, 3, STATES + 1))
    for axis in range(3):
        work[_POSITION, axis, axis] = work[_VELOCITY, axis, 3 + axis] = 1.0
        work[_POSITION, axis, STATES], work[_VELOCITY, axis, STATES] = state[axis], state[3 + axis]
    left_s = duration_s
    while left_s != 0.0:
        radius = norm(vector_of(state))
        if not abs(radius + norm(velocity_of(state)) + left_s + state[DRAG] + state[LIGHT_PRESSURE]) < math.inf:
            break
        radian_s = math.sqrt(max(radius, INTERIOR_RADIUS_M) ** 3 / EARTH_GM)
        longest_s = max(min(_LONG_STEP * radian_s, _LONGEST_STEP_S), abs(duration_s) / _MOST_STEPS)
        step_s = left_s if abs(left_s) <= longest_s else left_s / np.ceil(abs(left_s) / longest_s)
        first, count = (0, 2) if abs(step_s) <= _SHORT_STEP * radian_s else (2, 5)
        for stage in range(count):
            lead_s = _STAGES[first + stage, 0] * step_s
            for axis in range(3):
                for column in range(STATES + 1):
                    coasted = work[_POSITION, axis, column] + lead_s * work[_VELOCITY, axis, column]
                    work[_TRIAL_POSITION, axis, column] = coasted
            for earlier in range(stage):
                _add_plane(
                    work,
                    _TRIAL_POSITION,
                    _ACCELERATIONS + earlier,
                    _STAGES[first + stage, 3 + earlier] * step_s * step_s,
                )
            # Only drag depends on the velocity, and weakly, so a first-order guess at it serves.
            pull = (work[_ACCELERATIONS, 0, STATES], work[_ACCELERATIONS, 1, STATES], work[_ACCELERATIONS, 2, STATES])
            trial_velocity = add_scaled(velocity_of(state), pull, lead_s)
            when = locate(ephemeris, time_ns, duration_s - left_s + lead_s)
            _accelerate(work, _ACCELERATIONS + stage, trial_velocity, state, when, gravity, ephemeris)
        _add_plane(work, _POSITION, _VELOCITY, step_s)
        for stage in range(count):
            _add_plane(work, _POSITION, _ACCELERATIONS + stage, _STAGES[first + stage, 1] * step_s * step_s)
            _add_plane(work, _VELOCITY, _ACCELERATIONS + stage, _STAGES[first + stage, 2] * step_s)
        for axis in range(3):
            state[axis], state[3 + axis] = work[_POSITION, axis, STATES], work[_VELOCITY, axis, STATES]
        left_s -= step_s
    for axis in range(3):
        for column in range(STATES):
            transition[axis, column] = work[_POSITION, axis, column]
            transition[3 + axis, column] = work[_VELOCITY, axis, column]


@compiled
def acceleration_noise(state: Floats) -> float:
    """White acceleration noise that covers what the force model leaves out, in m^2/s^3 on each axis.

    The terms are the field beyond degree 20 (1e-9 at 780 km and 3e-7 at 200 km), the tides, and a floor for
    sunlight on a body that is not a sphere (a metre or two in five hours).
    """
    nearness = (EARTH_RADIUS_M + 780e3) / max(norm(vector_of(state)), EARTH_RADIUS_M + 100e3)
    return 1e-9 * nearness ** (67.5 if nearness > 1.0 else 46.0) + 1e-11 * nearness**8 + 1e-12


@compiled
def _advance_through(
    state: Floats, time_ns: int, times_ns: Integers, gravity: Floats, ephemeris: Floats, path: Floats
) -> None:
    transition = np.zeros((6, STATES))
    for index in range(len(times_ns)):
        advance(state, time_ns, (times_ns[index] - time_ns) * 1e-9, gravity, ephemeris, transition)
        time_ns = times_ns[index]
        for element in range(6):
            path[index, element] = state[element]


def _full_state(state: Floats) -> Floats:
    return np.concatenate([state, np.zeros(2)])[:STATES]


def propagate(state: Floats, time_ns: int, to_ns: int, environment: Environment) -> tuple[Floats, Floats]:
    """The state at `to_ns` and the square transition matrix. A state of six feels no drag or light pressure."""
    moved, transition, size = _full_state(state), np.eye(STATES), min(len(state), STATES)
    ephemeris = environment.ephemeris(time_ns, to_ns)
    advance(moved, int(time_ns), int(to_ns - time_ns) * 1e-9, environment.gravity, ephemeris, transition)
    return moved[:size], np.ascontiguousarray(transition[:size, :size])


def trajectory(state: Floats, time_ns: int, times_ns: Integers, environment: Environment) -> Floats:
    """Position and velocity at each of `times_ns`, shape (n, 6). They are visited in the order given."""
    times_ns, path = np.array(times_ns, np.int64), np.empty((len(times_ns), 6))
    ephemeris = environment.ephemeris(times_ns.min(initial=time_ns), times_ns.max(initial=time_ns))
    _advance_through(_full_state(state), int(time_ns), times_ns, environment.gravity, ephemeris, path)
    return path

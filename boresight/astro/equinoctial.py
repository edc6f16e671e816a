"""Errors that follow the orbit.

After a long gap most of a state's error lies along the orbit, which is curved. In equinoctial elements it is still a
straight line, so a Gaussian is taken to hold there, and a Cartesian mean and covariance are its tangent at one state.
"""

import math

import numpy as np

from boresight.arrays import Floats
from boresight.astro.constants import EARTH_GM
from boresight.astro.vectors import Matrix, add_scaled, cross, dot, norm, rotate, scaled, unit, vector_of, velocity_of
from boresight.compiled import compiled

MEAN_MOTION, _H, _K, _P, _Q, LONGITUDE = range(6)
_MOST_ECCENTRIC = 0.95
_NUDGES = np.array(3 * [10.0] + 3 * [0.01])


def perigee_radius(state: Floats) -> float:
    x, y, z, u, v, w = state[:6].tolist()
    radius, square = max(math.hypot(x, y, z), 1.0), u * u + v * v + w * w
    semi_latus = (radius * radius * square - (x * u + y * v + z * w) * (x * u + y * v + z * w)) / EARTH_GM
    return semi_latus / (1.0 + math.sqrt(max(1.0 + semi_latus * (square / EARTH_GM - 2.0 / radius), 0.0)))


@compiled
def _plane_axes(p: float, q: float) -> Matrix:
    scale = 1.0 / (1.0 + p * p + q * q)
    first = scaled((1.0 - p * p + q * q, 2.0 * p * q, -2.0 * p), scale)
    second = scaled((2.0 * p * q, 1.0 + p * p - q * q, 2.0 * q), scale)
    return first, second, cross(first, second)


@compiled
def _to_elements(states: Floats, reference: Floats, elements: Floats) -> None:
    """About the plane of `reference`, so that no inclination is special. NaN for what is no closed orbit."""
    outward, pole = unit(vector_of(reference)), unit(cross(vector_of(reference), velocity_of(reference)))
    turn = (outward, cross(pole, outward), pole)
    for row in range(len(states)):
        position, velocity = rotate(turn, vector_of(states[row])), rotate(turn, velocity_of(states[row]))
        momentum, out = cross(position, velocity), elements[row]
        normal = unit(momentum)
        out[_P], out[_Q] = normal[0] / (1.0 + normal[2]), -normal[1] / (1.0 + normal[2])
        axes = _plane_axes(out[_P], out[_Q])
        eccentricity = add_scaled(scaled(cross(velocity, momentum), 1.0 / EARTH_GM), unit(position), -1.0)
        k, h, _ = rotate(axes, eccentricity)
        x, y, _ = rotate(axes, position)
        axis = 1.0 / (2.0 / norm(position) - dot(velocity, velocity) / EARTH_GM)
        out[MEAN_MOTION], out[_H], out[_K], out[LONGITUDE] = math.nan, h, k, math.nan
        if h * h + k * k < _MOST_ECCENTRIC**2:
            root = math.sqrt(1.0 - h * h - k * k)
            b = 1.0 / (1.0 + root)
            sine = h + ((1.0 - h * h * b) * y - h * k * b * x) / (axis * root)
            cosine = k + ((1.0 - k * k * b) * x - h * k * b * y) / (axis * root)
            out[MEAN_MOTION] = math.sqrt(EARTH_GM / axis**3)
            out[LONGITUDE] = math.atan2(sine, cosine) + h * cosine - k * sine


@compiled
def _to_state(elements: Floats, reference: Floats, state: Floats) -> None:
    rate, h, k, longitude = elements[MEAN_MOTION], elements[_H], elements[_K], elements[LONGITUDE]
    angle = longitude
    for _ in range(40):  # Kepler's equation
        sine, cosine = math.sin(angle), math.cos(angle)
        step = (angle + h * cosine - k * sine - longitude) / (1.0 - h * sine - k * cosine)
        angle -= min(max(step, -0.5), 0.5)
        if abs(step) < 1e-15:
            break
    axis, b = (EARTH_GM / (rate * rate)) ** (1.0 / 3.0), 1.0 / (1.0 + math.sqrt(1.0 - h * h - k * k))
    speed = rate * axis / (1.0 - h * sine - k * cosine)
    x = axis * ((1.0 - h * h * b) * cosine + h * k * b * sine - k)
    y = axis * ((1.0 - k * k * b) * sine + h * k * b * cosine - h)
    x_rate = speed * (h * k * b * cosine - (1.0 - h * h * b) * sine)
    y_rate = speed * ((1.0 - k * k * b) * cosine - h * k * b * sine)
    first, second, _ = _plane_axes(elements[_P], elements[_Q])
    outward, pole = unit(vector_of(reference)), unit(cross(vector_of(reference), velocity_of(reference)))
    forward = cross(pole, outward)
    for index in range(3):
        column = (outward[index], forward[index], pole[index])
        state[index] = x * dot(first, column) + y * dot(second, column)
        state[3 + index] = x_rate * dot(first, column) + y_rate * dot(second, column)


@compiled
def _to_states(elements: Floats, reference: Floats, states: Floats) -> None:
    for row in range(len(elements)):
        out = elements[row]
        if out[MEAN_MOTION] > 0.0 and math.hypot(out[_H], out[_K]) < _MOST_ECCENTRIC:
            _to_state(out, reference, states[row])


def states_of(elements: Floats, reference: Floats) -> Floats:
    """The inverse of `chart`, for elements of shape (..., 6). NaN for what is no closed orbit."""
    states = np.full(elements.shape, np.nan)
    _to_states(np.ascontiguousarray(elements).reshape(-1, 6), np.array(reference[:6]), states.reshape(-1, 6))
    return states


_STENCIL = np.vstack([np.zeros(6), np.diag(_NUDGES), -np.diag(_NUDGES)])


def chart(state: Floats, reference: Floats) -> tuple[Floats, Floats]:
    """A state's elements, and their derivatives by it."""
    elements = np.empty((len(_STENCIL), 6))
    _to_elements(state[:6] + _STENCIL, reference, elements)
    return elements[0], (elements[1:7] - elements[7:]).T / (2.0 * _NUDGES)


def along_orbit(origin: Floats, tangent: Floats) -> Floats:
    """The state that `origin + tangent` stands for. Where there are no elements, that sum itself."""
    reference, state = np.array(origin[:6]), np.empty(6)
    elements, slopes = chart(origin, reference)
    moved = elements + slopes @ tangent[:6]
    if not (moved[MEAN_MOTION] > 0.0 and math.hypot(moved[_H], moved[_K]) < _MOST_ECCENTRIC):
        return origin[:6] + tangent[:6]
    _to_state(moved, reference, state)
    return state


def transport(origin: Floats, target: Floats) -> tuple[Floats, Floats]:
    """An offset and a matrix: what is `origin + d` in the tangent there is `target + offset + matrix d` in this one."""
    reference = np.array(origin[:6])
    (start, by_start), (end, by_end) = chart(origin, reference), chart(target, reference)
    both = np.column_stack([start - end, by_start])
    if not np.isfinite(both.sum() + by_end.sum()) or max(abs(end[_P]), abs(end[_Q])) > 1.0:
        return origin[:6] - target[:6], np.eye(6)
    solved = np.linalg.solve(by_end, both)
    return solved[:, 0], np.ascontiguousarray(solved[:, 1:])

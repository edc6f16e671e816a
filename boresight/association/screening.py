"""Coarse tests, a few nanoseconds each, that pick the few matches worth a fit."""

import math

import numpy as np

from boresight.arrays import Floats, Integers, Record, Records
from boresight.association.geometry import angles_of, corrected, sky_direction, white_variance
from boresight.astro.constants import EARTH_GM, EARTH_RADIUS_M
from boresight.astro.vectors import add_scaled, cross, dot, norm, row_of
from boresight.compiled import compiled
from boresight.estimation.arcs import DISTRUST
from boresight.sensors.states import AZIMUTH, ELEVATION, ROLL, sensor_covariance

SIGMAS = 5.0
CROSSING_SQUARE = 20.0
STRIDE = 3
"""A view comes from three points that are up to so many apart."""

VIEW = np.dtype([
    ("vectors", "f8", (4, 3)),  # the direction, its rate, and the sensor's position and velocity
    ("sigma", "f8"),  # of the direction; NaN if the tracklet does not cover the time
    ("rate_sigma", "f8"),
])  # fmt: skip
"""A tracklet at one instant."""


@compiled
def _pointing_variance(frame: Record) -> float:
    """At the edge of the field."""
    across = max(sensor_covariance(frame, AZIMUTH, AZIMUTH), sensor_covariance(frame, ELEVATION, ELEVATION))
    return across + sensor_covariance(frame, ROLL, ROLL) * frame["half_field"][0] ** 2


@compiled
def _interpolate(tracklets: Records, points: Records, rows: Integers, time_ns: int, views: Records) -> None:
    for index in range(len(rows)):
        tracklet, view = tracklets[rows[index]], views[index]
        times_ns, count = tracklet["times_ns"], tracklet["count"]
        stride, last = min((count - 1) // 2, STRIDE), count - 1
        while last > 2 * stride and times_ns[last - stride] > time_ns:
            last -= 1
        places, newest = (last - 2 * stride, last - stride, last), points[tracklet["points"][count - 1]]["frame"]
        gain = rate_gain = 0.0
        for own in range(3):
            # Lagrange's parabola through three points, and its slope.
            here = (time_ns - times_ns[places[own]]) * 1e-9
            one, two = (time_ns - times_ns[places[own - 1]]) * 1e-9, (time_ns - times_ns[places[own - 2]]) * 1e-9
            weight, slope = one * two / ((one - here) * (two - here)), (one + two) / ((one - here) * (two - here))
            point = points[tracklet["points"][places[own]]]
            direction = corrected(point, angles_of(newest))
            for axis in range(3):
                view["vectors"][0, axis] += weight * direction[axis]
                view["vectors"][1, axis] += slope * direction[axis]
                view["vectors"][2, axis] += weight * point["frame"]["position"][axis]
                view["vectors"][3, axis] += slope * point["frame"]["position"][axis]
            gain, rate_gain = gain + weight * weight, rate_gain + slope * slope
        rate, span_s = norm(row_of(view["vectors"], 1)), (times_ns[last] - times_ns[places[0]]) * 1e-9
        bias = _pointing_variance(newest)
        unbent = 0.3 * rate * ((rate + 2e-3) * span_s) ** 2 + 3e-6
        slip = (2.0 * rate + 1e-2) * newest["clock_sigma"] + unbent * span_s
        view["sigma"] = math.sqrt(gain * white_variance(newest) + bias + slip * slip)
        view["rate_sigma"] = math.sqrt(
            rate_gain * white_variance(newest) + bias * (rate * rate + 2e-6) + unbent * unbent
        )
        if not times_ns[0] <= time_ns <= times_ns[count - 1] + int(1e9 * span_s):
            view["sigma"] = math.nan


def views_of(tracklets: Records, points: Records, rows: Integers, time_ns: int) -> Records:
    views = np.zeros(len(rows), VIEW)
    _interpolate(tracklets, points, rows, time_ns, views)
    return views


@compiled
def _glimpse(frames: Records, rays: Floats, views: Records) -> None:
    frame = frames[0]
    variance = white_variance(frame) + DISTRUST * _pointing_variance(frame) + (1e-2 * frame["clock_sigma"]) ** 2
    for index in range(len(rays)):
        direction, view = sky_direction(row_of(rays, index), frame, angles_of(frame)), views[index]
        view["sigma"], view["rate_sigma"] = math.sqrt(variance), math.inf
        for axis in range(3):
            view["vectors"][0, axis], view["vectors"][2, axis] = direction[axis], frame["position"][axis]


def views_in_frame(frames: Records, rays: Floats) -> Records:
    """Of one FRAME's detections, whose rates are unknown."""
    views = np.zeros(len(rays), VIEW)
    _glimpse(frames, rays, views)
    return views


@compiled
def _crossings(views: Records, others: Records, found: Floats) -> int:
    count = 0
    for index in range(len(views)):
        view = views[index]
        u, u_rate = row_of(view["vectors"], 0), row_of(view["vectors"], 1)
        for other_index in range(len(others)):
            other = others[other_index]
            w, base = (
                row_of(other["vectors"], 0),
                add_scaled(row_of(other["vectors"], 2), row_of(view["vectors"], 2), -1.0),
            )
            normal = cross(u, w)
            gap, sine_square = dot(normal, base), dot(normal, normal)
            near, far = dot(cross(base, w), normal) / sine_square, dot(cross(base, u), normal) / sine_square
            # With `near` and `far` the two ranges, gap / sine is how far apart the rays pass.
            gap_variance = (near * view["sigma"]) ** 2 + (far * other["sigma"]) ** 2
            square = gap * gap / (gap_variance * sine_square)
            if not (min(near, far) > 0.0 and square < CROSSING_SQUARE):
                continue
            w_rate, position = row_of(other["vectors"], 1), add_scaled(row_of(view["vectors"], 2), u, near)
            sideways = add_scaled(row_of(view["vectors"], 3), u_rate, near)
            apart = add_scaled(add_scaled(row_of(other["vectors"], 3), w_rate, far), sideways, -1.0)
            slide_variance = (near * view["rate_sigma"]) ** 2 + (far * other["rate_sigma"]) ** 2
            slide_variance += gap_variance * (dot(u_rate, normal) ** 2 + dot(w_rate, normal) ** 2) / sine_square**2
            square += dot(apart, normal) ** 2 / (slide_variance * sine_square)
            velocity = add_scaled(sideways, u, dot(cross(apart, w), normal) / sine_square)
            radius = norm(position) + SIGMAS * math.sqrt(gap_variance / sine_square)
            speed = norm(velocity) - SIGMAS * math.sqrt(slide_variance / sine_square)
            if (
                square < CROSSING_SQUARE
                and radius > EARTH_RADIUS_M
                and speed < math.sqrt(4.0 * EARTH_GM / norm(position))
            ):
                if count < len(found):
                    found[count, 0], found[count, 1] = index, other_index
                    found[count, 2], found[count, 3], found[count, 4] = position
                    found[count, 5], found[count, 6], found[count, 7] = velocity
                count += 1
    return count


def crossings(views: Records, others: Records) -> tuple[Integers, Floats]:
    """The indices of each two views whose rays meet and move together, and the state where they do."""
    found = np.empty((16 * len(views), 8))
    while (count := _crossings(views, others, found)) > len(found):
        found = np.empty((count, 8))
    return found[:count, :2].astype(np.int64), found[:count, 2:].copy()

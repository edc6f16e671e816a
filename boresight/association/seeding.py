"""New tracklets: three loose points, from three recent frames, that lie in a line at an even pace."""

import math

import numpy as np

from boresight.arrays import Floats, Integers, Record, Records
from boresight.association.assignment import first_above, sort_by
from boresight.association.geometry import angles_of, corrected, distance, white_variance
from boresight.association.tables import OPEN, give, take
from boresight.association.tracklets import acceleration_sigma, advance_tracklet, extend
from boresight.astro.vectors import add_scaled, dot, unit, vector_of
from boresight.compiled import compiled
from boresight.records import NO_LINE

LOOSE_FRAMES = 5
"""A loose point is kept for this many frames, its own included, so either step of a seed may skip a frame."""
LONGEST_STEP_S = 120.0
FASTEST_RADPS = 0.1
NEIGHBOURS = 40.0  # in a dense field, a step reaches only as far as holds about this many points
MOST_SEEDS = 2000  # a frame; the rest wait for later frames
LEAST_SCORE = -4.0
MISS_COST = 2.0

LOOSE = np.dtype([
    ("point", "i8"),  # 0 once it is taken
    ("age", "i8"),  # in frames
    ("age_s", "f8"),
    ("direction", "f8", 3),
    ("ray", "f8", 3),
    ("middle", "i8"),  # for a point of the newest frame: its best seed, as indices of these records
    ("oldest", "i8"),
    ("score", "f8"),
])  # fmt: skip


@compiled
def _gather(sensor: Record, points: Records, loose: Records, spare_points: Integers) -> int:
    """Empty the sensor's list into `loose`, newest first, dropping what is too old. Returns the count."""
    frame, row, count = sensor["frame"], sensor["first_loose"], 0
    while row:
        point, entry = points[row], loose[count]
        entry["age"] = sensor["frames"] - point["frame_number"]
        entry["age_s"] = (frame["time_ns"] - point["frame"]["time_ns"]) * 1e-9
        if entry["age"] < LOOSE_FRAMES and entry["age_s"] <= 2.0 * LONGEST_STEP_S:
            entry["point"], entry["score"] = row, LEAST_SCORE
            entry["direction"][0], entry["direction"][1], entry["direction"][2] = corrected(point, angles_of(frame))
            entry["ray"][0], entry["ray"][1], entry["ray"][2] = vector_of(point["ray"])
            count += 1
        else:
            give(spare_points, row)
        row = point["next"]
    return count


@compiled
def _search(
    frame: Record, density: float, points: Records, loose: Records, count: int, keys: Floats, order: Integers
) -> int:
    """Find the best seed for each point of the newest frame. They come first in `loose`; returns their count."""
    camera = frame["camera_to_gcrf"]
    across = (camera[0, 0], camera[1, 0], camera[2, 0])
    noise, reach = white_variance(frame), math.sqrt(NEIGHBOURS / (math.pi * density))
    newest = recent = 0
    for index in range(count):
        keys[index] = dot(across, vector_of(loose[index]["direction"]))
        newest += loose[index]["age"] == 0
        recent += loose[index]["age"] <= 2
    sort_by(keys, order, count)
    ages_s = keys[count:]
    for age in range(LOOSE_FRAMES):
        ages_s[age] = 0.0
    for index in range(count):
        ages_s[loose[index]["age"]] = loose[index]["age_s"]
    for last_index in range(min(newest, MOST_SEEDS)):
        last = loose[last_index]
        end, point = vector_of(last["direction"]), points[last["point"]]
        rate, rate_reach = vector_of(point["rate"]), point["rate_reach"]
        for middle_index in range(newest, newest if rate_reach == NO_LINE else recent):
            middle = loose[middle_index]
            centre, step_s = vector_of(middle["direction"]), middle["age_s"]
            if rate_reach and distance(add_scaled(centre, rate, step_s), end) > rate_reach * step_s:
                continue
            on_sky = distance(end, centre)
            # Slow on the sky or slow in the camera is far likelier than any one brisk motion.
            least = min(on_sky, distance(vector_of(last["ray"]), vector_of(middle["ray"])))
            if least > reach or on_sky > FASTEST_RADPS * step_s:
                continue
            sigma = acceleration_sigma(on_sky / step_s)
            for age in range(middle["age"] + 1, middle["age"] + 3):
                if ages_s[age] <= step_s:
                    continue
                back = ages_s[age] / step_s - 1.0
                expected = unit(add_scaled(centre, add_scaled(centre, end, -1.0), back))
                bend = 0.5 * sigma * back * step_s * ages_s[age]
                variance = 2.0 * noise * (1.0 + back + back * back) + bend * bend
                key, width = dot(across, expected), 4.0 * math.sqrt(variance)
                place = first_above(keys, count, key - width)
                while place < count and keys[place] <= key + width:
                    oldest = loose[order[place]]
                    miss = distance(expected, vector_of(oldest["direction"]))
                    if oldest["age"] == age and miss < width:
                        chance = 50.0 * (least * least + 18.0 * noise) * 2.0 * math.pi * variance * density * density
                        score = -math.log(chance) - 0.5 * miss * miss / variance - MISS_COST * (age - 1)
                        if score > last["score"]:
                            last["middle"], last["oldest"], last["score"] = middle_index, order[place], score
                    place += 1
    return newest


@compiled
def seed_tracklets(
    sensor: Record,
    sensor_row: int,
    density: float,
    points: Records,
    tracklets: Records,
    spare_points: Integers,
    spare_tracklets: Integers,
    loose: Records,
    keys: Floats,
    order: Integers,
    model: Record,
) -> None:
    """Start tracklets from the sensor's loose points, the likeliest first. The last four are scratch."""
    frame, count = sensor["frame"], _gather(sensor, points, loose, spare_points)
    newest = _search(frame, density, points, loose, count, keys, order)
    for index in range(newest):
        keys[index] = -loose[index]["score"]
    sort_by(keys, order, newest)
    for rank in range(newest):
        last = loose[order[rank]]
        if last["score"] <= LEAST_SCORE or not (loose[last["middle"]]["point"] and loose[last["oldest"]]["point"]):
            continue
        row, oldest = take(spare_tracklets), loose[last["oldest"]]
        tracklets[row] = tracklets[0]
        tracklet = tracklets[row]
        tracklet["state"], tracklet["sensor"], tracklet["score"] = OPEN, sensor_row, last["score"]
        tracklet["first_ns"] = tracklet["orbit_ns"] = tracklet["review_ns"] = points[oldest["point"]]["frame"][
            "time_ns"
        ]
        tracklet["next"], sensor["first_tracklet"] = sensor["first_tracklet"], row
        sigma = acceleration_sigma(
            distance(vector_of(last["direction"]), vector_of(oldest["direction"])) / oldest["age_s"]
        )
        vague = 1e4 * white_variance(frame) + (sigma * oldest["age_s"] * oldest["age_s"]) ** 2
        for axis in range(3):
            tracklet["motion"][0, axis] = oldest["direction"][axis]
            tracklet["motion"][1, axis] = (last["direction"][axis] - oldest["direction"][axis]) / oldest["age_s"]
            tracklet["covariance"][axis, axis] = (vague, 100.0 * vague / (oldest["age_s"] ** 2), sigma * sigma)[axis]
        age_s = oldest["age_s"]
        for index in (last["oldest"], last["middle"], order[rank]):
            advance_tracklet(tracklet, age_s - loose[index]["age_s"], (0.0, 0.0, 0.0))
            extend(tracklet, points, loose[index]["point"], angles_of(frame), spare_points, model)
            age_s, loose[index]["point"] = loose[index]["age_s"], 0
    sensor["first_loose"] = 0
    for index in range(count - 1, -1, -1):
        row = loose[index]["point"]
        if row:
            points[row]["next"], sensor["first_loose"] = sensor["first_loose"], row

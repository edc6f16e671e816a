"""What a frame should show, and what a sensor has learnt of its own sky: its strays, and the stars that it misses."""

import math

from boresight.arrays import Floats, Record, Records
from boresight.astro.camera import remove_bias
from boresight.astro.light import grazing_height, star_direction
from boresight.astro.vectors import add_scaled, dot, matrix_of, rotate, rotate_back, row_of, vector_of, velocity_of
from boresight.compiled import compiled
from boresight.sensors.camera import DECLARED_LENS, project
from boresight.sensors.measurement import read_errors
from boresight.sensors.states import AZIMUTH
from boresight.stars.index import HIPPARCOS_DEPTH, StarIndex, astrometry_of, find_stars, magnitude_of
from boresight.stars.layouts import HEALTH_MEMORY_S, MAX_STARS, NONE, RECENT

SEARCH_MARGIN_RAD = 0.018
"""The least distance beyond the field at which stars are considered, and so the largest jump that is found again."""
BEST_CHANCE = 0.9
LIMIT_SOFTNESS = 0.2  # magnitudes, of a logistic curve
UNKNOWN_LIMIT, UNKNOWN_SOFTNESS = 8.0, 0.8
SKY_MAGNITUDE, SKY_DENSITY, SKY_GROWTH = 7.0, 1400.0, 1.1
"""Down to that magnitude the sky holds so many stars a steradian, and e^SKY_GROWTH times as many for each one more."""
UNCATALOGUED_DENSITY = 30.0  # per steradian, until more are seen: 2% of the stars down to magnitude 7.5
ATMOSPHERE_M = 50e3  # lower than this, air bends starlight by more than a few microradians


@compiled
def in_field(star: Record, scene: Record) -> bool:
    return abs(star.x - scene.middle[0]) < scene.half_field[0] and abs(star.y - scene.middle[1]) < scene.half_field[1]


@compiled
def expect_stars(
    sensor: Record,
    frame: Record,
    limit: float,
    observer: Floats,
    index: StarIndex,
    scene: Record,
    stars: Records,
) -> None:
    """List the stars in and around the field, brightest first. `observer` is the sensor's barycentric state."""
    azimuth, elevation, roll = vector_of(sensor.mean)
    half_x, half_y = scene.half_field[0] + abs(scene.middle[0]), scene.half_field[1] + abs(scene.middle[1])
    sigma = math.sqrt(max(sensor.covariance[AZIMUTH, AZIMUTH], sensor.prior_covariance[AZIMUTH, AZIMUTH]))
    read_errors(sensor.mean[:], 0, scene.view_size, scene.layout, scene.model)
    for term in range(scene.view_size):
        scene.expected_view[term] = sensor.mean[term]
    margin = min(max(4.0 * sigma, SEARCH_MARGIN_RAD), 0.3)
    radius = math.atan(math.sqrt(half_x * half_x + half_y * half_y)) + margin
    softness, deep = LIMIT_SOFTNESS, limit > HIPPARCOS_DEPTH
    # A deep field offers thousands of pairs, and where frames are rare the search cannot be spread over many.
    scene.effort = max(HEALTH_MEMORY_S / max(sensor.frames_sum, 1.0), 1.0) if deep else 1.0
    if math.isnan(limit):
        limit, softness = UNKNOWN_LIMIT, UNKNOWN_SOFTNESS
    # No more are wanted than there is room for, or than the noise lets one tell apart.
    wanted = min(2.0 * MAX_STARS / (math.pi * radius * radius), 0.01 / scene.noise**2)
    faintest = min(limit + 6.0 * softness, SKY_MAGNITUDE + math.log(wanted / SKY_DENSITY) / SKY_GROWTH)

    to_gcrf, position = matrix_of(frame.camera_to_gcrf), vector_of(frame.position)
    centre = rotate(to_gcrf, remove_bias((0.0, 0.0, 1.0), azimuth, elevation, roll))
    sensor.earth_frames += scene.spot_count > 0 and grazing_height(position, centre, math.inf) < 0.0
    count, expected = 0, 0.0
    for found in range(find_stars(index, centre, radius, faintest, deep, scene.entries)):
        entry = scene.entries[found]
        place, motion, parallax = astrometry_of(index, entry)
        direction = star_direction(place, motion, parallax, scene.time_ns, vector_of(observer), velocity_of(observer))
        ray = rotate_back(to_gcrf, direction)
        project(ray, DECLARED_LENS, scene.model)
        x, y, beyond = scene.model.value[0], scene.model.value[1], margin / (ray[2] * ray[2])
        if count == MAX_STARS or ray[2] < 0.05 or not (abs(x) < half_x + beyond and abs(y) < half_y + beyond):
            continue
        if dot(position, direction) < 0.0 and grazing_height(position, direction, math.inf) < ATMOSPHERE_M:
            continue
        star = stars[count]
        star.entry, star.magnitude, star.x, star.y = entry, magnitude_of(index, entry), x, y
        star.ray[0], star.ray[1], star.ray[2] = ray
        star.held_spot = NONE
        chance = BEST_CHANCE / (1.0 + math.exp((star.magnitude - limit) / softness))
        # A frame with few detections cannot hold many stars, and those it holds are the brightest.
        star.usual_chance = chance * min((scene.spot_count + 2.0) / (expected + 1e-9), 1.0) ** 4
        star.chance = star.usual_chance * max(1.0 - sensor.missed_share, 0.02)
        if in_field(star, scene):
            expected += chance
        count += 1
    scene.star_count, scene.expected = count, expected

    area = 4.0 * scene.half_field[0] * scene.half_field[1]
    strays = max(sensor.stray_count, scene.spot_count - 1.0 - expected, 0.1)
    scene.fixed_density = UNCATALOGUED_DENSITY + (sensor.fixed_count + 0.02 * strays) / area
    scene.stray_density = max(strays / area, scene.fixed_density)


@compiled
def mark_fixed_spots(sensor: Record, scene: Record, spots: Records) -> float:
    """Mark the spots that repeat a recent stray, and return how many strays each one so marked stands for."""
    drift = 3e-6 * min((scene.time_ns - sensor.recent_ns) * 1e-9, 30.0)
    reach = 32.0 * (scene.noise**2 + scene.jitter**2) + drift * drift
    for spot in range(scene.spot_count):
        direction = vector_of(spots[spot].direction)
        spots[spot].fixed = 0
        for recent in range(min(sensor.recent_count, RECENT)):
            apart = add_scaled(direction, row_of(sensor.recent_strays, recent), -1.0)
            if dot(apart, apart) < reach:
                spots[spot].fixed = 1
    return max(sensor.recent_count / RECENT, 1.0)


@compiled
def learn_sky(sensor: Record, scene: Record, spots: Records, fit: Record, fixed_weight: float) -> None:
    """Count what `fit`, the likeliest account of the frame, leaves unexplained."""
    for spot in range(scene.spot_count):
        spots[spot].taken = 0
    for pair in range(fit.count):
        spots[fit.spot[pair]].taken = 1
    strays, fixed = 0, 0.0
    for spot in range(scene.spot_count):
        if not spots[spot].taken:
            if strays < RECENT:
                for axis in range(3):
                    sensor.recent_strays[strays, axis] = spots[spot].direction[axis]
            strays += 1
            fixed += fixed_weight * spots[spot].fixed
    if strays:
        sensor.recent_count, sensor.recent_ns = strays, scene.time_ns
    sensor.stray_count += (strays - sensor.stray_count) / min(sensor.frames, 50)
    # A fixed source stays for many frames, so this mean needs more of them.
    sensor.fixed_count += (fixed - sensor.fixed_count) / min(sensor.frames + 10, 500)
    # An empty frame says nothing of the pointing: the shutter may be closed.
    if scene.spot_count:
        tried = max(fit.expected, fit.count)
        sensor.missed_share += (tried - fit.count - tried * sensor.missed_share) / (3.0 * tried + 30.0)

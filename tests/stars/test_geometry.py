"""Stars and telescope sightings land where outside answers say they should."""

import erfa
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from boresight.astro.time import julian_date
from boresight.data.stars import load_stars
from boresight.stars.index import build_index, find_stars
from tests.stars.driving import START, frame, run, sensor, stamp

STARS = load_stars()
POSITION, VELOCITY = np.array([0.0, 0.0, 7.7e6]), np.array([7200.0, 0.0, 0.0])
SITE = {"latitude_deg": 32.9, "longitude_deg": -105.5, "height_m": 2200.0}


def earth():
    """The Earth's barycentric position in AU and velocity in units of light's, by ERFA."""
    _, barycentric = erfa.epv00(*julian_date(START, "TT"))
    return barycentric["p"], barycentric["v"] / erfa.DC


def aberrated(directions, beta):
    return erfa.ab(directions, beta, 1e9, np.sqrt(1.0 - beta @ beta))


def apparent(rows):
    place, beta = earth()
    years = (sum(julian_date(START, "TT")) - 2448349.0625) / 365.25
    moved = STARS.direction[rows] + years * STARS.motion[rows] - STARS.parallax[rows, None] * place
    return aberrated(moved / np.linalg.norm(moved, axis=1, keepdims=True), beta + VELOCITY / erfa.CMPS)


def view(hip, focal_length_px, bias=(0.0, 0.0, 0.0), faintest=6.0):
    """The attitude that points a 1024 x 768 camera at a star, and the pixels of the stars in view."""
    centre = apparent(np.flatnonzero(STARS.number == hip))[0]
    attitude = Rotation.align_vectors([centre], [[0.0, 0.0, 1.0]])[0]
    rays = attitude.inv().apply(
        apparent(np.flatnonzero((STARS.magnitude < faintest) & (STARS.direction @ centre > 0.9)))
    )
    rays = Rotation.from_rotvec([-bias[1], bias[0], bias[2]]).apply(rays)
    pixels = focal_length_px * rays[:, :2] / rays[:, 2:] + (511.5, 383.5)
    inside = np.all((pixels > 0) & (pixels < (1023, 767)), axis=1)
    return dict(zip("xyzw", attitude.as_quat().tolist(), strict=True)), pixels[inside]


def staring(attitude, pixels, count=1, focal_length_px=5000.0, first=0, **fields):
    detections = [{"x_px": x, "y_px": y} for x, y in np.asarray(pixels).tolist()]
    fields = {"focal_length_px": focal_length_px, "height_px": 768, "limiting_magnitude": 6.0} | fields
    return [sensor(**fields), *(frame(first + k, attitude=attitude, detections=detections) for k in range(count))]


def test_the_contract_s_star_gives_its_bias():
    mount = {"w": -0.5050538907, "x": 0.8049995154, "y": 0.2455594233, "z": 0.1913032078}
    seen = {
        "position_m": [3083935.97, 3254187.96, -6294736.44],
        "velocity_mps": [-3124.001, 6240.509, 1695.544],
        "attitude": {"w": 0.5290163197, "x": -0.0514322999, "y": -0.3001563148, "z": 0.7920875196},
        "gimbal": {"azimuth_rad": 0.755953118, "elevation_rad": -0.438972838},
        "detections": [{"x_px": 727.682, "y_px": 182.608, "magnitude": 6.5}],
    }
    done = run([sensor(mount=mount, limiting_magnitude=7.5), *(frame(10 + k, **seen) for k in range(3))])
    assert done.states == ["acquiring", "locked", "locked"]
    assert done.biases["angles"][-1, :2] == pytest.approx([0.000612324, -0.001903959], abs=3e-6)
    assert done.sensors["a"]["frame"]["detections"][0]["hip"] == 61134


def test_a_star_on_the_centre_pixel_means_no_bias():
    attitude, pixels = view(91262, 20_000.0)
    assert np.abs(pixels - (511.5, 383.5)).max(axis=1).min() < 1e-6 and len(pixels) > 1
    done = run(staring(attitude, pixels, 5, 20_000.0))
    assert done.biases["stars"][-1] == len(pixels)
    assert np.abs(done.biases["angles"][-1, :2]).max() < 1e-7  # half a pixel would be 25 microradians


def test_x_and_y_swapped_match_nothing():
    attitude, pixels = view(91262, 5000.0)
    done = run(staring(attitude, pixels[:, ::-1], 30))
    assert not done.biases["stars"].any() and not done.biases["angles"].any()
    assert [found["code"] for found in done.findings] == ["image_transposed"]


@pytest.mark.parametrize("hip", [91262, 11767, 677], ids=["Vega", "at the pole", "across RA 0"])
@pytest.mark.parametrize("limit", [6.0, None])
def test_a_wide_field_locks_in_its_first_frame_on_all_three_angles(hip, limit):
    bias = (3e-3, -4e-3, 5e-3)
    attitude, pixels = view(hip, 3500.0, bias)
    done = run(staring(attitude, pixels, 1, 3500.0, limiting_magnitude=limit))
    assert done.biases["stars"][0] == len(pixels) > 10
    assert np.all(np.abs(done.biases["angles"][0] - bias) < (3e-7, 3e-7, 5e-6))
    assert len(done.stray_rays) == 0


def test_a_frame_s_information_measures_the_bias_itself():
    bias = (3e-3, -4e-3, 5e-3)
    description, seen = staring(*view(91262, 3500.0, bias), 1, 3500.0, jitter_rad=1e-4)
    seen["detections"].append({"x_px": 1.0, "y_px": 2.0, "object_id": "x"})
    done = run([description, seen])
    (sighting,) = done.sightings
    size, rows = sighting["layout"]["view_size"], sighting["star_root"].astype(float)
    measured = sighting["bias"][:size] + np.linalg.solve(rows[:size, :size], rows[:size, -1])
    assert measured[:3] == pytest.approx(bias, abs=3e-8)
    root = np.zeros((8, 8))
    root[np.tril_indices(8)] = sighting["bias_root"][:36]
    assert (root @ root.T)[:3, :3] == pytest.approx(done.biases["covariance"][0], rel=1e-4, abs=1e-14)
    assert root[0, 0] == pytest.approx(1e-4, rel=0.01)  # no number of stars averages the jitter away


def test_the_sign_of_a_quaternion_changes_nothing():
    attitude, pixels = view(91262, 5000.0, (1e-3, 0.0, 0.0))
    given = staring(attitude, pixels, 4)
    negated = [{**seen, "attitude": {part: -value for part, value in attitude.items()}} for seen in given[1:]]
    flipped = given[0] | {"mount": {"w": -1.0, "x": 0.0, "y": 0.0, "z": 0.0}}
    mixed = [given[0], given[1], negated[1], flipped, given[3], negated[3]]
    assert run(mixed).biases.tobytes() == run(given).biases.tobytes()


def test_a_new_mount_starts_the_estimate_again_and_new_noise_does_not():
    attitude, pixels = view(91262, 5000.0)
    mount = dict(zip("xyzw", Rotation.from_rotvec([0.0, 1e-3, 0.0]).as_quat().tolist(), strict=True))
    given = staring(attitude, pixels, 2) + staring(attitude, pixels, 2, first=2, noise_rad=2e-5)
    done = run(given + staring(attitude, pixels, 2, first=4, mount=mount))
    kinds = [(event["kind"], (event["time_ns"] - START) // 10**9) for event in done.events]
    assert kinds == [("lock_acquired", 0), ("lock_lost", 4), ("lock_acquired", 4)]
    assert done.biases["angles"][:, 0] == pytest.approx([0.0] * 4 + [1e-3] * 2, abs=1e-6)


def test_a_known_bias_is_where_the_search_begins():
    attitude, pixels = view(91262, 5000.0, (0.05, 0.0, 0.0))
    assert not run(staring(attitude, pixels)).biases["stars"].any()
    done = run(staring(attitude, pixels, known_bias={"azimuth_rad": 0.049}, known_clock_s=0.25))
    assert (done.biases["angles"][0, 0], done.biases["clock"][0]) == pytest.approx((0.05, 0.25), abs=1e-6)


def test_a_camera_with_no_stars_passes_every_detection_on():
    attitude, pixels = view(91262, 5000.0)
    done = run(staring(attitude, pixels, star_matching=False))
    assert (done.states, len(done.stray_rays)) == (["starless"], len(pixels))


def test_a_double_star_seen_as_one_is_marked_but_not_used():
    attitude, pixels = view(85819, 5000.0)  # Nu Draconis, two equal stars
    pair = np.abs(pixels - (511.5, 383.5)).max(axis=1) < 2
    assert pair.sum() == 2
    noise_rad = 0.7 * np.linalg.norm(np.diff(pixels[pair], axis=0)) / 5000.0
    done = run(staring(attitude, [*pixels[~pair], pixels[pair].mean(axis=0)], 3, noise_rad=noise_rad))
    assert done.biases["stars"][-1] == len(pixels) - 1
    assert np.abs(done.biases["measured"][-1]).max() < 0.002 * noise_rad


def test_the_index_finds_what_a_search_of_every_star_does():
    index, found, random = build_index(STARS), np.zeros(4096, np.int64), np.random.default_rng(1)
    for centre in [(0, 0, 1), (0, 0, -1), (-1, 1e-9, 0), (-1, -1e-9, 0.3), (0.05, 0, 1), *random.normal(size=(20, 3))]:
        centre, radius = np.array(centre) / np.linalg.norm(centre), random.uniform(0.01, 0.2)
        count = find_stars(index, tuple(centre.tolist()), radius, 9.0, False, found)
        expected = (STARS.direction @ centre >= np.cos(radius)) & (STARS.magnitude <= 9.0)
        assert set(index.entries["number"][found[:count]]) == set(STARS.number[expected])
        assert np.all(np.diff(index.entries["magnitude"][found[:count]]) >= 0)


def telescope(**fields):
    return {"type": "sensor", "sensor_id": "t", "kind": "telescope", "site": SITE, "noise_rad": 5e-6, **fields}


def sighting(second=0, ra_rad=4.0, dec_rad=0.5, **fields):
    return {"type": "radec", "sensor_id": "t", "time": stamp(second), "ra_rad": ra_rad, "dec_rad": dec_rad, **fields}


@pytest.mark.parametrize("star_reduced", [False, True])
def test_a_telescope_s_sighting_becomes_a_raw_ray_with_x_east_and_y_north(star_reduced):
    (seen,) = run([sighting(object_id="x"), telescope(star_reduced=star_reduced)], size=1, restart=True).sightings
    expected = erfa.s2c(4.0, 0.5)
    if star_reduced:
        expected = aberrated(expected, earth()[1] + seen["velocity"] / erfa.CMPS)
    east, north, _ = seen["camera_to_gcrf"].T
    assert seen["camera_to_gcrf"] @ seen["ray"] == pytest.approx(expected, abs=3e-8)
    assert east == pytest.approx([-np.sin(4.0), np.cos(4.0), 0.0], abs=2e-4) and north[2] > 0.8
    assert np.linalg.norm(seen["position"]) == pytest.approx(6_374_065, abs=100)
    assert (seen["on_ground"], seen["sees_stars"]) == (1, 0)


@pytest.mark.parametrize("lateness_s", [0, 5])
def test_a_telescope_may_see_several_objects_at_one_instant(lateness_s):
    seen = [sighting(object_id="x"), sighting(ra_rad=1.0, object_id="y"), sighting(ra_rad=2.0), sighting(ra_rad=3.0)]
    done = run([telescope(), *seen, *seen], size=1, max_lateness_s=lateness_s)
    assert done.counts == {"frames": 4, "duplicates": 4}
    assert (len(done.sightings), len(done.stray_rays), len(done.biases)) == (2, 2, 1)


def test_a_message_of_the_wrong_kind_for_its_sensor_is_rejected():
    done = run([telescope(), sensor(), frame(0, "t"), sighting(sensor_id="a")])
    assert [(entry.sensor_id, entry.field) for entry in done.set_aside] == [("t", "type"), ("a", "type")]

import math
from collections import Counter

import numpy as np
import pytest
from scipy.spatial import KDTree
from sgp4.api import Satrec

from boresight.astro import camera, light
from boresight.astro.constants import EARTH_RADIUS_M
from boresight.astro.ephemeris import barycentric_state
from boresight.astro.frames import teme_to_gcrf
from boresight.astro.propagation import propagate
from boresight.astro.time import julian_date, parse_time
from boresight.astro.vectors import rotate, unit
from boresight.data.environment import load_environment
from boresight.data.stars import load_stars
from boresight.messages import MODELS
from boresight.records import NO_KEY, key_of
from boresight.simulation.builtin import SCENARIOS, built_in
from boresight.simulation.orbits import orbit_axes
from boresight.simulation.satellite import batches, messages, simulate
from boresight.simulation.scoring import TrueStates, true_biases
from boresight.simulation.sky import FALSE_DETECTION, HOT_PIXEL, STAR, UNCATALOGUED_STAR
from boresight.simulation.truth import Truth

SECOND = 10**9


def one_stretch(name="pair", **changes):
    simulation = simulate(name, {"groups": 1, "duration_s": 100} | changes)
    (stretch,) = simulation.stretches()
    return simulation, stretch


def truth_of(simulation):
    return Truth.joined(stretch.truth for stretch in simulation.stretches())


def frame_of_each_detection(stretch):
    return np.repeat(np.arange(len(stretch.frames)), stretch.frames["detection_count"])


@pytest.mark.parametrize("name", [name for name in SCENARIOS if not built_in(name).truth_after_s])
def test_every_short_scenario_gives_valid_messages(name):
    small = {"groups": 1, "duration_s": 20} | ({"objects.count": 300} if name == "survey" else {})
    sent = list(messages(simulate(name, small)))
    assert sent[0]["type"] == "sensor"
    assert sent[-1]["type"] == "osm"
    for message in sent:
        MODELS[message["type"]].model_validate(message)


def test_the_trackers_own_geometry_undoes_the_simulators():
    bias = {"constant_rad": [2e-3, -1e-3, 3e-3], "amplitude_rad": 1e-3, "clock_s": 0.25}
    sensors = {
        "noise_rad": 1e-10,
        "jitter_rad": 0,
        "field_deg": 4,
        "height_px": 768,
        "frame_period_s": 7.3,
        "bias": bias,
    }
    simulation, stretch = one_stretch(sensors=sensors)
    described, stars = simulation.sensor_messages(), load_stars()
    tree, ephemeris = (
        KDTree(stars.direction[:30_000]),
        load_environment().ephemeris(simulation.start_ns, stretch.end_ns),
    )
    assert Counter(stretch.sources.tolist())[STAR] > 50
    for index, detection, source in zip(
        frame_of_each_detection(stretch), stretch.detections, stretch.sources, strict=True
    ):
        frame, sensor = stretch.frames[index], described[stretch.sensors[index]]
        place, true_ns = (tuple(frame["position"]), tuple(frame["velocity"])), int(frame["time_ns"]) - SECOND // 4
        ray = unit((detection["x_px"] - 511.5, detection["y_px"] - 383.5, sensor["focal_length_px"]))
        to_gcrf = camera.camera_to_gcrf(tuple(frame["attitude"]), tuple(sensor["mount"].values()), *frame["gimbal"])
        seen = rotate(to_gcrf, camera.remove_bias(ray, *stretch.biases[index, :3]))
        if source == STAR:
            observer = barycentric_state(ephemeris, true_ns, *place)
            expected = [
                light.star_direction(
                    tuple(stars.direction[i]), tuple(stars.motion[i]), stars.parallax[i], true_ns, *observer
                )
                for i in tree.query(seen, 3)[1]
            ]
        else:
            state = TrueStates(stretch.truth).at(np.array([detection["object"]]), np.array([true_ns]))[0]
            expected = [light.object_direction(tuple(state[:3]), tuple(state[3:]), *place)]
        assert min(math.dist(seen, direction) for direction in expected) < 1e-8


def test_noise_has_the_declared_size():
    _, clean = one_stretch(sensors={"noise_rad": 1e-10, "jitter_rad": 0, "frame_period_s": 0.1})
    _, noisy = one_stretch(sensors={"noise_rad": 3e-5, "jitter_rad": 4e-5, "frame_period_s": 0.1})
    apart = np.linalg.norm(noisy.directions[noisy.sources == 0] - clean.directions[clean.sources == 0], axis=1)
    assert math.sqrt(np.mean(apart**2) / 2) == pytest.approx(5e-5, rel=0.05)


def test_a_seed_fixes_everything_and_more_groups_leave_the_first_alone():
    simulation = simulate("clutter", {"groups": 1, "duration_s": 20})
    assert list(messages(simulation)) == list(messages(simulation)) == list(messages(simulate(simulation.scenario)))
    assert list(messages(simulation)) != list(messages(simulate(simulation.scenario, {"seed": 2})))
    (_, one), (_, three) = one_stretch(), one_stretch(groups=3)
    assert np.array_equal(one.frames["position"], three.frames["position"][three.sensors < 2])
    assert np.array_equal(one.biases, three.biases[three.sensors < 2])


@pytest.mark.parametrize("name", ["arc-200", "leo-200", "low"])
def test_both_sensors_keep_the_object_in_view_for_half_an_hour(name):
    simulation = simulate(name, {"sensors.frame_period_s": 30, "gravity_degree": 2, "seed": 7})
    assert sum(np.sum(stretch.sources >= 0) for stretch in simulation.stretches()) == 60 * len(simulation.sensor_ids)


def test_an_arc_rises_comes_down_and_is_gone():
    states = truth_of(simulate("arc-200", {"groups": 1, "duration_s": 6000, "sensors.frame_period_s": 60})).states
    heights = np.linalg.norm(states["state"][:, :3], axis=1) - EARTH_RADIUS_M
    assert heights.max() == pytest.approx(1200e3, abs=10)
    assert max(heights[0], heights[-1]) < 300e3
    assert np.ptp(states["time_ns"]) < 2000 * SECOND


def test_the_earth_hides_a_geostationary_object_and_the_stars_behind_it():
    _, stretches = zip(*batches(simulate("geo", {"groups": 2, "duration_s": 7000, "gravity_degree": 2})), strict=True)
    hidden = 0
    for stretch in stretches:
        for frame, target in zip(stretch.frames, stretch.targets, strict=True):
            aim = (target[:3] - frame["position"]) / math.dist(target[:3], frame["position"])
            height = light.grazing_height(tuple(frame["position"]), tuple(aim), math.inf)
            hidden += height < 0.0
            assert height > 0.0 or frame["detection_count"] == 0
            assert height < 110e3 or frame["detection_count"] > 0
    assert hidden > 100


def test_clutter_comes_at_the_rates_asked_for_and_nothing_is_labelled():
    _, stretch = one_stretch("clutter", sensors={"frame_period_s": 0.2, "field_deg": 5})
    rates = {source: count / len(stretch.frames) for source, count in Counter(stretch.sources.tolist()).items()}
    assert (rates[0], rates[FALSE_DETECTION], rates[HOT_PIXEL]) == pytest.approx((0.9, 2.0, 2.0), rel=0.06)
    assert 0.05 < rates[UNCATALOGUED_STAR] / rates[STAR] < 0.5
    assert len(set(np.rint(stretch.detections["x_px"][stretch.sources == HOT_PIXEL]))) == 4
    assert (stretch.detections["object"] == NO_KEY).all()


def test_stars_keep_to_their_times_and_sensors():
    sensors = {"field_deg": 6, "stars_from_s": 20, "star_gaps_s": [[50, 70]], "only.2.sees_stars": False}
    _, stretch = one_stretch(sensors=sensors)
    starry = np.unique(frame_of_each_detection(stretch)[stretch.sources == STAR])
    assert starry.tolist() == [2 * second for second in (*range(20, 50), *range(70, 100))]


@pytest.mark.parametrize("at_s", [123.4, 300])
def test_a_burn_changes_the_velocity_at_its_time_in_its_group(at_s):
    burn = {"at_s": at_s, "radial_mps": 0.1, "along_mps": 0.2, "cross_mps": -0.3, "group": 2}
    simulation = simulate("pair", {"groups": 2, "objects.burns": [burn], "sensors.frame_period_s": 60})
    states = TrueStates(truth_of(simulation))
    for name, expected in (("object-1", [0, 0, 0]), ("object-2", [0.1, 0.2, -0.3])):
        times = simulation.start_ns + round(at_s * SECOND) + np.array([-SECOND, SECOND])
        before, after = states.at(np.full(2, key_of(name)), times)
        coasted, _ = propagate(before, *times, load_environment())
        assert orbit_axes(after) @ (after - coasted)[3:] == pytest.approx(expected, abs=1e-3)


def test_the_bias_is_the_sum_of_its_parts_and_the_truth_rows_follow_it():
    bias = {"constant_rad": [1e-3, 0, 2e-3], "amplitude_rad": [2e-4, 0], "phase_rad": 0.5, "period_s": 5000}
    simulation, stretch = one_stretch(
        sensors={"count": 1, "bias": bias | {"steps": [{"at_s": 42.5, "elevation_rad": 1e-4}]}}
    )
    seconds = np.arange(100)
    assert stretch.biases[:, 0] == pytest.approx(1e-3 + 2e-4 * np.sin(math.tau * seconds / 5000 + 0.5))
    assert stretch.biases[:, 1] == pytest.approx(1e-4 * (seconds > 42.5))
    told = true_biases(truth_of(simulation), stretch.frames["sensor"], stretch.frames["time_ns"])
    assert told == pytest.approx(stretch.biases, abs=1e-8)


def test_wander_grows_as_the_root_of_time_across_stretches():
    changes = {"groups": 100, "duration_s": 400, "gravity_degree": 0, "objects.count": 0}
    sensors = {"frame_period_s": 100, "bias": {"amplitude_rad": 0, "wander_rad": 1e-6}}
    rows = truth_of(simulate("pair", changes | {"sensors": sensors})).biases
    assert len(rows) == 200 * 41
    assert rows["angles"][-200:, :2].std() == pytest.approx(20e-6, rel=0.12)


def test_frames_come_out_of_step_out_of_order_twice_and_late():
    simulation = simulate("late", {"groups": 1, "duration_s": 400, "sensors.only.2.delay_s": 1000})
    frames = [(m["sensor_id"], parse_time(m["time"])) for m in messages(simulation) if m["type"] == "osm"]
    assert len(set(frames)) == 800 < len(frames) < 840
    assert [name for name, _ in frames] == sorted(name for name, _ in frames)
    assert len({time % SECOND for _, time in frames}) == 2
    times = np.array([time for name, time in frames if name == "sat-1a"])
    assert SECOND < (np.maximum.accumulate(times) - times).max() <= 4 * SECOND


def test_sensors_take_their_objects_in_turn():
    _, stretch = one_stretch(objects={"count": 3}, sensors={"dwell_s": 10, "count": 1})
    seen = set(zip(frame_of_each_detection(stretch).tolist(), stretch.sources.tolist(), strict=True))
    assert all((second, second // 10 % 3) in seen for second in range(100))


def test_a_cue_and_a_given_state():
    state = [7e6, 0.0, 0.0, 0.0, 5300.0, 5400.0]
    simulation, stretch = one_stretch(objects={"state": state, "cue": {"position_sigma_m": 100}})
    assert stretch.truth.states["state"][0] == pytest.approx(state)
    assert 10 < math.dist(simulation.cue_messages()[0]["position_m"], state[:3]) < 500


def test_a_catalog_is_wrong_mostly_along_the_track():
    simulation, stretch = one_stretch("survey", duration_s=10, objects={"count": 1500}, sensors={"field_deg": 20})
    lines, errors = simulation.catalog.splitlines(), []
    entries = {
        key_of(first[2:7]): Satrec.twoline2rv(first, second)
        for first, second in zip(lines[1::3], lines[2::3], strict=True)
    }
    for row in stretch.truth.states[stretch.truth.states["time_ns"] == simulation.start_ns]:
        _, *listed_km = entries[row["object"]].sgp4(*julian_date(row["time_ns"], "UTC"))
        errors.append(
            orbit_axes(row["state"]) @ (teme_to_gcrf(1e3 * np.ravel(listed_km), row["time_ns"]) - row["state"])[:3]
        )
    assert len(entries) == 1500
    assert len(errors) == len(set(stretch.sources[stretch.sources >= 0])) > 30
    radial, along, across = np.std(errors, axis=0)
    assert 1400 < along < 2600
    assert max(radial, across) < 300


def test_a_sensor_that_comes_down_falls_silent():
    sent = list(messages(simulate("pair", {"sensors": {"count": 1, "state": [7e6, 0, 0, 0, 1000, 0]}})))[1:]
    assert 300 < len(sent) < 400
    assert math.hypot(*sent[-1]["position_m"]) > EARTH_RADIUS_M + 100e3

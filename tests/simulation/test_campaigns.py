"""Days of visits, against plain geometry and the textbook's orbital mechanics."""

import gzip
import json
import math
from collections import Counter

import erfa
import numpy as np
import pytest
from sgp4.api import Satrec

from boresight.astro.constants import EARTH_GM, EARTH_RADIUS_M
from boresight.astro.frames import gcrf_to_itrf, teme_to_gcrf
from boresight.astro.propagation import propagate, trajectory
from boresight.astro.time import julian_date, parse_time
from boresight.data.environment import load_environment
from boresight.messages import MODELS
from boresight.records import NO_KEY, key_of
from boresight.simulation.builtin import SCENARIOS, built_in
from boresight.simulation.orbits import orbit_axes
from boresight.simulation.satellite import messages, simulate, write_files
from boresight.simulation.scoring import TrueStates
from boresight.simulation.truth import Truth
from boresight.simulation.truth_files import read_truth

SECOND, DAY_S = 10**9, 86_400
BRIEF = {"duration_s": 30_000, "truth_after_s": 0, "gravity_degree": 2}


def fly(name, changes):
    simulation = simulate(name, BRIEF | changes)
    stretches = list(simulation.stretches())
    return simulation, stretches, Truth.joined(stretch.truth for stretch in stretches)


def state_at(simulation, truth, seconds, name="object-1"):
    times = simulation.start_ns + np.rint(np.multiply(seconds, SECOND)).astype(np.int64)
    return TrueStates(truth).at(np.full(len(times), key_of(name)), times)


def semi_major_axes(states):
    return 1 / (2 / np.linalg.norm(states[:, :3], axis=1) - np.sum(states[:, 3:] ** 2, axis=1) / EARTH_GM)


@pytest.mark.parametrize("name", [name for name in SCENARIOS if built_in(name).truth_after_s])
def test_every_campaign_gives_valid_messages_and_the_same_each_time(name):
    simulation = simulate(name, BRIEF)
    sent = list(messages(simulation))
    assert len(sent) > 50
    assert sent == list(messages(simulation))
    times = [MODELS[message["type"]].model_validate(message).time_ns for message in sent if "time" in message]
    assert times == sorted(times)


def test_visits_are_short_hours_apart_and_in_sunlight_above_the_limb():
    simulation, stretches, _ = fly("visits", {"duration_s": DAY_S})
    frames, targets = (np.concatenate([getattr(one, name) for one in stretches]) for name in ("frames", "targets"))
    sources = np.concatenate([stretch.sources for stretch in stretches])
    seen_ns = np.repeat(frames["time_ns"], frames["detection_count"])
    for body in range(4):
        gaps_s = np.diff(seen_ns[sources == body]) / SECOND
        between_s = gaps_s[gaps_s != 5]
        assert 5 <= len(between_s) <= 10
        assert len(gaps_s) + 1 == 6 * (len(between_s) + 1)
        assert between_s.min() > 0.74 * 3 * 3600

    sun = -erfa.epv00(*julian_date(frames["time_ns"]))[0]["p"]
    sun /= np.linalg.norm(sun, axis=1, keepdims=True)
    places, offsets = targets[:, :3], targets[:, :3] - frames["position"]
    behind = np.sum(places * sun, axis=1) < 0
    assert np.linalg.norm(np.cross(places, sun), axis=1)[behind].min() > EARTH_RADIUS_M
    assert np.max(np.sum(offsets * sun, axis=1) / np.linalg.norm(offsets, axis=1)) < math.cos(math.radians(30))
    line = frames["position"] + np.linspace(0, 1, 200)[:, None, None] * offsets
    assert np.linalg.norm(line, axis=2).min() > EARTH_RADIUS_M + 75e3
    assert frames["time_ns"].max() < simulation.end_ns


@pytest.mark.parametrize("name", ["visits", "discovery"])
def test_truth_is_one_orbit_and_reaches_past_the_end(name):
    steady = {"drag.wander_share": 0, "objects": {"count": 1, "coefficient_spread_share": 0}}
    simulation, stretches, truth = fly(name, steady | {"duration_s": 30_007, "truth_after_s": DAY_S})
    objects = simulation.scenario.objects
    first = np.r_[truth.states["state"][0], objects.drag_m2_per_kg, objects.light_pressure_m2_per_kg]
    seconds = np.linspace(0, 30_007 + DAY_S, 3000).round()
    flown = trajectory(
        first, simulation.start_ns, simulation.start_ns + SECOND * seconds.astype(int), load_environment(2)
    )
    misses = np.linalg.norm((state_at(simulation, truth, seconds) - flown)[:, :3], axis=1)
    # Where the steps fall on the edge of the Earth's shadow matters a little, and that grows along the track.
    assert misses[:50].max() < 0.01
    assert misses.max() < 3.0
    assert state_at(simulation, truth, seconds[:50])[:, 3:] == pytest.approx(flown[:50, 3:], abs=3e-4)
    for stretch in stretches:
        told = TrueStates(truth).at(np.full(len(stretch.frames), key_of("object-1")), stretch.frames["time_ns"])
        assert told == pytest.approx(stretch.targets, abs=1e-3)


def test_clusters_stay_together_and_old_element_sets_are_further_off():
    simulation, stretches, truth = fly("geo-catalog", {"objects.count": 60, "duration_s": 600, "truth_after_s": DAY_S})
    assert all((stretch.detections["object"] == NO_KEY).all() for stretch in stretches)
    for seconds in (0, DAY_S):
        states = np.vstack([state_at(simulation, truth, [seconds], name) for name in simulation.object_ids])
        fixed = gcrf_to_itrf(states, simulation.start_ns + seconds * SECOND, load_environment())
        longitudes = np.degrees(np.arctan2(fixed[:, 1], fixed[:, 0])).reshape(-1, 3)
        assert -0.2 < longitudes.min() < longitudes.max() < 30.2
        assert np.ptp(longitudes, axis=1).max() < 0.1
        assert np.linalg.norm(fixed[:, 3:], axis=1).max() < 8

    lines, date, ages, errors = simulation.catalog.splitlines(), julian_date(simulation.start_ns, "UTC"), [], []
    for entry in map(Satrec.twoline2rv, lines[1::3], lines[2::3]):
        true = state_at(simulation, truth, [0], str(entry.satnum))[0]
        listed = teme_to_gcrf(1e3 * np.ravel(entry.sgp4(*date)[1:]), simulation.start_ns)
        ages.append(sum(date) - entry.jdsatepoch - entry.jdsatepochF)
        errors.append(orbit_axes(true) @ (listed - true)[:3])
    assert 0.5 <= min(ages) < max(ages) <= 10
    assert np.std(np.array(errors)[:, 1] / np.hypot(1, ages)) == pytest.approx(1000, rel=0.25)
    assert np.abs(errors)[:, [0, 2]].max() < 500


def test_an_object_can_be_missing_from_the_catalog():
    simulation = simulate("geo-catalog", {"objects": {"count": 3, "only.2.catalogued": False}})
    assert simulation.object_ids == ["10001", "object-2", "10003"]
    assert [line[2:7] for line in simulation.catalog.splitlines()[1::3]] == ["10001", "10003"]


def test_the_truth_file_names_each_station_keeping_burn(tmp_path):
    keeping = {"share": 1, "between_s": [3000, 27_000], "period_s": 12_000}
    write_files(simulate("geo-keeping", BRIEF | {"objects.keeping": keeping}), tmp_path)
    truth, kinds = read_truth(tmp_path / "truth.jsonl.gz"), Counter()
    assert set(Counter(truth.burns["object"].tolist()).values()) == {2}
    for key, time_ns, change in truth.burns.tolist():
        times = time_ns + np.array([-100, 100]) * SECOND
        before, after = TrueStates(truth).at(np.full(2, key), times)
        assert (after - propagate(before, *times, load_environment(2))[0])[3:] == pytest.approx(change, abs=1e-4)
        radial, along, across = np.abs(orbit_axes(before) @ change)
        kinds[(0.029 < along < 0.1, 0.5 < across < 1.5, radial < 1e-3)] += 1
    assert kinds.keys() == {(True, False, True), (False, True, True)}


def test_thrust_raises_the_orbit_at_gausss_rate_between_its_times(tmp_path):
    lone = {"gravity_degree": 0, "objects": {"count": 1, "drag_m2_per_kg": 0, "light_pressure_m2_per_kg": 0}}
    thrust = {"from_s": 3000, "until_s": 24_000, "along_mps2": 1e-4, "spread_s": 2000}
    simulation, _, truth = fly("thrust", lone | {"objects.thrusts": [thrust]})
    write_files(simulation, tmp_path)
    with gzip.open(tmp_path / "truth.jsonl.gz") as lines:
        (row,) = [row for row in map(json.loads, lines) if row["type"] == "thrust"]
    first_s, last_s = ((parse_time(row[end]) - simulation.start_ns) / SECOND for end in ("time", "until"))
    assert 3000 < first_s < 5000
    seconds = np.arange(0, 30_001, 50)
    coasting = state_at(simulation, fly("thrust", lone | {"objects.thrusts": []})[2], seconds)
    axes = semi_major_axes(state_at(simulation, truth, seconds))
    rate = 2e-4 * math.sqrt(axes.mean() ** 3 / EARTH_GM)
    expected = rate * (np.clip(seconds, first_s, last_s) - first_s)
    assert axes - semi_major_axes(coasting) == pytest.approx(expected, abs=4)


def decay_factors(drag, count):
    """How much faster each object sinks than in the model's air, in each of its first thirty turns."""
    changes = {"duration_s": 1, "truth_after_s": 2 * DAY_S, "gravity_degree": 0, "objects.altitude_m": 500e3}
    seconds, sunk = np.arange(31) * 5650, []
    for air, area in ((drag, 0.02), ({}, 0.02), ({}, 0)):
        settings = {
            "objects.count": count,
            "objects.drag_m2_per_kg": area,
            "drag": {"wander_share": 0, "storms": []} | air,
        }
        simulation, _, truth = fly("storm", changes | settings)
        sunk.append(np.diff([semi_major_axes(state_at(simulation, truth, seconds, n)) for n in simulation.object_ids]))
    return (sunk[0] - sunk[2]) / (sunk[1] - sunk[2])


def test_a_storm_multiplies_the_drag_for_its_time():
    (factors,) = decay_factors({"storms": [{"at_s": 5650 * 5, "length_s": 5650 * 18, "factor": 3}]}, 1)
    assert np.r_[factors[:5], factors[23:]] == pytest.approx(1, abs=0.05)
    assert (factors.argmax(), factors.max()) == (9, pytest.approx(3, abs=0.1))


def test_drag_wanders_by_its_share():
    logarithms = np.log(decay_factors({"wander_share": 0.2, "correlation_s": 20_000}, 8))
    assert logarithms.std() == pytest.approx(0.2, rel=0.25)
    assert 0.6 < np.corrcoef(logarithms[:, 1:].ravel(), logarithms[:, :-1].ravel())[0, 1] < 0.93

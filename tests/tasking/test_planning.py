"""The outlook and the plan, against geometry that is worked out here."""

import math
from itertools import pairwise

import erfa
import numpy as np
import pytest

from benchmarks.dashboard import tracks
from benchmarks.tasking import START_NS, angle, camera_report, circular
from boresight.astro.constants import EARTH_RADIUS_M
from boresight.astro.frames import site_state
from boresight.astro.propagation import trajectory
from boresight.astro.time import DAY_NS, format_time, julian_date, parse_time
from boresight.data.environment import load_environment
from boresight.results import OutlookRow, Plan
from boresight.simulation.satellite import simulate
from boresight.tasking.options import TaskingOptions
from boresight.tasking.review import review
from boresight.tasking.targets import Concerns, Targets
from boresight.tracking.prediction import predict_rows

ORBIT = circular(1300e3, 1.75, np.random.default_rng(3))
CAMERA = {"camera": camera_report("camera", ORBIT, START_NS, None)}


def reviewed(rows, names, sensors=CAMERA, hours=2.0, now_ns=START_NS, **concerns):
    targets = Targets().of(rows, names, Concerns(**concerns), now_ns, load_environment())
    return review(targets, sensors, now_ns, TaskingOptions(hours), load_environment())


def high_tracks(count):
    rows, names = tracks(4 * count)
    return rows[::4].copy(), names


def sun_at(time_ns):
    return -erfa.epv00(*julian_date(time_ns))[0]["p"]


def test_every_look_keeps_to_the_cameras_limits():
    looks = Plan.model_validate(reviewed(*tracks(24)).plan).looks
    assert len(looks) > 20
    for look in looks:
        time_ns, position, sight = (
            parse_time(look.start),
            np.array(look.position_m),
            erfa.s2c(look.ra_rad, look.dec_rad),
        )
        camera = trajectory(ORBIT, START_NS, [time_ns], load_environment())[0, :3]
        assert angle(position - camera, sight) < 1e-4
        assert angle(sight, sun_at(time_ns)) > math.radians(29.9)
        assert angle(sight, erfa.moon98(*julian_date(time_ns))["p"] * erfa.DAU - camera) > math.radians(4.9)
        assert np.linalg.norm(np.linspace(camera, position, 2000), axis=1).min() > EARTH_RADIUS_M + 75e3
        from_sun = angle(position, sun_at(time_ns))
        assert from_sun < math.pi / 2 or math.hypot(*position) * math.sin(from_sun) > EARTH_RADIUS_M - 5e3
    for before, look in pairwise(looks):
        assert 20 < look.slew_s <= (parse_time(look.start) - parse_time(before.end)) / 1e9
        if min(before.range_m, look.range_m) > 3e7:
            turn = angle(erfa.s2c(before.ra_rad, before.dec_rad), erfa.s2c(look.ra_rad, look.dec_rad))
            assert look.slew_s == pytest.approx(20 + turn / math.radians(0.5), abs=3)


def test_a_telescope_looks_only_at_night_and_above_its_mask():
    site = {"latitude_deg": 20.0, "longitude_deg": 30.0, "height_m": 0.0}
    description = {"sensor_id": "t", "kind": "telescope", "site": site, "noise_rad": 1e-5}
    looks = reviewed(*high_tracks(8), {"t": {"description": description, "frame": None}}, hours=12).plan["looks"]
    assert looks
    for look in looks:
        time_ns = parse_time(look["start"])
        up = site_state(math.radians(20), math.radians(30), 0.0, time_ns, load_environment())[:3]
        assert angle(up, sun_at(time_ns)) > math.radians(101.7)
        assert angle(up, erfa.s2c(look["ra_rad"], look["dec_rad"])) < math.radians(80.3)


@pytest.mark.parametrize("reason", ["at_risk", "approach", "burn", "new", "priority"])
def test_what_is_favoured_is_seen_sooner(reason):
    rows, names = high_tracks(12)
    rows["time_ns"] -= DAY_NS // 4
    usual = reviewed(rows, names)
    order = list(dict.fromkeys(look["track_id"] for look in usual.plan["looks"]))
    in_view = [one.target.track_id for one in usual.outlooks if one.accesses and one.accesses[0].next_ns == START_NS]
    last = max(set(in_view).intersection(order), key=order.index)
    event = {
        "kind": "track_confirmed" if reason == "new" else "track_manoeuvred",
        "time_ns": START_NS,
        "track_id": last,
    }
    concerns = {"approach": {"approaching": [last]}, "priority": {"priorities": {last: 50}}, "at_risk": {}}
    if reason == "at_risk":
        rows["covariance"][[names[key] == last for key in rows["track"].tolist()]] *= 100**2
    looks = reviewed(rows, names, **concerns.get(reason, {"events": [event]})).plan["looks"]
    assert list(dict.fromkeys(look["track_id"] for look in looks)).index(last) < order.index(last)
    assert next(look["reason"] for look in looks if look["track_id"] == last) == reason


def test_a_track_outgrows_the_field_when_its_prediction_does():
    rows, names = high_tracks(4)
    rows["covariance"] *= np.array([1, 50, 100, 1])[:, None, None] ** 2
    rows["time_ns"] -= np.array([0, 0, 3, 2]) * DAY_NS
    outlooks = reviewed(rows, names, hours=0).outlooks
    listed = [OutlookRow.model_validate(outlook.row()) for outlook in outlooks]
    assert [(row.track_id, row.status) for row in listed] == [
        ("8", "outgrown"),
        ("4", "at_risk"),
        ("12", "overdue"),
        ("0", "fresh"),
    ]
    predicted = predict_rows(rows[1], [parse_time(listed[1].outgrows_time)], load_environment())[0]
    sigma_m = math.sqrt(np.linalg.eigvalsh(predicted["covariance"][:3, :3])[-1])
    assert 3 * sigma_m == pytest.approx(42_164e3 * math.radians(0.25), rel=0.2)


def test_an_empty_plan_says_why():
    rows, names = high_tracks(2)
    rows["time_ns"][0] -= 40 * DAY_NS
    made = reviewed(rows, names, {"camera": CAMERA["camera"] | {"frame": None}})
    assert made.plan["looks"] == [] and "until it sends a frame" in made.plan["remarks"][0]
    assert [outlook.row()["note"][:12] for outlook in made.outlooks] == ["It is not pr", "No sensor ca"]


def test_a_simulated_camera_points_where_the_plan_says_and_may_miss():
    simulation = simulate("demo-survey", {"duration_s": 1800})
    own = next(simulation.stretches())
    frame = np.flatnonzero(own.sensors == 1)[0]
    start = int(own.frames["time_ns"][frame])

    for off_m, is_found in ((0.0, True), (5e6, False)):
        look = {"sensor_id": "upper-sat-1b", "start": format_time(start), "end": format_time(start + 20 * 10**9)}
        look |= {"position_m": own.targets[frame, :3] + off_m, "velocity_mps": own.targets[frame, 3:]}
        taken = next(simulation.stretches(lambda _, look=look: [look]))
        assert (taken.frames["time_ns"][taken.sensors == 1] - start).tolist() == [0, 5e9, 10e9, 15e9]
        tasked = np.repeat(taken.sensors, taken.frames["detection_count"]) == 1
        assert (taken.sources[tasked] >= 0).any() == is_found


def test_a_slow_sensor_reaches_its_look_however_often_it_is_planned_for():
    (rows, names), targets, environment, looks, firsts = high_tracks(6), Targets(), load_environment(), [], []
    for now_ns in range(START_NS, START_NS + 300 * 10**9, 60 * 10**9):
        chosen = targets.of(rows, names, Concerns(), now_ns, environment)
        looks = review(chosen, CAMERA, now_ns, TaskingOptions(), environment, looks).plan["looks"]
        firsts.append(looks[0])
        assert all(parse_time(one["end"]) < parse_time(later["start"]) for one, later in pairwise(looks))
    assert firsts == 5 * firsts[:1]

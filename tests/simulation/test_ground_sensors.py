"""Telescopes and radars, against ERFA's frames and a light path solved by brute force."""

import math

import erfa
import numpy as np
import pytest

from boresight.astro.time import julian_date, parse_time, parse_times
from boresight.data.orientation import earth_orientation
from boresight.messages import RaDec
from boresight.records import key_of
from boresight.simulation.satellite import batches, messages, simulate
from boresight.simulation.scoring import TrueStates
from boresight.simulation.truth import Truth

SECOND = 10**9
BRIEF = {"truth_after_s": 100, "gravity_degree": 2}
EXACT_RADAR = {"range_noise_m": 1e-6, "range_rate_noise_mps": 1e-9, "noise_rad": 1e-10}


class Run:
    def __init__(self, name, changes):
        self.simulation = simulate(name, BRIEF | changes)
        sent = list(messages(self.simulation))
        self.sensor = next(message for message in sent if "site" in message)
        self.seen = [
            message for message in sent if "time" in message and message["sensor_id"] == self.sensor["sensor_id"]
        ]
        self.truth = Truth.joined(stretch.truth for stretch in self.simulation.stretches())
        self.times = parse_times([message["time"] for message in self.seen])
        site = self.sensor["site"]
        self.longitude, self.latitude = math.radians(site["longitude_deg"]), math.radians(site["latitude_deg"])
        self.fixed = erfa.gd2gc(1, self.longitude, self.latitude, site["height_m"])

    def column(self, *names):
        return np.array([[message[name] for name in names] for message in self.seen])

    def objects(self, times):
        return TrueStates(self.truth).at(np.array([key_of(m["object_id"]) for m in self.seen]), times)[:, :3]

    def to_itrf(self, times):
        ut1_minus_tai, x, y = earth_orientation(times).T
        day, fraction = julian_date(times, "TAI")
        return erfa.c2t06a(*julian_date(times), day, fraction + ut1_minus_tai / 86_400, x, y)

    def site(self, times):
        return self.fixed @ self.to_itrf(times)

    def azimuth_and_elevation(self, directions):
        longitude, declination = erfa.c2s(erfa.rxp(self.to_itrf(self.times), directions))
        return erfa.hd2ae(self.longitude - longitude, declination, self.latitude)


def earlier(times, from_place, to_place):
    """When light left a moving place to reach a fixed one at `times`, and the length of its path."""
    length = np.zeros(len(times))
    for _ in range(4):
        left = times - np.rint(length / erfa.CMPS * SECOND).astype(np.int64)
        length = np.linalg.norm(from_place(left) - to_place, axis=1)
    return left, length


def telescope(duration_s=60_000, **settings):
    ideal = {"noise_rad": 1e-10, "slow_error_rad": 0, "wild_share": 0, "nightly_clock_spread_s": 0, "period_s": 60}
    return Run("nights", {"duration_s": duration_s, "telescopes.1": ideal | settings})


@pytest.mark.parametrize("star_reduced", [False, True])
def test_a_telescope_sees_light_time_and_aberration(star_reduced):
    run = telescope(star_reduced=star_reduced, clock_s=0.25)
    times = run.times - SECOND // 4
    left, length = earlier(times, run.objects, run.site(times))
    direction = (run.objects(left) - run.site(times)) / length[:, None]
    # Measuring against stars takes out the site's aberration, and the Earth's, which the object never showed.
    spin = (run.site(times + SECOND) - run.site(times - SECOND)) / 2
    velocity = -erfa.epv00(*julian_date(times))[1]["v"] * erfa.DAU / 86_400 if star_reduced else spin
    misses = erfa.sepp(erfa.s2c(*run.column("ra_rad", "dec_rad").T), direction + velocity / erfa.CMPS)
    assert len(misses) > 30
    assert misses.max() < 1e-8


def test_a_telescope_works_on_clear_nights_each_with_its_own_clock():
    run = telescope(4 * 86_400, nightly_clock_spread_s=0.2, elevation_mask_deg=45)
    sun = -erfa.epv00(*julian_date(run.times))[0]["p"]
    assert run.azimuth_and_elevation(sun)[1].max() < math.radians(-11.99)
    assert run.azimuth_and_elevation(run.objects(run.times) - run.site(run.times))[1].min() > math.radians(44.99)
    nights = (run.times - run.simulation.start_ns) // (86_400 * SECOND) + 1
    clocks = ((run.times - run.simulation.start_ns + 30 * SECOND) % (60 * SECOND)) / SECOND - 30
    assert sorted(night for night, _ in set(zip(nights, clocks, strict=True))) == [1, 2, 4]
    assert len(set(clocks)) == 3
    assert run.truth.biases["clock"] == pytest.approx(clocks)


def test_a_telescopes_errors_are_slow_white_and_wild():
    faults = {"noise_rad": 1e-5, "slow_error_rad": 3e-5, "slow_correlation_s": 20, "wild_share": 0.05, "wild_rad": 5e-3}
    ideal, run = telescope(period_s=2), telescope(period_s=2, **faults)
    (ra, dec), slow = ideal.column("ra_rad", "dec_rad").T, run.truth.biases["angles"][:, :2]
    misses = np.column_stack(erfa.tpxes(*run.column("ra_rad", "dec_rad").T, ra, dec)) - slow
    wild = np.hypot(*misses.T) > 6e-5
    assert (wild.mean(), misses[~wild].std(), slow.std()) == pytest.approx((0.05, 1e-5, 3e-5), rel=0.15)


def test_sightings_reach_the_stages_in_order():
    parts = [part for part, _ in batches(simulate("nights", BRIEF | {"duration_s": 40_000}))]
    origins, models = zip(*(pair for part in parts for pair in part.others), strict=True)
    assert list(origins) == list(range(len(origins)))
    assert {type(model) for model in models[1:]} == {RaDec}


def radar(changes=(), **settings):
    return Run("radar", {"duration_s": 12_000, "sensors.count": 0, "radars.1": settings} | dict(changes))


def test_an_echo_is_the_two_way_path_and_its_direction_plus_the_biases():
    run = radar(**EXACT_RADAR, elevation_mask_deg=15)
    bias = next(row for row in run.simulation.constant_truth() if row["sensor_id"] == "radar-1")

    def half_path(times):
        bounced, down = earlier(times, run.objects, run.site(times))
        return (down + earlier(bounced, run.site, run.objects(bounced))[1]) / 2, run.objects(bounced) - run.site(times)

    ranges, rates, azimuths, elevations = run.column("range_m", "range_rate_mps", "azimuth_rad", "elevation_rad").T
    half, direction = half_path(run.times)
    assert len(half) > 50
    assert min(abs(bias["range_m"]) / 60, abs(bias["azimuth_rad"]) / 1.5e-3) > 0.01
    assert ranges - bias["range_m"] == pytest.approx(half, abs=0.03)
    later, sooner = (half_path(run.times + step)[0] for step in (SECOND // 20, -SECOND // 20))
    assert rates == pytest.approx(10 * (later - sooner), abs=3e-3)
    azimuth, elevation = run.azimuth_and_elevation(direction)
    told = erfa.s2c(azimuths - bias["azimuth_rad"], elevations - bias["elevation_rad"])
    assert erfa.sepp(told, erfa.s2c(azimuth, elevation)).max() < 1e-6  # the site's aberration
    assert math.radians(14.99) < elevation.min() < math.radians(16)
    assert radar(**EXACT_RADAR, max_range_m=2e6).column("range_m").max() == pytest.approx(1.97e6, abs=3.1e4)


def test_a_radar_gives_the_measurements_asked_for_with_their_noise():
    names = ("range_m", "range_rate_mps", "azimuth_rad", "elevation_rad")
    misses = radar(period_s=1).column(*names) - radar(period_s=1, **EXACT_RADAR).column(*names)
    misses[:, 2] = erfa.anpm(misses[:, 2])
    assert misses.std(axis=0) == pytest.approx([15, 0.1, 5e-4, 5e-4], rel=0.08)
    run = radar(measures=["elevation", "range"], labels=False)
    assert {" ".join(message) for message in run.seen} == {"type sensor_id time range_m elevation_rad"}
    assert len(set(run.times)) == len(run.times)
    assert run.sensor.keys() == {
        *("type", "kind", "sensor_id", "site", "range_noise_m", "noise_rad", "range_rate_noise_mps"),
        *("range_bias_sigma_m", "bias_sigma_rad"),
    }


def test_a_radar_joins_cameras_that_never_stop_and_leaves_their_frames_alone():
    changes = {"duration_s": 400, "gravity_degree": 2, "objects.altitude_m": 20_000e3}
    sites = [
        {"latitude_deg": latitude, "longitude_deg": longitude} for latitude in (-45, 45) for longitude in (0, 120, 240)
    ]
    sent = list(messages(simulate("pair", changes | {"radars": [{"site": s, "max_range_m": 4e7} for s in sites]})))
    assert [m for m in sent if m["sensor_id"].startswith("sat")] == list(messages(simulate("pair", changes)))
    times = [parse_time(message["time"]) for message in sent if "time" in message]
    assert times == sorted(times)
    assert sum(message["type"] == "echo" for message in sent) >= 40


@pytest.mark.parametrize("name", ["nights", "radar"])
def test_an_empty_sky_gives_only_the_sensors(name):
    sent = messages(simulate(name, BRIEF | {"duration_s": 40_000, "objects.count": 0, "sensors.count": 0}))
    assert {message["type"] for message in sent} == {"sensor"}

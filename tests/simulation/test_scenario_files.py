import re
import time

import numpy as np
import pytest

from boresight.astro.time import parse_time, to_unix_ns
from boresight.errors import UserError
from boresight.simulation.loading import load_scenario
from boresight.simulation.satellite import simulate

TOML = """\
based_on = "leo-200"  # na\u00efve
start = 2027-01-02T03:04:05Z

[sensors]
noise_rad = 2e-5
only.2.bias.clock_s = 0.01

[[objects.burns]]
at_s = 100
along_mps = 0.5
"""


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be"])
@pytest.mark.parametrize("ending", ["\n", "\r\n"])
def test_a_file_builds_on_a_built_in_however_it_was_saved(encoding, ending, tmp_path):
    (tmp_path / "mine.toml").write_bytes(TOML.replace("\n", ending).encode(encoding))
    scenario = load_scenario(tmp_path / "mine.toml")
    assert (scenario.groups, scenario.objects.burns[0].along_mps) == (8, 0.5)
    assert parse_time(scenario.start) == parse_time("2027-01-02T03:04:05Z")
    leader, follower = scenario.sensors.members(2)
    assert (leader.bias.clock_s, follower.bias.clock_s) == (0.0, 0.01)
    assert (follower.noise_rad, follower.bias.amplitude_rad) == (2e-5, [2e-4, 2e-4])


def test_dotted_names_reach_into_lists_and_take_numpys_values():
    changes = {"objects.burns.1.along_mps": np.float64(0.1), "seed": np.int64(3), "sensors.bias.constant_rad.3": 1e-3}
    scenario = load_scenario("burn", changes)
    assert (scenario.objects.burns[0].along_mps, scenario.objects.burns[0].at_s, scenario.seed) == (0.1, 900, 3)
    assert scenario.sensors.bias.constant_rad == [0, 0, 1e-3]


def test_a_run_can_start_now():
    before = time.time()
    assert before - 1 <= to_unix_ns(parse_time(load_scenario("pair", {"start": "now"}).start)) / 1e9 <= time.time()


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("[sensors]\nnoise = 1e-5", "sensors.noise: no such setting; did you mean noise_rad?"),
        ("[[objects.burns]]\nat_s = 5\nalong = 1", "objects.burns.1.along: no such setting; did you mean along_mps?"),
        ("sensors.only.2.bias.clock = 1", "sensors.only.2.bias.clock: no such setting"),
        ("sensors.only.3.noise_rad = 1e-5", "sensors.only.3: must be a member's number"),
        ("sensors.only.1.count = 4", "sensors.only.1.count: cannot be set for one member"),
        ("sensors.noise_rad = nan", "sensors.noise_rad: must be a finite number"),
        ("sensors.noise_rad = -1", "sensors.noise_rad: must be greater"),
        ("sensors.star_gaps_s = [[50, 20]]", "sensors.star_gaps_s: each gap"),
        ("groups = true", "groups: must be a valid integer"),
        ("groups = 9000", "groups times sensors.count is 18,000"),
        ("objects.altitude_m = 780", "objects.altitude_m.1: must be greater"),
        ("objects.state = [7000, 0, 0, 0, 7.5, 0]", "objects: state lies inside the Earth"),
        ("objects.burns = [{at_s = 5, group = 2}]", "objects.burns.1.group: there is no group 2"),
        ("sensors.count = 0", "sensors.count: must be 1 or more where there is no telescope or radar"),
        ("based_on = 'nights'\nobjects.layout = 'apart'", "objects.layout: with no camera to pass"),
        ("objects.catalogued = true", "objects: catalogued needs the layout"),
        ("based_on = 'visits'\nobjects.eccentricity = 0.2", "objects: that eccentricity"),
        ("based_on = 'visits'\nsensors.only.2.pointing = 'stare'", "sensors.pointing: a camera that makes visits"),
        (
            "objects.thrusts = [{from_s = 9, until_s = 5, along_mps2 = 1e-4}]",
            "objects.thrusts.1: until_s must be later",
        ),
        ("[[radars]]\nnoise_rad = 1e-3", "radars.1.site: Field required"),
        ("based_on = 'radar'\n'radars.2.measure' = []", "radars.2.measure: no such setting; did you mean measures?"),
        ("visits.length = 5", "visits.length: no such setting; did you mean length_s?"),
        ("[[sensors]]\ncount = 1", "sensors: must be a table"),
        ("start = 'soon'", "start: not an ISO 8601"),
        ("based_on = 'nothing'", "there is no built-in scenario 'nothing'"),
        ("seed = ", "is not valid TOML"),
    ],
)
def test_a_fault_is_named_with_its_file_and_setting(text, complaint, tmp_path):
    (tmp_path / "bad.toml").write_text(text)
    with pytest.raises(UserError, match=re.escape(f"bad.toml: {complaint}")):
        load_scenario(tmp_path / "bad.toml")


def test_an_unknown_name_lists_the_built_ins():
    with pytest.raises(UserError, match=r"no such file.*leo-200"):
        load_scenario("leo")


@pytest.mark.parametrize(
    "sensors", [{"field_deg": 100, "limiting_magnitude": 8}, {"count": 900, "frame_period_s": 0.01, "hot_pixels": 50}]
)
def test_a_scenario_too_large_for_memory_is_refused(sensors):
    with pytest.raises(UserError, match=r"^sensors: "):
        simulate("pair", {"sensors": sensors})


@pytest.mark.parametrize(
    ("changes", "complaint"),
    [
        ({"sensors.elements.semi_major_axis_m": 4e6}, "sensors: an orbit starts below"),
        ({"objects": {"speed_mps": 100, "cue": {}}}, "objects.cue: the object is below"),
        ({"sensors.state": [7e6, 0, 0, 0, 7500, 0], "objects.state": [7e6, 0, 0, 0, 7500, 0]}, "place of a sensor"),
    ],
)
def test_an_impossible_start_is_refused(changes, complaint):
    with pytest.raises(UserError, match=complaint):
        simulate("pair", changes | {"duration_s": 2000})

"""Where the stars belie a camera's description."""

import pytest

from benchmarks.stars import BASE, WIDE
from boresight.simulation.satellite import messages, simulate
from tests.stars.driving import run


@pytest.fixture(scope="module")
def sent():
    return list(messages(simulate("pair", BASE | WIDE | {"groups": 1, "sensors.count": 1, "duration_s": 200})))


def findings(sent):
    return run(sent, 50).findings


@pytest.mark.parametrize(
    ("field", "factor", "changes", "code"),
    [
        ("noise_rad", 1.0, {}, None),
        ("noise_rad", 0.4, {}, "noise_understated"),
        ("focal_length_px", 1.003, {}, "focal_length"),
        ("focal_length_px", 1.003, {"focal_length_sigma_px": 100.0}, None),
    ],
)
def test_a_finding_gives_the_right_value_and_goes_once_that_is_declared(sent, field, factor, changes, code):
    sensor, *frames = sent
    wrong = [sensor | {field: factor * sensor[field]} | changes, *frames]
    found = findings(wrong)
    assert [(one["code"], one["sensor_id"]) for one in found] == ([(code, sensor["sensor_id"])] if code else [])
    if code:
        advised = float(found[0]["text"].partition(f"`{field}` to ")[2].rstrip("."))
        assert advised == pytest.approx(sensor[field], rel=0.1 * abs(factor - 1) / factor)
        assert findings([*wrong[:-20], sensor, *wrong[-20:]]) == []

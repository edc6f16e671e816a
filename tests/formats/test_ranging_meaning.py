"""What a CRD, a CPF or a radar's TDM says of its own numbers is obeyed, or else named."""

import numpy as np
import pytest

from boresight.astro.time import parse_time
from boresight.formats.ccsds.tdm import parse_tdm
from boresight.formats.ilrs.cpf import parse_cpf
from boresight.formats.ilrs.crd import parse_crd
from tests.formats.samples import tdm
from tests.formats.sighting_samples import cpf, crd

LIGHT_MPS = 299_792_458
START = "2026-03-14T09:00:00"


def test_only_a_two_way_calibration_gives_the_stations_delay():
    def calibrated_by(*kinds):
        records = "".join(f"40 86380 {kind} std 9 9 0 {delay_ps} 0 20 0 0 0 2 2 0\n" for kind, delay_ps in kinds)
        return parse_crd(crd(flags="1 1 0 0").replace("H8", records + "H8").encode())

    _, echo = calibrated_by((0, 100_000), (1, 30_000)).sightings[0]
    assert echo.range_m == pytest.approx(0.5 * LIGHT_MPS * (0.04 - 1e-7), abs=1e-4)
    assert not calibrated_by((1, 30_000)).sightings


def test_a_transponders_delay_must_be_out_of_its_ranges():
    text = crd().replace("8820 0 1", "8820 0 3 1")
    assert [refusal.field for _, refusal in parse_crd(text.encode()).refusals] == ["H4 spacecraft delay"]
    assert len(parse_crd(text.replace("1 0 2 0\n", "1 1 2 0\n").encode()).sightings) == 2


def test_a_suspect_pass_is_used_and_named():
    found = parse_crd(crd().replace("0 2 0\n", "0 2 1\n").encode())
    assert (len(found.sightings), list(found.notes)) == (2, ["H4 data quality"])
    assert not parse_crd(crd().encode()).notes


@pytest.mark.parametrize(("flag", "longest_step_s", "words"), [(1, 60, "is set"), (0, 61, "across a leap second")])
def test_a_cpf_across_a_leap_second(flag, longest_step_s, words):
    stamps = [(57753, 86_400 - 60 * row, 0) for row in range(6, 0, -1)] + [(57754, 60 * row, flag) for row in range(6)]
    rows = "".join(f"10 0 {day} {second} {leap} 12270000.0 0.0 1000.0\n" for day, second, leap in stamps)
    warnings = []
    ((times_ns, _),) = parse_cpf((cpf().split("H9")[0] + f"H9\n{rows}99\n").encode(), warnings.append)["43210"]
    assert np.diff(times_ns).max() == longest_step_s * 10**9
    assert [words in warning.reason for warning in warnings] == [True]


def radar(rate_kmps=-6.0, more=(), doppler="DOPPLER_INSTANTANEOUS", **metadata):
    """Three echoes of an object that closes at 6 km/s."""
    data = [
        (name, f"{START[:-1]}{second}", value)
        for second in range(3)
        for name, value in (("RANGE", 1500 - 6 * second), (doppler, rate_kmps))
    ]
    return parse_tdm(tdm([*data, *more], **{"PATH": "2,1"} | metadata).encode())


@pytest.mark.parametrize(("path", "rate_kmps"), [("2,1", -6), ("2,1", 6), ("1,2,1", 6), ("1,2,1", 12)])
def test_doppler_has_the_sign_of_the_ranges_rate(path, rate_kmps):
    found = radar(rate_kmps, PATH=path)
    assert [echo.range_rate_mps for _, echo in found.sightings] == [-6000] * 3
    assert list(found.notes) == ["DOPPLER"] * (rate_kmps > 0)


def test_a_one_way_signal_flies_one_leg_after_its_transmit_tag():
    found = radar(TIMETAG_REF="TRANSMIT")
    assert found.sightings[0][1].time_ns - parse_time(START) == pytest.approx(1.5e6 / LIGHT_MPS * 1e9, abs=1000)
    assert list(found.notes) == ["TIMETAG_REF"]


@pytest.mark.parametrize(
    ("changes", "named"),
    [
        ({"RANGE_MODE": "ONE_WAY"}, ["RANGE_MODE"]),
        ({"RANGE_MODE": "CONSTANT", "DATA_QUALITY": "VALIDATED"}, []),
        ({"DATA_QUALITY": "DEGRADED"}, ["DATA_QUALITY"]),
        ({"more": [("TROPO_DRY", START, 2.1), ("TROPO_WET", START, 0.0)]}, ["TROPO_DRY"]),
        ({"INTEGRATION_INTERVAL": 1}, ["INTEGRATION_REF"]),
        ({"INTEGRATION_INTERVAL": 1, "INTEGRATION_REF": "END", "doppler": "DOPPLER_INTEGRATED"}, ["INTEGRATION_REF"]),
    ],
)
def test_what_bears_on_echoes_is_named(changes, named):
    found = radar(**changes)
    assert (len(found.sightings), list(found.notes)) == (3, named)

"""Radars and lasers in the API, the client and the pages."""

import csv

import httpx
import pytest
from playwright.sync_api import expect

import boresight
from benchmarks.driving import differing, stored_lines, written_lines
from boresight.results import RadarBiasRow
from tests.calibration.files import write_lines
from tests.gateway.test_browser import assert_clean, expect_plots, table_rows
from tests.radar.scenes import two_passes
from tests.radar.test_echoes import as_lasers


@pytest.fixture(scope="module")
def run(service, tmp_path_factory):
    """What `process` makes of a radar's pass and a laser's, which the service has been sent too."""
    pairs = zip(two_passes(), as_lasers(two_passes()), strict=True)
    sent = [radar if radar["sensor_id"] == "radar-1" else laser for radar, laser in pairs]
    with boresight.Client(service.url) as client:
        for start in range(0, len(sent), 25):
            assert not client.send(sent[start : start + 25]).rejected
        client.flush()
    folder = tmp_path_factory.mktemp("radars")
    return boresight.process(write_lines(folder / "in", sent), folder / "out")


def test_the_service_gives_the_rows_of_process(service, run):
    assert len(run.rows()) > 80 and not differing(stored_lines(service.redis_url), written_lines(run.out))


def test_the_client_and_the_csv_give_a_radars_rows(service, run):
    expected = [row for row in run.rows("radar_biases") if row["sensor_id"] == "radar-1"]
    with boresight.Client(service.url) as client:
        assert list(client.bias_history("radar-1")) == list(map(RadarBiasRow.model_validate, expected))
        assert client.bias("radar-1").range_m == pytest.approx(expected[-1]["range_m"])
    with httpx.Client(base_url=service.url, trust_env=False) as http:
        *_, last = csv.DictReader(http.get("/v1/sensors/radar-1/bias/history?format=csv").text.splitlines())
        assert float(last["cov_range_range"]) == expected[-1]["covariance"][0][0]
        assert 'boresight_sensors{state="starless"}' in http.get("/metrics").text


@pytest.mark.parametrize("live", [True, False])
def test_the_pages_plot_what_each_kind_has(service, run, page, live):
    address = f"{service.url}/" if live else (run.out / "report.html").as_uri()
    page.goto(address)
    expect(table_rows(page, "sensors")).to_have_count(2)
    for sensor_id, plots in (("radar-1", 3), ("radar-2", 1)):
        page.goto(f"{address}#/sensor?id={sensor_id}")
        expect(page.get_by_role("heading", name=f"Sensor {sensor_id}")).to_be_visible()
        expect(page.locator(".fact", has_text="Range bias")).to_contain_text("m")
        expect_plots(page, plots)
    assert_clean(page, address)

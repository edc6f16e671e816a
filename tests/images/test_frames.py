import shutil
import subprocess
import sys

import numpy as np
import pytest
from astropy.io import fits
from PIL import Image

import boresight
from boresight.images.mapping import read_mapping
from boresight.pipeline.inputs import MessageFiles
from boresight.simulation.satellite import write_files
from tests.images.skies import DATE, expose, save, wcs_cards, wcs_of

SMALL = {"duration_s": 150, "gravity_degree": 8, "sensors": {"width_px": 256, "height_px": 256, "field_deg": 2}}
TELESCOPE = """
field_deg = 1.5
[sensor]
sensor_id = "roof"
kind = "telescope"
noise_rad = 5e-6
site = { latitude_deg = 40.0, longitude_deg = -3.0, height_m = 700.0 }
[header]
time = "JD"
time_at = "end"
exposure = "EXPTIME"
object_id = "OBJECT"
"""


def simulated(folder, changes=None):
    write_files(boresight.simulate("images", SMALL | (changes or {})), folder)
    return folder


@pytest.fixture(scope="module")
def pair(tmp_path_factory):
    return simulated(tmp_path_factory.mktemp("pair"))


def read(*paths, **options):
    files = MessageFiles(paths, **options)
    return [item for items, _ in files.items(1000) for item in items], files


@pytest.mark.parametrize("changes", [None, {"images.steady": "object", "objects.labelled": False}])
def test_images_give_as_good_a_track_as_centroids(changes, pair, tmp_path):
    folder, scores = simulated(tmp_path / "in", changes) if changes else pair, []
    for source in ("messages.jsonl.gz", "images"):
        run = boresight.process(folder / source, tmp_path / "out")
        assert (len(run.summary["tracks"]), run.summary["counts"]["frames"], run.problems) == (1, 60, [])
        scores.append(boresight.score(folder, run.out, skip_s=60)["tracks"])
    assert scores[1]["mean_error_m"] < 1.5 * scores[0]["mean_error_m"]
    assert scores[1]["median_nees"] < 15


def test_sent_images_give_the_rows_of_process(pair, start_service, tmp_path):
    url = start_service(workers=1).url
    command = [sys.executable, "-m", "service", "send", pair / "images", "--to", url, "--flush"]
    assert subprocess.run(command, capture_output=True).returncode == 0
    expected = boresight.process(pair / "images", tmp_path).rows()
    with boresight.Client(url) as client:
        assert [list(row.position_m) for row in client.history("object-1")] == [row["position_m"] for row in expected]


def test_a_bad_image_costs_only_itself_and_names_do_not_set_the_order(pair, tmp_path):
    folder, frames = tmp_path / "in", sorted((pair / "images/sat-1a").glob("*.fits"))
    (folder / "night").mkdir(parents=True)
    for name, frame in zip("edcba", frames, strict=False):
        shutil.copy(frame, folder / f"night/{name}.fits")
    shutil.copy(pair / "images/sat-1a/camera.toml", folder)
    fits.delval(folder / "night/b.fits", "POS_Y")
    (folder / "night/c.fits").write_bytes(frames[2].read_bytes()[:9000])
    run = boresight.process(folder, tmp_path / "out", max_lateness_s=0)
    assert run.summary["counts"] == {"frames": 3, "duplicates": 0, "late": 0, "rejected": 2}
    assert run.problems[0].startswith(f"{folder}/night/c.fits: image: is cut short")
    assert run.problems[1] == f"{folder}/night/b.fits: POS_Y: is not in the header"


def test_a_state_at_the_start_is_carried_to_the_middle(pair, tmp_path):
    image, mapping = pair / "images/sat-1a/frame-000001.fits", (pair / "images/sat-1a/camera.toml").read_text()
    (tmp_path / "mine.toml").write_text(mapping + 'state_at = "start"\n')
    (_, usual), (_, carried) = read(image)[0], read(image, camera=tmp_path / "mine.toml")[0]
    assert usual.time == carried.time == "2026-03-14T09:00:00Z"
    assert carried.position_m.x == pytest.approx(usual.position_m.x + 2.0 * usual.velocity_mps.x, abs=15.0)


def test_pictures_with_no_mapping_are_input_only_where_there_is_no_other(pair, tmp_path):
    Image.new("L", (20, 20)).save(tmp_path / "plot.png")
    assert "put a camera.toml beside it" in read(tmp_path)[0][0].reason
    shutil.copy(pair / "messages.jsonl.gz", tmp_path)
    assert len(read(tmp_path)[0]) == 62


@pytest.mark.parametrize("mirrored", [False, True])
def test_lone_frames_with_neossat_s_keywords_are_matched_to_tycho(mirrored, tmp_path):
    cards = {"TELESCOP": "NEOSSat", "EXPOSURE": 60.0}
    for axis, (position, velocity) in enumerate([(0.0, 7.46), (-7160.0, 0.0), (0.0, 0.0)], 1):
        cards |= {f"JPOS2_{axis}": position, f"JVEL2_{axis}": velocity}
    for number, (date, size) in enumerate([(DATE, (700, 500)), ("2025-04-01T02:00:00", (600, 600))]):
        truth, said = (wcs_of(ra, 10.0, size[0] / 1200, size, mirrored=mirrored) for ra in (280.0, 280.05))
        save(tmp_path / f"{number}.fits", expose(truth, stars=25), cards | wcs_cards(said) | {"DATE-OBS": date})
    rows = boresight.process(tmp_path, tmp_path / "out").rows("biases")
    assert [row["time"] for row in rows] == ["2025-01-01T02:00:30Z", "2025-04-01T02:00:30Z"]
    for row in rows:
        assert row["stars"] >= 15
        # Aberration, which these images lack, is up to 125 microradians.
        assert np.hypot(row["azimuth_rad"], row["elevation_rad"]) == pytest.approx(8.6e-4, abs=1.3e-4)


@pytest.mark.parametrize(("star_motion", "motion"), [((0, 0), (40, 10)), ((16, 4), (0, 0))])
def test_a_telescope_s_image_gives_a_sighting_against_the_stars(star_motion, motion, tmp_path):
    wcs, cards = wcs_of(100.0, -6.0, 1.2), {"JD": 2460676.5, "EXPTIME": 4.0, "RA": 100.3, "DEC": -6.2, "OBJECT": 41836}
    save(tmp_path / "a.fits", expose(wcs, 30, star_motion, [((150.4, 200.2), motion)]), cards)
    save(tmp_path / "b.fits", expose(wcs, 30, star_motion), cards | {"JD": 2460676.501})
    (tmp_path / "camera.toml").write_text(TELESCOPE)
    (sensor, sighting), files = read(tmp_path)
    assert sensor.star_reduced
    assert (sighting.time, sighting.object_id) == ("2024-12-31T23:59:58Z", "41836")
    place = wcs.world_to_pixel_values(*np.degrees([sighting.ra_rad, sighting.dec_rad]))
    assert np.ravel(place) == pytest.approx([150.4, 200.2], abs=0.15)
    assert files.notes() == ["sensor 'roof': nothing moves against the stars in 1 of its images"]
    assert boresight.process(tmp_path, tmp_path / "out").summary["counts"]["frames"] == 1


@pytest.mark.parametrize(
    ("right", "wrong", "said"),
    [
        ("time_at", "time_of", "header.time_of: is not a setting"),
        ('exposure = "EXPTIME"', "", "header: needs `exposure`"),
        ("noise_rad", "noise", "sensor.noise: is not a field"),
        ("40.0", "140.0", "sensor.site.latitude_deg: must be at most 90"),
        ('kind = "telescope"', "", "header.attitude: is required"),
        ("[header]", '[header]\nattitude = ["A", "B", "C", "D"]', "header.attitude: must be"),
        ("[header]", '[header]\nframe = "LVLH"', "header.frame: 'LVLH' is not supported"),
        ("[header]", "[header", "is not valid TOML"),
    ],
)
def test_a_mistake_in_a_mapping_is_named(right, wrong, said, tmp_path):
    (tmp_path / "camera.toml").write_text(TELESCOPE.replace(right, wrong))
    with pytest.raises(boresight.UserError, match=f"camera.toml: {said}"):
        read_mapping(tmp_path / "camera.toml")


def test_a_camera_that_sees_deep_is_matched_to_tycho_down_to_its_limit(tmp_path):
    deep = {"duration_s": 20, "gravity_degree": 8, "sensors.limiting_magnitude": 11, "sensors.noise_rad": 3e-6}
    simulation = boresight.simulate("pair", deep)
    write_files(simulation, tmp_path / "in")
    seen = sum((stretch.sources < 0).sum() for stretch in simulation.stretches())
    assert seen > 5 * 40
    assert boresight.process(tmp_path / "in", tmp_path / "out").summary["stars"] > 0.9 * seen

import gzip
import json
import subprocess
import sys
import zlib

import numpy as np
import pytest
from astropy.io import fits
from PIL import Image

import boresight
from boresight.images.files import ImageError, read_image
from boresight.images.sources import find_sources
from tests.images.skies import expose, miss_px, save, wcs_cards, wcs_of

WIDE = wcs_of(40.0, 35.0, 12.0)


@pytest.fixture(scope="module")
def wide():
    return expose(WIDE)


@pytest.mark.parametrize(
    ("wcs", "k1", "field_deg"),
    [
        (wcs_of(359.5, -20.0, 5.0), 0.0, 7.0),
        (wcs_of(120.0, 89.0, 11.0, mirrored=True), 0.15, 8.0),
        (wcs_of(200.0, 10.0, 40.0, roll_deg=200.0), -0.08, None),
    ],
)
def test_a_field_is_solved_from_its_pattern_alone(wcs, k1, field_deg, tmp_path):
    (row,) = boresight.solve(save(tmp_path / "a.fits", expose(wcs, k1=k1)), tmp_path, field_deg=field_deg)
    assert row["stars"] > 30
    assert row["residual_rms_px"] < 0.1
    assert row["moving"] == []
    assert miss_px(tmp_path / "a.wcs", wcs, k1) < 0.2


def test_a_narrow_field_with_overscan_is_solved_near_its_header_s_pointing(tmp_path):
    wcs = wcs_of(290.0, -0.3, 0.8)
    pixels = expose(wcs, stars=25, blur_px=1.4)
    pixels[:, :14] = 150
    headers = {
        "wcs": wcs_cards(wcs_of(290.05, -0.32, 0.81, roll_deg=26.0)),
        "mount": {"OBJCTRA": "19 21 00.0", "OBJCTDEC": "-00 40 00", "FOCALLEN": 280.0, "XPIXSZ": 10.0},
        "none": {"PIXSCALE": 7.2},
    }
    rows = boresight.solve(
        [save(tmp_path / f"{name}.fits", pixels, cards) for name, cards in headers.items()], tmp_path
    )
    assert [row["solved"] for row in rows] == [True, True, False]
    assert max(miss_px(tmp_path / f"{name}.wcs", wcs) for name in ("wcs", "mount")) < 0.3
    assert "needs a pointing" in rows[2]["reason"]


def test_a_saturated_limb_is_left_out(wide, tmp_path):
    pixels = wide.copy()
    pixels[220:] = 65_535
    assert boresight.solve(save(tmp_path / "a.fits", pixels), tmp_path, field_deg=12)[0]["stars"] > 20


def test_what_is_not_one_piece_of_sky_is_refused(tmp_path):
    wcs = wcs_of(290.0, 20.0, 1.0)
    pixels, random = expose(wcs, stars=70), np.random.default_rng(2)
    tiles = random.permutation(pixels.reshape(6, 50, 8, 50).swapaxes(1, 2).reshape(48, 50, 50))
    images = {
        "shuffled": tiles.reshape(6, 8, 50, 50).swapaxes(1, 2).reshape(300, 400),
        "spliced": np.hstack([pixels[:, :250], pixels[::-1, 250:]]),
        "elsewhere": expose(wcs_of(100.0, 20.0, 1.0)),
        "noise": random.normal(size=(300, 400)),
        "flat": np.ones((300, 400)),
        "blank": np.full((300, 400), np.nan),
    }
    (tmp_path / "noise.wcs").write_text("from an earlier run")
    rows = boresight.solve(
        [save(tmp_path / f"{n}.fits", image, wcs_cards(wcs)) for n, image in images.items()], tmp_path
    )
    assert [row["file"] for row in rows if row["solved"] or not row["reason"]] == []
    assert list(tmp_path.glob("*.wcs")) == []


def test_each_format_gives_the_same_pixels(wide, tmp_path):
    Image.fromarray(wide).save(tmp_path / "a.png")
    Image.fromarray(wide).save(tmp_path / "a.tif", compression="tiff_lzw")
    fits.HDUList([fits.PrimaryHDU(), fits.CompImageHDU(wide)]).writeto(tmp_path / "a.fits.fz")
    (tmp_path / "misnamed.png").write_bytes(gzip.compress(save(tmp_path / "a.fits", wide[None]).read_bytes()))
    assert [path.name for path in tmp_path.iterdir() if (read_image(path).pixels != wide).any()] == []


def test_bad_files_are_named_and_the_others_are_solved(wide, tmp_path):
    whole = save(tmp_path / "<good>.fits", wide).read_bytes()
    Image.fromarray(wide).save(tmp_path / "<good>.png")
    png = (tmp_path / "<good>.png").read_bytes()
    vast = b"IHDR" + (10**5).to_bytes(4) * 2 + png[24:29]
    bad = {
        "short.fits": (whole[:100_000], "cut short"),
        "short.png": (png[:5000], "cut short"),
        "text.tiff": (b"not an image", "is not a FITS, TIFF or PNG"),
        "empty.fits": (b"", "is empty"),
        "vast.png": (png[:12] + vast + zlib.crc32(vast).to_bytes(4) + png[33:], "the limit is"),
        "vast.fits.gz": (gzip.compress(whole[:2880].replace(b"     400", b"99999400")), "the limit is"),
    }
    for name, (content, _) in bad.items():
        (tmp_path / name).write_bytes(content)
    out = tmp_path / "out"
    command = [sys.executable, "-m", "service", "solve", tmp_path, "--field-deg", "10", "--out", out]
    done = subprocess.run(command, capture_output=True, text=True)

    assert done.returncode == 1
    said = dict(line.removeprefix(f"{tmp_path}/").split(": ", 1) for line in done.stderr.splitlines() if ": " in line)
    assert [name for name, (_, cause) in bad.items() if cause not in said[name]] == []
    rows = [json.loads(line) for line in (out / "plates.jsonl").read_text().splitlines()]
    assert [row["wcs"] for row in rows if row["solved"]] == ["<good>.wcs", "<good>-2.wcs"]
    assert miss_px(out / "<good>-2.wcs", WIDE) < 0.2
    page = (out / "report.html").read_text()
    assert page.count("data:image/jpeg") == 2
    assert "<good>" not in page


def test_a_damaged_file_is_read_or_refused(wide, tmp_path):
    small, random, outcomes = wide[:40, :50].copy(), np.random.default_rng(3), set()
    save(tmp_path / "a.fits", small)
    fits.CompImageHDU(small).writeto(tmp_path / "a.fz")
    for name in ("a.png", "a.tif"):
        Image.fromarray(small).save(tmp_path / name)
    for whole in [path.read_bytes() for path in sorted(tmp_path.iterdir())] * 40:
        content = bytearray(whole[: random.integers(len(whole))] if random.random() < 0.2 else whole)
        for place in random.integers(random.choice([200, 900, len(whole)]), size=2):
            content[place : place + 1] = random.bytes(1)
        (tmp_path / "harmed").write_bytes(content)
        try:
            outcomes.add(find_sources(read_image(tmp_path / "harmed").pixels).found.ndim)
        except ImageError:
            outcomes.add("refused")
    assert outcomes == {1, "refused"}


def test_missing_libraries_are_named(wide, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "sep", None)
    for job in (boresight.solve, boresight.process):
        with pytest.raises(boresight.UserError, match=r"needs sep.*boresight\[images\]"):
            job(save(tmp_path / f"{job.__name__}.fits", wide), tmp_path)


@pytest.mark.parametrize(("star_motion", "motion"), [((0, 0), (50, -20)), ((18, 9), (0, 0)), ((18, 0), (5, 45))])
def test_what_moves_against_the_stars_is_placed_at_mid_exposure(star_motion, motion, tmp_path):
    pixels = expose(WIDE, stars=30, star_motion=star_motion, others=[((210.3, 120.6), motion)])
    (row,) = boresight.solve(save(tmp_path / "a.fits", pixels), tmp_path, field_deg=12)
    assert [(found["x_px"], found["y_px"]) for found in row["moving"]] == [pytest.approx((210.3, 120.6), abs=0.15)]
    assert miss_px(tmp_path / "a.wcs", WIDE) < 0.3


def test_a_streak_that_leaves_the_image_has_no_known_middle():
    sources = find_sources(expose(WIDE, stars=20, others=[((380.0, 150.0), (90, 10))]).astype(np.float32))
    assert (sources.found["moving"].sum(), sources.unmeasured_trails) == (0, 1)

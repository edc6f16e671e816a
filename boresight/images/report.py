"""The page that shows each image with its matched stars and their residuals."""

import io
import math
from typing import Any

import numpy as np
from PIL import Image, ImageDraw

from boresight.images.matching import Match
from boresight.images.sources import Sources
from boresight.reports.contents import Claim, Findings, Picture, Table
from boresight.reports.page import render_page

MOST_PICTURES = 100
_SIDE_PX, _RESIDUAL_GAIN, _UNSOLVED_MARKS = 900, 100, 40
_USED, _MATCHED, _MOVING, _RESIDUAL = "#3ddc97", "#56b4e9", "#ff6ec7", "#ffd23f"
_LEGEND = (
    f"Green stars are in the fit, each with its residual in yellow, {_RESIDUAL_GAIN} times as long. Blue ones are"
    " matched, but too faint or too far off to be used. Pink sources move against the stars. Row 0 is at the top."
)


class Report:
    def __init__(self) -> None:
        self._rows: list[dict[str, Any]] = []
        self._pictures: list[Picture] = []

    def add(self, row: dict[str, Any], sources: Sources | None, match: Match | None) -> None:
        self._rows.append(row)
        if sources and len(self._pictures) < MOST_PICTURES:
            note = f"{row['stars']} stars leave {match.residual_rms_px:.3f} px." if match else "Not solved."
            note += "" if match else " Its brightest sources are ringed."
            self._pictures.append(Picture(row["file"], _draw(sources, match), note))

    def render(self) -> str:
        solved = [row for row in self._rows if row["solved"]]
        refusals = [Claim(row["file"], False, f"It {row['reason']}.") for row in self._rows if not row["solved"]]
        columns = ["Image", "RA (°)", "Dec (°)", "Width (°)", "Stars", "Residual (px)", "Corner sigma (px)", "Mirrored"]
        cells = [
            [
                row["file"],
                *(f"{math.degrees(row[name]):.5f}" for name in ("ra_rad", "dec_rad")),
                math.degrees(row["width_rad"]),
                *(row[name] for name in ("stars", "residual_rms_px", "corner_sigma_px")),
                "yes" if row["mirrored"] else "no",
            ]
            for row in solved
        ]
        facts = [f"{len(solved):,} of {len(self._rows):,} images solved"]
        facts += [f"the first {MOST_PICTURES} are shown"] * (len(self._pictures) == MOST_PICTURES < len(self._rows))
        table = Table("Plates", columns, cells, "RA and Dec are those of the middle. Residuals are per axis.")
        return render_page(
            "boresight solve",
            "Plate solutions",
            _LEGEND,
            facts,
            Findings(refusals, [table] if solved else []),
            "plates.jsonl holds every figure, and each solved image has a .wcs file.",
            claims_heading="Not solved",
            pictures=self._pictures,
        )


def _draw(sources: Sources, match: Match | None) -> bytes:
    light = sources.cleaned.light / np.median(sources.cleaned.noise[::8, ::8])
    shades = (45.0 * np.arcsinh(0.5 * light) + 25.0).clip(0, 255).astype(np.uint8)
    scale = _SIDE_PX / max(shades.shape)
    size = max(round(shades.shape[1] * scale), 1), max(round(shades.shape[0] * scale), 1)
    picture = Image.fromarray(shades).resize(size, Image.Resampling.BILINEAR).convert("RGB")
    pen, places = ImageDraw.Draw(picture), (sources.found["place"] + 0.5) * scale

    def ring(rows: np.ndarray, radius: int, colour: str, width: int) -> None:
        for x, y in places[rows]:
            pen.ellipse((x - radius, y - radius, x + radius, y + radius), outline=colour, width=width)

    if match:
        ring(match.sources[~match.used], 5, _MATCHED, 1)
        ring(match.sources[match.used], 9, _USED, 2)
        for place, residual in zip(places[match.sources[match.used]], match.residuals_px[match.used], strict=True):
            pen.line((*place, *(place + _RESIDUAL_GAIN * scale * residual)), _RESIDUAL, 2)
    else:
        ring(np.flatnonzero(~sources.found["moving"])[:_UNSOLVED_MARKS], 9, "white", 1)
    ring(sources.found["moving"], 14, _MOVING, 2)
    content = io.BytesIO()
    picture.save(content, "JPEG", quality=80, subsampling=0)
    return content.getvalue()

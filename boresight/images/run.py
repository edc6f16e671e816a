"""`boresight solve`: from images to their WCS files, a table of plates and a report."""

import math
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from boresight.errors import UserError
from boresight.files.disk import naming_full_disk
from boresight.files.paths import PathLike, one_or_many, results_folder
from boresight.files.writing import json_lines
from boresight.formats.image_kinds import IMAGE_SUFFIXES, images_in
from boresight.images import require_libraries

if TYPE_CHECKING:
    from boresight.images.matching import Match
    from boresight.images.sources import Sources

PLATES_FILE = "plates.jsonl"
NARROWEST_DEG, WIDEST_DEG = 0.01, 120.0


def solve(
    images: PathLike | Iterable[PathLike],
    out: PathLike,
    *,
    field_deg: float | None = None,
    on_plate: Callable[[dict[str, Any]], None] | None = None,
) -> list[dict[str, Any]]:
    """Solve images, or folders of them, into the folder `out`, and return the rows of plates.jsonl.

    `field_deg` is the rough width of images whose header does not give it. An image that cannot be read or solved
    raises nothing: its row has a `reason`. `on_plate` is given each row as it is made.
    """
    require_libraries()
    from boresight.images.files import ImageError, read_image
    from boresight.images.hints import header_hint
    from boresight.images.report import Report
    from boresight.images.solving import solve_plate
    from boresight.images.sources import find_sources
    from boresight.images.wcs import write_wcs

    if field_deg is not None and not NARROWEST_DEG <= field_deg <= WIDEST_DEG:
        raise UserError(f"--field-deg: {field_deg:g} is not from {NARROWEST_DEG:g} to {WIDEST_DEG:g} degrees")
    paths = list(dict.fromkeys(file for path in one_or_many(images) for file in _expand(Path(path))))
    rows, report = [], Report()
    with naming_full_disk(out):
        folder = results_folder(out)
        for path, wcs_name in zip(paths, _wcs_names(paths), strict=True):
            row: dict[str, Any] = {"file": _printable(path), "solved": False, "stars": 0, "residual_rms_px": None}
            sources = match = None
            try:
                image = read_image(path)
                sources = find_sources(image.pixels)
                match = solve_plate(sources, header_hint(image.header, image.size), field_deg)
            except ImageError as error:
                row["reason"] = str(error)
            if sources and match:
                write_wcs(folder / wcs_name, match.plate)
                row |= {"solved": True, "wcs": _printable(wcs_name), **_figures(sources, match)}
            else:
                (folder / wcs_name).unlink(missing_ok=True)  # an earlier run's would pass for this one's
            report.add(row, sources, match)
            rows.append(row)
            if on_plate:
                on_plate(row)
        (folder / PLATES_FILE).write_bytes(json_lines(rows))
        (folder / "report.html").write_text(report.render(), encoding="utf-8")
    return rows


def _expand(path: Path) -> list[Path]:
    if not path.exists():
        raise UserError(f"{path}: no such file or folder")
    if path.is_dir() and not images_in(path):
        raise UserError(f"{path}: this folder holds no images ({', '.join(IMAGE_SUFFIXES)})")
    return images_in(path) if path.is_dir() else [path]


def _wcs_names(paths: list[Path]) -> list[str]:
    """STEM.wcs; where images share a stem, the later ones get STEM-2.wcs and so on."""
    names: dict[str, str] = {}
    for path in paths:
        packed = path.suffix.lower() in (".gz", ".z", ".fz")
        stem, number = Path(path.stem).stem if packed else path.stem, 1
        name = f"{stem}.wcs"
        while name.casefold() in names:
            number += 1
            name = f"{stem}-{number}.wcs"
        names[name.casefold()] = name
    return list(names.values())


def _printable(path: PathLike) -> str:
    return str(path).encode(errors="replace").decode()


def _figures(sources: "Sources", match: "Match") -> dict[str, Any]:
    from boresight.images.plate import K1, K2
    from boresight.images.wcs import ra_dec_of

    plate, moving = match.plate, sources.found[sources.found["moving"]]
    ra, dec = ra_dec_of(plate.middle)
    return {
        "stars": int(match.used.sum()),
        "residual_rms_px": match.residual_rms_px,
        "matched": len(match.sources),
        "sources": len(sources.found),
        "corner_sigma_px": match.sigma_px,
        "ra_rad": ra,
        "dec_rad": dec,
        "width_rad": 2.0 * math.atan(0.5 * plate.size[0] / plate.focal_length_px),
        "mirrored": plate.mirrored,
        "focal_length_px": plate.focal_length_px,
        "principal_point_px": plate.principal_point_px.tolist(),
        "distortion": {"k1": float(plate.terms[K1]), "k2": float(plate.terms[K2])},
        "moving": [
            dict(zip(("x_px", "y_px", "ra_rad", "dec_rad"), (*place, *ra_dec_of(direction)), strict=True))
            for place, direction in zip(moving["place"].tolist(), plate.directions(moving["place"]), strict=True)
        ],
    }

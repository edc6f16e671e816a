"""Which of a folder's files are input."""

import os
import re
from collections.abc import Callable
from pathlib import Path

from boresight.errors import UserError
from boresight.formats import archive
from boresight.formats.file_kinds import FileKind
from boresight.formats.image_kinds import FITS_SUFFIXES, holds_image, images_in, mapping_for, named_as
from boresight.formats.message_file import MessageFile, ReaderContext

_ILRS_SUFFIXES = (".npt", ".np2", ".frd", ".fr2", ".crd", ".cpf")
SUFFIXES = (".jsonl", ".ndjson", ".json", ".tdm", ".kvn", ".xml", ".opm", *_ILRS_SUFFIXES, archive.SUFFIX)
"""Of the files that are taken from a folder, each with or without .gz or .Z. So is any with _cpf_ in its name."""
VAGUE_SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".obs", ".iod", ".oem")
"""Of those that are taken only if their content is known."""
OF_OBSERVERS = {FileKind.TDM, FileKind.TABLE, FileKind.MPC}
"""The kinds that may need an observer's OEM."""

_SOUGHT = {*OF_OBSERVERS, FileKind.IOD, FileKind.OPM, FileKind.OEM, FileKind.CRD, FileKind.CPF}
_RESULTS = {
    *("truth", "summary", "calibration"),
    *("tracks", "sensor_tracks", "biases", "radar_biases", "events", "tracklets", "smoothed", "sightings"),
    *("plates", "forces", "sensor_states", "predictions"),
}


def expand(
    path: Path, any_picture: bool, context: ReaderContext, remark: Callable[[str], None]
) -> tuple[list[Path], dict[Path, Path | None]]:
    """The files of messages, and the images with the mapping beside each."""
    if not path.exists():
        raise UserError(f"{path}: no such file or folder")
    if not path.is_dir():
        return ([], {path: mapping_for(path, path.parent)}) if holds_image(path) else ([path], {})
    images = {image: mapping_for(image, path) for image in images_in(path)}
    # Beside other input, a PNG or TIFF with no mapping is more likely a plot than a frame.
    wanted = {image: mapping for image, mapping in images.items() if mapping or named_as(image, FITS_SUFFIXES)}
    # Beside images, a table of times and angles is more likely where the telescope pointed than what it saw.
    found = _files_in(path, () if wanted or (images and any_picture) else VAGUE_SUFFIXES, context, remark)
    images = wanted if (found or wanted) and not any_picture else images
    if not (found or images):
        suffixes = ", ".join(SUFFIXES + VAGUE_SUFFIXES)
        raise UserError(f"{path}: this folder holds no files of messages ({suffixes}, plain or .gz) and no images")
    return found, images


def _files_in(
    folder: Path, vague: tuple[str, ...], context: ReaderContext, remark: Callable[[str], None]
) -> list[Path]:
    found, ephemerides = [], set()
    for path in sorted(folder.rglob("*"), key=natural_order):
        stem, suffix = os.path.splitext(path.name.lower().removesuffix(".gz").removesuffix(".z"))
        is_result = (stem in _RESULTS and "json" in suffix) or stem + suffix == "residuals.csv"
        if is_result or any(part.startswith(".") for part in path.relative_to(folder).parts) or not path.is_file():
            continue
        if suffix in SUFFIXES or "_cpf_" in stem:
            found.append(path)
        elif suffix in vague:
            kind = MessageFile(path, 0, context).kind
            if kind in _SOUGHT:
                found.append(path)
            if kind == FileKind.OEM:
                ephemerides.add(path)
            elif kind == FileKind.OTHER and suffix == ".csv":
                remark(f"{path}: is not read, as its header names no time and angles. --column maps other headings")
    if ephemerides and not any(MessageFile(path, 0, context).kind in OF_OBSERVERS for path in found):
        return [path for path in found if path not in ephemerides]
    return found


def natural_order(path: Path) -> list[int | str]:
    """Sorts 9 before 10."""
    return [int(part) if index % 2 else part for index, part in enumerate(re.split(r"([0-9]+)", str(path)))]

"""Reads FITS, TIFF and PNG files, whatever their names."""

import io
import math
import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from boresight.errors import UserError
from boresight.files.text import FileChunks, peek
from boresight.formats.image_kinds import FITS_MAGIC, is_image

MAX_PIXELS = 2**26
MAX_FILE_BYTES = 2**29 + 2**22
"""After gzip is undone: room for that many pixels of 8 bytes."""
MAX_HEADER_BYTES = 2**20
MAX_EXTENSIONS = 100
SMALLEST_SIDE_PX = 16

_FITS_AXIS = re.compile(rb"NAXIS[12]  = +(\d+)")
_FITS_END = re.compile(rb"(?:.{80})*?END {77}", re.DOTALL)


class ImageError(UserError):
    """Why one image cannot be used. Its text leaves out the file's name."""


class Header:
    """An image's keywords, which may be spread over a file's first header and an extension's."""

    def __init__(self, *parts: Any) -> None:
        self._parts = parts

    def get(self, key: str) -> str | float | None:
        """None for one that is absent, blank or unreadable."""
        for part in self._parts:
            try:
                with warnings.catch_warnings(action="ignore"):
                    value = part.get(key.upper())
            except Exception:  # astropy parses a card only now, and has many ways to refuse it
                continue
            if isinstance(value, str) and value.strip():
                return value.strip()
            if isinstance(value, int | float) and math.isfinite(value):
                return value
        return None

    def number(self, key: str) -> float | None:
        try:
            value = float(self.get(key))  # type: ignore[arg-type]
        except (TypeError, ValueError):
            return None
        return value if math.isfinite(value) else None


@dataclass(frozen=True)
class Image:
    pixels: np.ndarray
    """float32, by row. Those that hold no value are NaN."""
    header: Header

    @property
    def size(self) -> tuple[int, int]:
        return self.pixels.shape[1], self.pixels.shape[0]


def read_image(path: Path) -> Image:
    """The first image of a file; the mean of its colours, if it has them. Raises `ImageError`."""
    with _opened(path) as (header, load):
        pixels = np.array(load(), np.float32, order="C")
    pixels[~(np.abs(pixels) < 1e30)] = np.nan
    return Image(pixels, header)


def read_header(path: Path) -> Header:
    with _opened(path) as (header, _):
        return header


@contextmanager
def _opened(path: Path) -> Iterator[tuple[Header, Any]]:
    """The header, and a function that unpacks the pixels."""
    try:
        with warnings.catch_warnings(action="ignore"):
            content = _content(path)
            yield _open_fits(content) if content.startswith(FITS_MAGIC) else _open_picture(content)
    except UserError as error:
        raise ImageError(str(error).removeprefix(f"{path}: ")) from None
    except Exception as error:  # the decoders raise errors of every kind
        raise ImageError(f"is cut short or damaged ({' '.join(str(error).split())[:120]})") from None


def _content(path: Path) -> bytes:
    too_large = ImageError(f"is larger than the limit of {MAX_FILE_BYTES:,} bytes")
    if path.is_file() and path.stat().st_size > MAX_FILE_BYTES:
        raise too_large
    first, chunks = peek(FileChunks(path, MAX_HEADER_BYTES))
    if not is_image(first):
        raise ImageError("is not a FITS, TIFF or PNG image" if first else "is empty")
    if first.startswith(FITS_MAGIC) and len(sides := _FITS_AXIS.findall(first[:2880])) == 2:
        _check_count(int(sides[0]), int(sides[1]))
    content = io.BytesIO()
    for chunk in chunks:
        if content.tell() + len(chunk) > MAX_FILE_BYTES:
            raise too_large
        content.write(chunk)
    return content.getvalue()


def _check_count(width: int, height: int) -> None:
    if width * height > MAX_PIXELS:
        raise ImageError(f"has {width:,} by {height:,} pixels, and the limit is {MAX_PIXELS:,} in all")


def _check_shape(shape: Sequence[int]) -> None:
    height, width = shape[-2:]
    _check_count(width, height)
    if min(width, height) < SMALLEST_SIDE_PX:
        raise ImageError(f"has {width:,} by {height:,} pixels, and each side needs at least {SMALLEST_SIDE_PX}")
    if math.prod(shape[:-2]) != 1:
        raise ImageError(f"is a cube of {math.prod(shape[:-2]):,} planes; save each as an image of its own")


def _open_fits(content: bytes) -> tuple[Header, Any]:
    from astropy.io import fits

    def check_header(start: int) -> None:
        if not _FITS_END.match(content, start, start + MAX_HEADER_BYTES):
            raise ImageError(f"is cut short, or has a header of over {MAX_HEADER_BYTES:,} bytes")

    check_header(0)
    units = fits.open(io.BytesIO(content), lazy_load_hdus=True, ignore_missing_simple=True)
    for number in range(MAX_EXTENSIONS):
        unit = units[number]
        if unit.is_image and len(unit.shape) >= 2:
            _check_shape(unit.shape)
            needed = unit.fileinfo()["datLoc"] + unit.fileinfo()["datSpan"] - 2879  # the padding may be missing
            if len(content) < needed:
                raise ImageError(f"is cut short: it has {len(content):,} bytes of about {needed:,}")
            return Header(unit.header, units[0].header), lambda unit=unit: unit.data.reshape(unit.shape[-2:])
        end = unit.fileinfo()["datLoc"] + unit.fileinfo()["datSpan"]
        if end >= len(content):
            break
        check_header(end)
    raise ImageError("is a FITS file that holds no image")


def _open_picture(content: bytes) -> tuple[Header, Any]:
    """The keywords are a PNG's texts, or lines of `KEY = value` in a TIFF's description."""
    from PIL import PngImagePlugin, TiffImagePlugin

    # Not through `Image.open`, whose own limit on size would speak before ours.
    is_png = content.startswith(b"\x89PNG")
    picture: Any = (PngImagePlugin.PngImageFile if is_png else TiffImagePlugin.TiffImageFile)(io.BytesIO(content))
    _check_shape(picture.size[::-1])
    if is_png:
        texts = picture.info.items()
    else:
        lines = str(picture.tag_v2.get(TiffImagePlugin.IMAGEDESCRIPTION, "")).splitlines()
        texts = [(key.strip(), value.strip(" '\"")) for key, _, value in (line.partition("=") for line in lines)]

    def load() -> np.ndarray:
        if picture.mode in ("L", "I", "F") or picture.mode.startswith("I;16"):
            return np.asarray(picture)
        return np.asarray(picture.convert("RGB")).mean(axis=2, dtype=np.float32)

    return Header({str(key).upper(): value for key, value in texts}), load

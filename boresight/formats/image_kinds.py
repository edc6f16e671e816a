"""Tells images from other input, without the libraries that read them."""

from contextlib import suppress
from pathlib import Path

from boresight.errors import UserError
from boresight.files.text import FileChunks, peek

FITS_MAGIC = b"SIMPLE  ="
FITS_SUFFIXES = (".fits", ".fit", ".fts", ".fz")
IMAGE_SUFFIXES = (*FITS_SUFFIXES, ".tif", ".tiff", ".png")
MAPPING_FILE = "camera.toml"
"""Says where the headers of the images beside it keep what a frame needs."""

_MAGICS = (FITS_MAGIC, b"\x89PNG\r\n\x1a\n", b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")


def is_image(start: bytes) -> bool:
    return start.startswith(_MAGICS)


def named_as(path: Path, suffixes: tuple[str, ...]) -> bool:
    return path.name.lower().removesuffix(".gz").removesuffix(".z").endswith(suffixes)


def images_in(folder: Path) -> list[Path]:
    """By their names, in subfolders too. Hidden ones are left out."""
    named = (path for path in folder.rglob("*") if named_as(path, IMAGE_SUFFIXES) and path.is_file())
    return sorted(path for path in named if not any(part.startswith(".") for part in path.relative_to(folder).parts))


def holds_image(path: Path) -> bool:
    """By its name, or else by its content. A pipe can be read only once, and is left alone."""
    with suppress(UserError):
        return path.is_file() and (named_as(path, IMAGE_SUFFIXES) or is_image(peek(FileChunks(path, 4096))[0]))
    return False


def mapping_for(image: Path, top: Path) -> Path | None:
    """The nearest, from the image's folder up to `top`."""
    files = (top / folder / MAPPING_FILE for folder in image.relative_to(top).parents)
    return next((file for file in files if file.is_file()), None)

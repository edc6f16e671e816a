"""Tells images from other input, without the libraries that read them."""

from pathlib import Path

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

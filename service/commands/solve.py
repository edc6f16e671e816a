"""`boresight solve`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from boresight.errors import SOME_REJECTED
from service.commands._options import OutFolderOption
from service.commands._terminal import warn


def command(
    images: Annotated[list[Path], typer.Argument(metavar="IMAGE...", help="FITS, TIFF or PNG files, or folders.")],
    out: OutFolderOption,
    field_deg: Annotated[
        float | None, typer.Option("--field-deg", help="The rough width of images whose header does not give it.")
    ] = None,
) -> None:
    """Find where images lie on the sky, and fit their lens.

    Example: boresight solve night/*.tiff --field-deg 11 --out plates
    """
    from boresight.images.run import solve

    rows = solve(images, out, field_deg=field_deg, on_plate=_tell)
    solved = sum(row["solved"] for row in rows)
    print(f"Solved {solved:,} of {len(rows):,}. Results are in {out}; open report.html there.")
    if solved < len(rows):
        raise typer.Exit(SOME_REJECTED)


def _tell(row: dict[str, Any]) -> None:
    if row["solved"]:
        print(f"{row['file']}: {row['stars']:,} stars, residual {row['residual_rms_px']:.3f} px", flush=True)
    else:
        warn(f"{row['file']}: {row['reason']}")

"""Options that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

from boresight.settings import Filter

FolderArgument = Annotated[Path, typer.Argument(metavar="DIR", help="The folder that `process` wrote.")]
OutFolderOption = Annotated[Path, typer.Option("--out", help="The folder for the results.")]
FilterOption = Annotated[Filter, typer.Option("--filter", help="The filter that updates tracks.")]
MaxLatenessOption = Annotated[
    float, typer.Option("--max-lateness-s", min=0, max=3600, help="How far out of order a sensor's frames may arrive.")
]
CatalogOption = Annotated[Path | None, typer.Option("--catalog", help="TLEs or OMMs to name objects from.")]
CameraOption = Annotated[
    Path | None, typer.Option("--camera", help="The mapping by which images are read, in place of their camera.toml.")
]

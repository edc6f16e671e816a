"""`boresight elements`, and the element sets that `export` writes."""

from collections.abc import Callable
from pathlib import Path

from boresight.arrays import Record
from boresight.data.environment import load_environment
from boresight.data.tables import using_tables
from boresight.errors import UserError
from boresight.files.disk import naming_full_disk
from boresight.files.paths import PathLike
from boresight.files.writing import json_lines, refuse_to_replace, write_file
from boresight.formats.rows import Row
from boresight.orbits.filters import ElementFilter
from boresight.orbits.fitting import NoElementsError, fit_elements
from boresight.orbits.listing import Notation, element_rows, element_set_text
from boresight.orbits.numbers import FolderRegister
from boresight.pipeline.written import EVENTS_FILE, FORCES_FILE, TRACKS_FILE, read_tracks

_NOTATIONS: dict[str, Notation] = {".tle": "tle", ".omm": "kvn"}


def elements(
    folder: PathLike,
    out: PathLike | None = None,
    *,
    space_weather: PathLike | None = None,
    earth_orientation: PathLike | None = None,
    leap_seconds: PathLike | None = None,
    on_problem: Callable[[str], None] = lambda line: None,
    **filters: str | None,
) -> list[Row]:
    """The elements of each track that passes the `filters`, which are the fields of `ElementFilter`.

    `out` takes them as FILE.jsonl, or as a catalog of fitted SGP4 elements, FILE.tle or FILE.omm. Each row then has its
    `fit`; a track that SGP4 cannot follow has none, and is told to `on_problem`. Raises `UserError`.
    """
    wanted, suffix = ElementFilter(**filters), Path(out or "").suffix.lower()
    if out and suffix not in (".jsonl", *_NOTATIONS):
        raise UserError(f"{out}: must end in .jsonl, .tle or .omm")
    refuse_to_replace(out, folder, (TRACKS_FILE, FORCES_FILE, EVENTS_FILE))
    with naming_full_disk(out or folder), using_tables(earth_orientation, leap_seconds, space_weather):
        tracks = read_tracks(folder)
        every = element_rows(tracks.rows, tracks.names, load_environment())
        chosen = [(row, record) for row, record in zip(every, tracks.rows, strict=True) if wanted.takes(row)]
        if suffix in _NOTATIONS:
            text = _element_sets(Path(folder), every, chosen, _NOTATIONS[suffix], on_problem).encode()
        else:
            text = json_lines(row for row, _ in chosen)
        if out:
            write_file(out, text)
    return [row for row, _ in chosen]


def fitted_text(folder: Path, track_id: str, notation: Notation, on_note: Callable[[str], None]) -> str:
    """One track's TLE or OMM. `on_note` is told the fit's error. Raises `UserError`."""
    tracks, problems = read_tracks(folder, merged=True), list[str]()
    every = element_rows(tracks.rows, tracks.names, load_environment())
    chosen = [pair for pair in zip(every, tracks.rows, strict=True) if pair[0]["track_id"] == track_id]
    text = _element_sets(folder, every, chosen, notation, problems.append)
    if problems:
        raise UserError(problems[0])
    on_note(chosen[0][0]["fit"]["text"])
    return text


def _element_sets(
    folder: Path,
    every: list[Row],
    chosen: list[tuple[Row, Record]],
    notation: Notation,
    on_problem: Callable[[str], None],
) -> str:
    """It notes each `fit` in its row."""
    register, texts = FolderRegister(folder, {row["object_id"] for row in every}), []
    for row, record in chosen:
        try:
            fit = fit_elements(record, load_environment())
        except NoElementsError as error:
            on_problem(f"track {row['track_id']!r} has no element set: {error}")
        else:
            texts.append(element_set_text(row, fit, notation, register.number_of))
            row["fit"] = fit.errors()
    register.save()
    return "".join(texts)

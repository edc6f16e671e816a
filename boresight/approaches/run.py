"""`boresight conjunctions`: from CDMs, folders of results and catalogs to conjunctions.jsonl."""

import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from boresight.approaches.assessment import Conjunction, assess
from boresight.approaches.cdm import read_cdms
from boresight.approaches.cdm_writer import cdm_text
from boresight.approaches.options import ScreeningOptions
from boresight.approaches.screening import Screening, newest_time
from boresight.arrays import Records
from boresight.data.tables import using_tables, weather_warnings
from boresight.errors import FormatError, UserError
from boresight.files.disk import naming_full_disk
from boresight.files.paths import PathLike, one_or_many, results_folder
from boresight.files.text import read_document
from boresight.files.writing import json_document, json_lines
from boresight.formats.elements import Elements, ElementSet, parse_elements, read_elements
from boresight.pipeline.predict import parse_instant
from boresight.pipeline.written import TRACKS_FILE, read_tracks
from boresight.records import TRACK_ROW
from boresight.wording import counted

CONJUNCTIONS_FILE, SCREENING_FILE, CDM_FOLDER = "conjunctions.jsonl", "screening.json", "cdm"
_CDM = re.compile(rb"(?i)CCSDS_CDM_VERS|<(?:\w+:)?cdm\b|\bTCA\s*+=")


def conjunctions(
    inputs: PathLike | Iterable[PathLike],
    out: PathLike,
    *,
    catalog: PathLike | None = None,
    start: str | datetime | None = None,
    screen_days: float = ScreeningOptions.screen_days,
    screen_within_m: float = ScreeningOptions.screen_within_m,
    hard_body_radius_m: float | None = None,
    space_weather: PathLike | None = None,
    earth_orientation: PathLike | None = None,
    leap_seconds: PathLike | None = None,
    on_problem: Callable[[str], None] = lambda line: None,
    on_note: Callable[[str], None] = lambda line: None,
) -> list[Conjunction]:
    """Assess CDMs, and screen folders of results or catalogs. Returns the rows, which are also written to `out`.

    `on_problem` is told of input that cannot be used, and `on_note` of what was and was not screened. Raises
    `UserError` if none of it can be.
    """
    options = ScreeningOptions(screen_days, screen_within_m, hard_body_radius_m)
    with naming_full_disk(out), using_tables(earth_orientation, leap_seconds, space_weather):
        job = _Job(options, None if start is None else parse_instant(start, "start"), on_problem, on_note)
        listed = job.entries_of(read_elements(catalog)) if catalog else []
        paths, folder = list(_spread_out(one_or_many(inputs))), results_folder(out)
        rows, summaries, faults = [], [], []
        for path in paths:
            try:
                found, summary = job.work(path, listed)
            except UserError as error:
                faults.append(str(error))
            else:
                rows += found
                summaries += [{"input": str(path)} | summary] if summary else []
        if not rows and not summaries:
            raise UserError("\n".join(faults) or "the input holds no CDM, no results and no catalog")
        for fault in faults:
            on_problem(fault)
        _write(folder, rows, summaries)
    return rows


def _spread_out(inputs: list[PathLike]) -> Iterator[Path]:
    """A folder that holds no results stands for its files."""
    for path in map(Path, inputs):
        if not path.exists():
            raise UserError(f"{path}: no such file or folder")
        if path.is_dir() and not (path / TRACKS_FILE).is_file():
            yield from sorted(one for one in path.iterdir() if one.is_file() and not one.name.startswith("."))
        else:
            yield path


@dataclass(frozen=True)
class _Job:
    options: ScreeningOptions
    start_ns: int | None
    on_problem: Callable[[str], None]
    on_note: Callable[[str], None]

    def work(self, path: Path, catalog: list[ElementSet]) -> tuple[list[Conjunction], dict[str, Any] | None]:
        """One input's rows, and the summary of its screening."""
        if path.is_dir():
            tracks = read_tracks(path, self.start_ns)
            if not len(tracks.rows):
                raise UserError(f"{path}: holds no track to screen")
            return self._screen(path, tracks.rows, tracks.names, catalog, newest_time(tracks.rows["time_ns"]))
        if _CDM.search(document := read_document(path), 0, 2**16):
            return self._assess(path, document), None
        try:
            own = self.entries_of(parse_elements(document, str(path)))
        except UserError as error:
            raise UserError(f"{path}: is no CDM, as it lacks CCSDS_CDM_VERS, and no catalog ({error})") from None
        # A few of a catalog's epochs lie days ahead of the rest.
        recent_ns = int(np.quantile([entry.epoch_ns for entry in own], 0.9, method="higher"))
        return self._screen(path, np.zeros(0, TRACK_ROW), {}, own + catalog, recent_ns)

    def entries_of(self, elements: Elements) -> list[ElementSet]:
        for line in elements.skipped:
            self.on_problem(line)
        return elements.history

    def _assess(self, path: Path, document: bytes) -> list[Conjunction]:
        rows, faults, radius_m = [], [], self.options.hard_body_radius_m
        for message in read_cdms(document):
            if isinstance(message, FormatError):
                faults.append(f"{path}:{message}")
            else:
                encounter = replace(message, radius_m=radius_m, radius_source="given") if radius_m else message
                rows.append({"file": str(path)} | assess(encounter))
        if not rows:
            raise UserError("\n".join(faults))
        for fault in faults:
            self.on_problem(fault)
        return rows

    def _screen(
        self, path: Path, rows: Records, names: dict[int, str], catalog: list[ElementSet], newest_ns: int
    ) -> tuple[list[Conjunction], dict[str, Any]]:
        screening = Screening(rows, names, catalog, newest_ns if self.start_ns is None else self.start_ns, self.options)
        encounters = sorted(screening.encounters(), key=lambda encounter: encounter.time_ns)
        summary = screening.summary()
        self.on_note(
            f"{path}: screened {counted(summary['tracks'], 'track')} "
            f"and {counted(summary['catalog_objects'], 'catalog object')} "
            f"from {summary['start']} to {summary['end']}, for passes within {summary['within_m']:,.0f} m"
        )
        for line in summary["left_out"]:
            self.on_note(f"Not screened: {line}")
        for line in weather_warnings(screening.start_ns, screening.end_ns, rows["state"]):
            self.on_note(line)
        return [assess(encounter, screened=True) for encounter in encounters], summary


def _write(folder: Path, rows: list[Conjunction], summaries: list[dict[str, Any]]) -> None:
    for row in rows:
        if row["alert"] and "file" not in row:
            row["cdm"] = f"{CDM_FOLDER}/{row['conjunction_id']}.cdm"
            (folder / CDM_FOLDER).mkdir(exist_ok=True)
            (folder / row["cdm"]).write_text(cdm_text(row), encoding="ascii")
    (folder / CONJUNCTIONS_FILE).write_bytes(json_lines(rows))
    (folder / SCREENING_FILE).write_bytes(json_document({"screenings": summaries}))

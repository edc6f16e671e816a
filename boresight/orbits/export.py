"""From the folder that `process` wrote to CCSDS files and TLEs."""

from collections.abc import Callable, Iterator
from datetime import datetime
from pathlib import Path

import orjson

from boresight.astro.time import format_times, parse_times
from boresight.data.tables import using_tables
from boresight.errors import UserError
from boresight.files.disk import naming_full_disk
from boresight.files.paths import PathLike
from boresight.formats.ccsds.oem_writer import oem_text
from boresight.formats.ccsds.tdm_writer import tdm_text
from boresight.formats.rows import Row

_TRACKS, _SMOOTHED, _SIGHTINGS = "tracks.jsonl", "smoothed.jsonl", "sightings.jsonl"
_WRITTEN_BY = {_TRACKS: "process", _SMOOTHED: "process --smooth", _SIGHTINGS: "process --sightings"}
_OTHER_KINDS = {".tdm": "a TDM holds sightings", ".tle": "a TLE holds one epoch", ".omm": "an OMM holds one epoch"}
_IDS_SHOWN = 8


def export(
    folder: PathLike,
    track: str,
    out: PathLike,
    smoothed: bool = False,
    *,
    predict_to: str | datetime | None = None,
    earth_orientation: PathLike | None = None,
    leap_seconds: PathLike | None = None,
    space_weather: PathLike | None = None,
    on_note: Callable[[str], None] = lambda line: None,
    on_warning: Callable[[str], None] = lambda line: None,
) -> list[Path]:
    """Write an OEM, or the TDM, TLE or OMM that `out` is named as, in XML if it ends in .xml. Returns the files.

    A TDM comes with an OEM of each sensor, since its angles mean nothing without the places they were seen from.
    With `predict_to`, an OEM goes on from the track's newest row to that time. `on_note` is told the error of
    fitted elements, and `on_warning` of a name that says no format.
    """
    with naming_full_disk(out), using_tables(earth_orientation, leap_seconds, space_weather):
        written = _export(Path(folder), track, Path(out), smoothed, predict_to, on_note)
    if _kind_of(Path(out)) not in (".oem", *_OTHER_KINDS) and Path(out).suffix.lower() != ".xml":
        on_warning(f"{out}: this is an OEM, as the name ends in none of .oem, .tdm, .tle and .omm")
    return written


def _kind_of(out: Path) -> str:
    return (out.with_suffix("") if out.suffix.lower() == ".xml" else out).suffix.lower()


def _export(
    folder: Path,
    track: str,
    out: Path,
    smoothed: bool,
    predict_to: str | datetime | None,
    on_note: Callable[[str], None],
) -> list[Path]:
    xml, kind = out.suffix.lower() == ".xml", _kind_of(out)
    stem = out.with_suffix("") if xml else out
    if predict_to is not None and kind in _OTHER_KINDS:
        raise UserError(f"predict_to: {_OTHER_KINDS[kind]}, which cannot be predicted; name an OEM")
    if xml and kind == ".tle":
        raise UserError(f"{out}: a TLE has no XML form; name it .omm.xml")
    try:
        if kind in (".tle", ".omm"):  # the last row is the same, smoothed or not
            from boresight.orbits.run import fitted_text

            track_id = _rows_of(track, folder / _TRACKS)[-1]["track_id"]
            texts = {out: fitted_text(folder, track_id, "tle" if kind == ".tle" else "xml" if xml else "kvn", on_note)}
        elif kind == ".tdm":
            texts = _tdm_files(_rows_of(track, folder / _SIGHTINGS), out, stem.stem, xml)
        else:
            rows = _rows_of(track, folder / (_SMOOTHED if smoothed else _TRACKS))
            predicted = [] if predict_to is None else _predicted(folder, rows[-1]["track_id"], predict_to)
            texts = {out: oem_text(rows, xml, predicted)}
    except (KeyError, TypeError, ValueError, IndexError, ZeroDivisionError) as error:
        raise UserError(f"{folder}: the rows of {track!r} are not as `process` writes them ({error!r})") from error
    out.parent.mkdir(parents=True, exist_ok=True)
    for path, text in texts.items():
        path.write_text(text, encoding="utf-8")
    return list(texts)


def _predicted(folder: Path, track_id: str, until: str | datetime) -> list[Row]:
    # It loads the compiled kernels, which a plain export can do without.
    from boresight.pipeline.predict import predicted_ephemeris

    return predicted_ephemeris(folder, track_id, until)


def _tdm_files(rows: list[Row], out: Path, stem: str, xml: bool) -> dict[Path, str]:
    """Times become true instants, so far as the sensor declared its clock bias."""
    times = parse_times([row["time"] for row in rows]) - [round(row["clock_s"] * 1e9) for row in rows]
    by_sensor: dict[str, list[Row]] = {}
    stamps = format_times(times)
    for index in times.argsort(kind="stable"):
        by_sensor.setdefault(rows[index]["sensor_id"], []).append(rows[index] | {"time": stamps[index]})
    ending = ".oem.xml" if xml else ".oem"
    names = {sensor_id: f"{stem}.sensor-{number}{ending}" for number, sensor_id in enumerate(sorted(by_sensor), 1)}
    texts = {out: tdm_text(by_sensor, names, xml)}
    for sensor_id, name in names.items():
        texts[out.with_name(name)] = oem_text(map(_sensor_state, by_sensor[sensor_id]), xml)
    return texts


def _sensor_state(row: Row) -> Row:
    state = {"time": row["time"], "position_m": row["sensor_position_m"], "velocity_mps": row["sensor_velocity_mps"]}
    return state | {"track_id": row["sensor_id"]}


def _rows_of(track: str, path: Path) -> list[Row]:
    if not path.is_file():
        raise UserError(f"{path}: no such file; `boresight {_WRITTEN_BY[path.name]}` writes it")
    rows = [row for row in _read(path, track) if track in (row.get("track_id"), row.get("object_id"))]
    track_ids = sorted({row["track_id"] for row in rows})
    if not track_ids:
        known = sorted({row["track_id"] for row in _read(path, "")})
        listed = ", ".join(map(repr, known[:_IDS_SHOWN])) + (", ..." if len(known) > _IDS_SHOWN else "")
        raise UserError(f"{path}: has no track {track!r}; its tracks are: {listed or 'none'}")
    if track not in track_ids and len(track_ids) > 1:
        raise UserError(f"{path}: object {track!r} has several tracks; choose one of {', '.join(map(repr, track_ids))}")
    chosen = track if track in track_ids else track_ids[0]
    # A track that was named late has earlier rows with no object_id.
    return [row for row in (rows if chosen == track else _read(path, chosen)) if row["track_id"] == chosen]


def _read(path: Path, mention: str) -> Iterator[Row]:
    """Only the lines that may hold `mention` are parsed."""
    wanted = mention.encode(errors="replace")
    with path.open("rb") as file:
        for number, line in enumerate(file, 1):
            if (wanted in line or b"\\" in line) and line.strip():
                try:
                    yield dict(orjson.loads(line))
                except (ValueError, TypeError) as error:
                    raise UserError(f"{path}:{number}: is not a JSON object") from error

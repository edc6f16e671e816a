"""The whole job over files, without a bus."""

import dataclasses
import itertools
import tempfile
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import orjson

from boresight.arrays import join
from boresight.astro.propagation import POSITION_XYZ
from boresight.batches import Messages, SetAside
from boresight.data.tables import table_warnings, using_tables, weather_warnings
from boresight.errors import UserError
from boresight.files.disk import naming_full_disk
from boresight.files.paths import PathLike, one_or_many, results_folder
from boresight.formats.journal import Note
from boresight.formats.options import FileOptions
from boresight.pipeline.ahead import read_ahead
from boresight.pipeline.chain import Chain, Sighted, Step
from boresight.pipeline.inputs import MessageFiles
from boresight.pipeline.outputs import Outputs
from boresight.pipeline.problems import describe_refusal
from boresight.pipeline.replay import Replay
from boresight.pipeline.spool import DiskCheckpoint
from boresight.pipeline.warm_up import compiling_alongside
from boresight.settings import Filter, Settings

if TYPE_CHECKING:
    from boresight.formats.elements import Elements

# Each track costs a batch a fixed overhead, so batches grow with the number of tracks.
SMALLEST_BATCH, LARGEST_BATCH, BATCH_PER_TRACK = 8192, 131_072, 32
MOST_DETECTIONS = 200_000
MOST_PROBLEMS_KEPT = 1000


@dataclass(frozen=True)
class Run:
    """What `process` did."""

    out: Path
    summary: dict[str, Any]
    """The content of summary.json."""
    problems: list[str]
    """A line for each of the first thousand things that were not used: its place, its field and the cause."""

    def rows(self, name: str = "tracks") -> list[dict[str, Any]]:
        """The rows of a result file: tracks, sensor_tracks, biases, events, tracklets, smoothed or sightings."""
        with (self.out / f"{name}.jsonl").open("rb") as lines:
            return [orjson.loads(line) for line in lines]


def process(
    inputs: PathLike | Iterable[PathLike],
    out: PathLike,
    *,
    filter: str = "ekf",
    max_lateness_s: float = Settings.max_lateness_s,
    catalog: PathLike | None = None,
    camera: PathLike | None = None,
    smooth: bool = False,
    sightings: bool = False,
    earth_orientation: PathLike | None = None,
    leap_seconds: PathLike | None = None,
    space_weather: PathLike | None = None,
    file_options: FileOptions | None = None,
    on_progress: Callable[[float], None] | None = None,
    on_problem: Callable[[str], None] | None = None,
) -> Run:
    """Work files or folders of messages or images into result files in the folder `out`.

    Bad messages are set aside, counted and told to `on_problem`; the rest are used. `on_progress` is told the share of
    the input that has been read. Raises `UserError` if the job cannot be run at all. A service's archive is replayed
    with its own catalogs and settings, but for a `catalog` given here, or a setting that is not at its default.
    """
    if filter not in list(Filter):
        raise UserError(f"filter: {filter!r} is not one of {', '.join(Filter)}")
    if not 0 <= max_lateness_s <= Settings.max_pass_delay_s:
        raise UserError(f"max_lateness_s: {max_lateness_s!r} is not from 0 to {Settings.max_pass_delay_s:g}")
    settings = Settings(Filter(filter), max_lateness_s)
    with naming_full_disk(out), using_tables(earth_orientation, leap_seconds, space_weather):
        paths = one_or_many(inputs)
        return _process(paths, file_options, out, settings, catalog, camera, smooth, sightings, on_progress, on_problem)


def _process(
    paths: list[PathLike],
    file_options: FileOptions | None,
    out: PathLike,
    settings: Settings,
    catalog: PathLike | None,
    camera: PathLike | None,
    smooth: bool,
    sightings: bool,
    on_progress: Callable[[float], None] | None,
    on_problem: Callable[[str], None] | None,
) -> Run:
    files = MessageFiles(paths, Path(camera) if camera else None, file_options)
    replay = Replay(files, settings, has_catalog=bool(catalog))
    problems: list[str] = []
    ends_ns: list[int] = []
    lowest = np.empty((0, 6))

    def complain(line: str) -> None:
        if len(problems) < MOST_PROBLEMS_KEPT:
            problems.append(line)
        if on_problem:
            on_problem(line)

    elements = read_catalog(catalog) if catalog else None
    bad_entries = elements.skipped if elements else []
    folder = results_folder(out)
    # Beside the results, where there is known to be room, and from where a finished file can be renamed into place.
    with tempfile.TemporaryDirectory(prefix=".working-", dir=folder) as scratch, naming_full_disk(folder):
        outputs = Outputs(Path(scratch), smooth, sightings)
        for line in bad_entries:
            complain(line)
        outputs.counts["rejected"] += len(bad_entries)
        with closing(DiskCheckpoint(Path(scratch) / "checkpoint")) as checkpoint, compiling_alongside():
            chain = Chain(settings, elements, checkpoint)
            for step, refused in _steps(files, chain, replay):
                outputs.add(step)
                if len(times_ns := step.results[0].biases["time_ns"]):
                    ends_ns += [times_ns.min(), times_ns.max()]
                states = np.vstack([lowest, step.results[2].tracks["state"]])
                lowest = states[[np.linalg.norm(states[:, POSITION_XYZ], axis=1).argmin()]] if len(states) else states
                outputs.counts.update(refusal.count for refusal in refused)
                refused += [refusal for results in step.results for refusal in results.set_aside]
                for refusal in sorted(refused, key=lambda refusal: refusal.origin):
                    complain(describe_refusal(refusal, files))
                if on_progress:
                    on_progress(files.bytes_read / max(files.total_bytes, 1))
        warnings = table_warnings(min(ends_ns), max(ends_ns)) if ends_ns else []
        warnings += weather_warnings(min(ends_ns), max(ends_ns), lowest) if ends_ns else []
        for note in (*files.notes(), *replay.remarks, *warnings):
            complain(note)
        if not files.count:  # a slip of the path, which must not replace earlier results by empty ones
            raise UserError(f"{', '.join(map(str, paths))}: there are no messages here")
        return Run(folder, outputs.write(folder, dataclasses.asdict(replay.settings), warnings), problems)


def _steps(files: MessageFiles, chain: Chain, replay: Replay) -> Iterator[tuple[Step, list[SetAside]]]:
    """Each batch's results, and what was refused in reading it. Between them it applies an archive's journal."""
    flushed = True

    def sight(note: Note | None) -> Iterator[tuple[Sighted, list[SetAside]]]:
        nonlocal flushed
        for messages, refused, last in _batches(files, chain, note.after if note else None):
            ends_pass = last and (not note or note.flush)
            if not note or len(messages.frames) or messages.others or refused or (ends_pass and not flushed):
                flushed = ends_pass
                replay.prepare(chain)
                yield chain.sight(messages, flushed), refused

    for note in itertools.chain(replay.notes(), [None]):
        for sighted, refused in read_ahead(sight(note)):
            yield chain.track(sighted), refused
        if note:
            replay.apply(note, chain)


def _batches(
    files: MessageFiles, chain: Chain, until: Mapping[str, int] | None
) -> Iterator[tuple[Messages, list[SetAside], bool]]:
    """Each batch of messages, with what was refused among them, and whether the batch is the last."""
    whole, refused = Messages(), list[SetAside]()
    for messages, bad in read_ahead(files.batches(SMALLEST_BATCH, until)):
        messages.frames["first_detection"] += len(whole.detections)
        frames, detections = join([whole.frames, messages.frames]), join([whole.detections, messages.detections])
        whole = Messages(frames, detections, whole.others + messages.others, whole.names | messages.names)
        refused += bad
        size = min(max(SMALLEST_BATCH, BATCH_PER_TRACK * chain.busy_tracks), LARGEST_BATCH)
        if len(whole.frames) + len(refused) + SMALLEST_BATCH // 2 > size or len(whole.detections) > MOST_DETECTIONS:
            yield whole, refused, False
            whole, refused = Messages(), []
    yield whole, refused, True


def read_catalog(path: PathLike) -> "Elements":
    from boresight.formats.elements import read_elements

    if not Path(path).is_file():
        raise UserError(f"{path}: no such catalog file")
    return read_elements(path)

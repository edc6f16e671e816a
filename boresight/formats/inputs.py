"""Files and folders of messages, as one stream."""

import os
import re
import tempfile
import weakref
from bisect import bisect_left
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cache, partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from boresight.batches import Messages, SetAside
from boresight.errors import UserError
from boresight.formats import archive
from boresight.formats.frames import FastOsm
from boresight.formats.ilrs.targets import Targets
from boresight.formats.image_kinds import FITS_SUFFIXES, holds_image, images_in, mapping_for, named_as
from boresight.formats.journal import JOURNAL
from boresight.formats.merging import Run, merge
from boresight.formats.message_file import MessageFile
from boresight.formats.parsing import Item, face_telescopes, gather
from boresight.images import require_libraries
from boresight.messages import Sensor

if TYPE_CHECKING:
    from boresight.images.frames import ImageMessages

SUFFIXES = (
    ".jsonl",
    ".ndjson",
    ".json",
    ".tdm",
    ".kvn",
    ".xml",
    ".npt",
    ".np2",
    ".frd",
    ".fr2",
    ".crd",
    ".cpf",
    archive.SUFFIX,
)
"""Of the files that are taken from a folder, each with or without .gz or .Z. So is any with _cpf_ in its name."""

_NOT_INPUT = {
    *("truth", "summary", "calibration"),
    *("tracks", "sensor_tracks", "biases", "radar_biases", "events", "tracklets", "smoothed", "sightings"),
    *("plates", "forces", "predictions"),
}
_LINE_BITS = 40
_READ_AHEAD_BYTES = 8 * 2**20
_MAX_BATCH_DETECTIONS = 200_000


class MessageFiles:
    """The messages of several files, merged by time, in bounded memory. It can be read through once."""

    def __init__(self, paths: Iterable[str | os.PathLike[str]], camera: str | Path | None = None) -> None:
        """`camera` is the mapping by which images are read, in place of those beside them."""
        found: list[Path] = []
        images: dict[Path, Path | None] = {}
        for path in paths:
            files, mapped = _expand(Path(path), any_picture=bool(camera))
            found, images = found + files, images | mapped
        self._paths, self._images = [*found, *images], _read_images(images, camera) if images else None
        block_bytes = min(max(_READ_AHEAD_BYTES // max(len(found), 1), 2**14), 2**18)
        targets = cache(partial(_targets_of, found))
        self._files = [MessageFile(path, block_bytes, targets) for path in found]
        chains = self._chains()
        self.journal = [self._files[number].path for number in chains.pop(JOURNAL, [])]
        """The files of an archive that hold its settings, catalogs and flushes, in order."""
        self.only_archives = all(isinstance(stream, str) for stream in chains) and not images
        self._streams = {stream: _Stream(self._runs(numbers)) for stream, numbers in chains.items()}
        self._telescopes: set[str] = set()
        self.total_bytes = sum(self._files[number].path.stat().st_size for chain in chains.values() for number in chain)
        """As stored; `bytes_read` rises to it."""
        if self._images:
            self._streams[len(found)] = _Stream(self._image_runs(self._images))
            self.total_bytes += sum(path.stat().st_size for path in images)
        self.count = 0
        """Of the messages read so far, good and bad."""
        # Where each message came from is kept on disk, since a stage may ask long after it was read.
        self._places = tempfile.TemporaryFile()  # noqa: SIM115
        weakref.finalize(self, self._places.close)

    @property
    def bytes_read(self) -> int:
        return sum(file.chunks.bytes_read for file in self._files) + (self._images.bytes_read if self._images else 0)

    @property
    def has_placed_messages(self) -> bool:
        """Whether any that was read comes from an archive that has a journal."""
        return any(file.has_positions for file in self._files)

    def notes(self) -> list[str]:
        """Lines on what the files held besides messages. These are not rejections."""
        notes = [f"{file.path}{note}" for file in self._files for note in file.notes]
        return notes + (self._images.notes() if self._images else [])

    def batches(self, size: int, until: Mapping[str, int] | None = None) -> Iterator[tuple[Messages, list[SetAside]]]:
        """At most `size` messages at a time. Origins count from 0.

        With `until`, the `after` of a journal's note, it ends there, and the next call carries on.
        """
        for items, origins in self.items(size, until):
            yield gather(items, origins)

    def items(self, size: int, until: Mapping[str, int] | None = None) -> Iterator[tuple[list[Item], range]]:
        """The same messages with their origins, before `parsing.gather` checks the values of the frames."""
        waiting: list[Item] = []
        telescopes, detections = self._telescopes, 0
        ends = [None if until is None else until.get(str(stream), 0) for stream in self._streams]
        for run in merge(list(map(_Stream.up_to, self._streams.values(), ends))):
            self._places.seek(0, os.SEEK_END)
            self._places.write(run.places.tobytes())
            telescopes.update(item.sensor_id for item in run.items if type(item) is Sensor and item.site)
            if telescopes:
                face_telescopes(run.items, telescopes.__contains__)
            waiting += run.items
            detections += sum(len(item.detections) for item in run.items if type(item) is FastOsm)
            while len(waiting) >= size or (waiting and detections > _MAX_BATCH_DETECTIONS):
                yield self._numbered(waiting[:size])
                waiting, detections = waiting[size:], 0
        if waiting:
            yield self._numbered(waiting)

    def place(self, origin: int) -> str:
        """The "file:line" of a message that has been read."""
        if not 0 <= origin < self.count:
            return "input"
        self._places.seek(8 * origin)
        number, line = divmod(int(np.frombuffer(self._places.read(8), np.int64)[0]), 1 << _LINE_BITS)
        return f"{self._paths[number]}:{line}" if number < len(self._files) else str(self._paths[number])

    def _numbered(self, items: list[Item]) -> tuple[list[Item], range]:
        self.count += len(items)
        return items, range(self.count - len(items), self.count)

    def _chains(self) -> dict[str | int, list[int]]:
        """The files of one archived stream are read one after another, so that they replay in order of arrival."""
        chains: dict[str | int, list[int]] = {}
        for number, file in enumerate(self._files):
            stream = file.archive_stream()
            chains.setdefault(number if stream is None else stream, []).append(number)
        return {
            name: sorted(chain, key=lambda number: _natural(self._files[number].path)) for name, chain in chains.items()
        }

    def _runs(self, numbers: list[int]) -> Iterator[tuple[Run, Sequence[int]]]:
        for number in numbers:
            for lines, items, positions in self._files[number].blocks():
                yield Run(items, np.array(lines, np.int64) + (number << _LINE_BITS)), positions

    def _image_runs(self, images: "ImageMessages") -> Iterator[tuple[Run, Sequence[int]]]:
        numbers = {path: number for number, path in enumerate(self._paths)}
        for path, items in images:
            if items:
                yield Run(items, np.full(len(items), numbers[path] << _LINE_BITS)), ()


class _Stream:
    """A file, or the files of one archived stream, whose reading can stop at a position and go on later."""

    def __init__(self, runs: Iterator[tuple[Run, Sequence[int]]]) -> None:
        self._runs = runs
        self._rest: tuple[Run, Sequence[int]] | None = None

    def up_to(self, end: int | None) -> Iterator[Run]:
        while end != 0 and (found := self._rest or next(self._runs, None)):
            (run, positions), self._rest = found, None
            count = len(positions) if end is None else bisect_left(positions, end)
            if count == len(positions):
                yield run
                continue
            self._rest = Run(run.items[count:], run.places[count:]), positions[count:]
            if count:
                yield Run(run.items[:count], run.places[:count])
            return


def _targets_of(paths: list[Path]) -> Targets:
    targets = Targets()
    for path in paths:
        targets.learn(MessageFile(path, 0).ilrs_lines())
    return targets


def _read_images(images: dict[Path, Path | None], camera: str | Path | None) -> "ImageMessages":
    require_libraries()
    from boresight.images.frames import ImageMessages

    return ImageMessages(images, camera)


def _expand(path: Path, any_picture: bool) -> tuple[list[Path], dict[Path, Path | None]]:
    """The files of messages, and the images with the mapping beside each."""
    if not path.exists():
        raise UserError(f"{path}: no such file or folder")
    if not path.is_dir():
        return ([], {path: mapping_for(path, path.parent)}) if holds_image(path) else ([path], {})
    found = sorted(
        (file for file in path.rglob("*") if _is_input(file.relative_to(path)) and file.is_file()), key=_natural
    )
    images = {image: mapping_for(image, path) for image in images_in(path)}
    # Beside other input, a PNG or TIFF with no mapping is more likely a plot than a frame.
    wanted = {image: mapping for image, mapping in images.items() if mapping or named_as(image, FITS_SUFFIXES)}
    images = wanted if (found or wanted) and not any_picture else images
    if not (found or images):
        raise UserError(
            f"{path}: this folder holds no files of messages ({', '.join(SUFFIXES)}, plain or .gz) and no images"
        )
    return found, images


def _is_input(path: Path) -> bool:
    stem, suffix = os.path.splitext(path.name.lower().removesuffix(".gz").removesuffix(".z"))
    known = suffix in SUFFIXES or "_cpf_" in stem
    return known and stem not in _NOT_INPUT and not any(part.startswith(".") for part in path.parts)


def _natural(path: Path) -> list[int | str]:
    """Sorts 9 before 10."""
    return [int(part) if index % 2 else part for index, part in enumerate(re.split(r"([0-9]+)", str(path)))]

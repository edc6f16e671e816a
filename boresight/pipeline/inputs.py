"""Files and folders of messages, as one stream."""

import os
import tempfile
import threading
import weakref
from bisect import bisect_left
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from boresight.batches import Messages, SetAside
from boresight.formats.file_kinds import FileKind
from boresight.formats.folders import OF_OBSERVERS, expand, natural_order
from boresight.formats.frames import FastOsm
from boresight.formats.ilrs.targets import Targets
from boresight.formats.journal import JOURNAL
from boresight.formats.merging import Run, merge
from boresight.formats.message_file import MessageFile, ReaderContext
from boresight.formats.observer_orbits import ObserverOrbits
from boresight.formats.options import FileOptions
from boresight.formats.parsing import Item, face_telescopes, gather
from boresight.images import require_libraries
from boresight.messages import Sensor

if TYPE_CHECKING:
    from boresight.images.frames import ImageMessages

_LINE_BITS = 40
_READ_AHEAD_BYTES = 8 * 2**20
_MAX_BATCH_DETECTIONS = 200_000


class MessageFiles:
    """The messages of several files, merged by time, in bounded memory. It can be read through once."""

    def __init__(
        self,
        paths: Iterable[str | os.PathLike[str]],
        camera: str | Path | None = None,
        options: FileOptions | None = None,
    ) -> None:
        """`camera` is the mapping by which images are read, in place of those beside them."""
        self._remarks: list[str] = []
        self._observers = ObserverOrbits(self._remarks.append)
        context = ReaderContext(
            options or FileOptions(), cache(self._targets), cache(self._sensors), self._observers.add
        )
        found: list[Path] = []
        images: dict[Path, Path | None] = {}
        for path in paths:
            files, mapped = expand(Path(path), bool(camera), context, self._remarks.append)
            found, images = found + files, images | mapped
        self._images = _read_images(images, camera) if images else None
        block_bytes = min(max(_READ_AHEAD_BYTES // max(len(found), 1), 2**14), 2**18)
        self._files = [MessageFile(path, block_bytes, context) for path in found]
        self._ephemerides = self._take_ephemerides()
        self._paths = [*(file.path for file in self._files), *images]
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
        self._places_turn = threading.Lock()  # one thread may read ahead while another asks for a place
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
        idle = [path for path in self._ephemerides if path.resolve() not in self._observers.used]
        unused = [f"{path}: is the ephemeris of no sensor here. An object's is given with --reference" for path in idle]
        notes = [*(f"{file.path}{note}" for file in self._files for note in file.notes), *self._remarks, *unused]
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
            with self._places_turn:
                self._places.seek(0, os.SEEK_END)
                self._places.write(run.places.tobytes())
            telescopes.update(item.sensor_id for item in run.items if type(item) is Sensor and item.kind != "camera")
            if telescopes:
                face_telescopes(run.items, telescopes.__contains__)
            self._observers.place(run.items)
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
        with self._places_turn:
            self._places.seek(8 * origin)
            number, line = divmod(int(np.frombuffer(self._places.read(8), np.int64)[0]), 1 << _LINE_BITS)
        return f"{self._paths[number]}:{line}" if number < len(self._files) else str(self._paths[number])

    def _take_ephemerides(self) -> list[Path]:
        """OEMs hold no messages, but say where the sensors of other files were."""
        if not any(file.kind in OF_OBSERVERS for file in self._files):
            return []
        paths = [file.path for file in self._files if file.kind == FileKind.OEM]
        self._files = [file for file in self._files if file.kind != FileKind.OEM]
        for path in paths:
            self._observers.add(path)
        return paths

    def _targets(self) -> Targets:
        targets = Targets()
        for file in self._files:
            targets.learn(file.ilrs_lines())
        return targets

    def _sensors(self) -> set[str]:
        return {one.sensor_id for file in self._files for one in file.opening_sensors() if one.kind != "camera"}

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
            name: sorted(chain, key=lambda number: natural_order(self._files[number].path))
            for name, chain in chains.items()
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


def _read_images(images: dict[Path, Path | None], camera: str | Path | None) -> "ImageMessages":
    require_libraries()
    from boresight.images.frames import ImageMessages

    return ImageMessages(images, camera)

"""What a `Reader` returns."""

import base64
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import msgpack

from boresight.arrays import Records
from boresight.errors import UserError


@dataclass(frozen=True)
class Rows:
    records: Records
    """`TRACK_ROW` or `BIAS_ROW`."""
    names: dict[int, str]
    """The id of every key in them."""


class Report(Mapping[str, Any]):
    """A sensor's `description`, `health`, newest `frame` and when it was `heard`. Most are replaced unread."""

    def __init__(self, packed: bytes) -> None:
        self.packed = packed

    @cached_property
    def _parts(self) -> dict[str, Any]:
        return msgpack.unpackb(self.packed, strict_map_key=False)

    def __getitem__(self, name: str) -> Any:
        return self._parts[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._parts)

    def __len__(self) -> int:
        return len(self._parts)


@dataclass(frozen=True)
class Changes:
    """What changed after some version. A change may come twice, but none is missed."""

    version: str
    """Pass this to the next call."""
    tracks: Records
    """The newest fused `TRACK_ROW` of each track that changed."""
    removed: list[int]
    """The keys of tracks that no longer have a row, or that an order has ended."""
    sensors: dict[str, Report]
    """Of each sensor that changed."""
    biases: Records
    """The newest `BIAS_ROW` of those of them that have one, with the objects' estimates folded in."""
    events: list[dict[str, Any]]
    """Those stored since, oldest first."""
    names: dict[int, str]
    """The id of every key above."""


@dataclass(frozen=True)
class Status:
    backlog: int
    """Messages not yet processed, and sightings on their way between stages."""
    counts: dict[str, int]
    """`frames`, `duplicates`, `late`, `rejected` and `stars`."""
    calibrated: int
    """`frames`, with those that the track stage has since moved to another count. It never falls."""
    lag_s: float
    """How long the oldest message not yet processed has waited, to the second."""
    newest_time_ns: int | None
    """The data time of the newest frame that was processed."""
    tracks: int
    sensors: int
    history_bytes: int
    workers: dict[str, dict[str, Any]]
    """Each live worker's `pid`, `ready`, `partitions`, `memory_mb` and `disk_fault`, by name."""
    partition_backlogs: dict[str, int]
    partition_cpu_s: dict[str, float]


class BadCursor(UserError):
    """The text is not a version of the data as it now stands, which may have been wiped or restored."""

    def __init__(self) -> None:
        super().__init__("this is not a cursor that the service gave out for its present data: start again without it")


def encode_version(numbers: list[int]) -> str:
    return base64.urlsafe_b64encode(msgpack.packb(numbers)).decode().rstrip("=")


def decode_version(text: str, count: int) -> list[int]:
    try:
        numbers = msgpack.unpackb(base64.urlsafe_b64decode(text + "=="))
    except (ValueError, TypeError):
        raise BadCursor from None
    if not isinstance(numbers, list) or len(numbers) != count or any(type(number) is not int for number in numbers):
        raise BadCursor
    return numbers

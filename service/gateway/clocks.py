"""What time it is in the data, and which sensors have fallen silent."""

from collections.abc import Iterable
from datetime import UTC, datetime
from statistics import median_low
from typing import Any, NamedTuple

import msgspec

from boresight.astro.time import format_time
from boresight.records import SECOND_NS
from workers.bus.hearing import BREAK_NS
from workers.bus.views import Report

_LATELY_S = 600.0


class _HeardOnly(msgspec.Struct):
    heard: dict[str, Any] = {}


_read_heard = msgspec.msgpack.Decoder(_HeardOnly).decode


class Heard(NamedTuple):
    unix_s: float | None
    """When its newest frame was processed, or else its description. Format 1 did not keep this."""
    from_ns: int | None
    to_ns: int | None
    """The stamps at the ends of its latest unbroken run of frames."""

    @classmethod
    def of(cls, report: Report) -> "Heard":
        heard = _read_heard(report.packed).heard
        if "to_ns" in heard:
            return cls(heard["unix_s"], heard["from_ns"], heard["to_ns"])
        newest_ns = (report.get("frame") or {}).get("time_ns")
        return cls(heard.get("unix_s"), newest_ns, newest_ns)

    def is_silent(self, now_ns: int, unix_s: float, after_s: float) -> bool:
        """By the other sensors' stamps, or by the wall clock, which goes on when all of them stop."""
        by_stamps = self.to_ns is not None and now_ns - self.to_ns > after_s * SECOND_NS
        return by_stamps or (self.unix_s is not None and unix_s - self.unix_s > after_s)

    @property
    def since(self) -> str:
        return format_time(self.to_ns) if self.to_ns is not None else wall_time(self.unix_s or 0)


def data_clock(sensors: Iterable[Heard]) -> int | None:
    """The newest stamp that can be believed, so that one sensor's wrong date ages nothing of the others'.

    It starts from the median of the sensors heard lately. A run of frames that was under way by then carries it on.
    """
    runs = [(one.from_ns, one.to_ns, one.unix_s or 0.0) for one in sensors if one.from_ns and one.to_ns]
    if not runs:
        return None
    last_heard_s = max(unix_s for _, _, unix_s in runs)
    now_ns = median_low(to_ns for _, to_ns, unix_s in runs if last_heard_s - unix_s <= _LATELY_S)
    for from_ns, to_ns, _ in sorted(runs):
        if from_ns <= now_ns + BREAK_NS:
            now_ns = max(now_ns, to_ns)
    return now_ns


def wall_time(unix_s: float) -> str:
    return datetime.fromtimestamp(unix_s, UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")

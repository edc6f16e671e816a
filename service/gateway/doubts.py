"""Which tracks rest on a sensor that has a finding of a mistake."""

import time

from boresight.findings import doubts_of
from workers.bus.reader import Reader

Doubts = dict[int, list[dict[str, str]]]
"""By the track's key: each such sensor, and the finding's code."""

_MANY_FINDINGS, _REST_S = 50, 5.0


class DoubtFollower:
    def __init__(self, reader: Reader) -> None:
        self._reader, self._version, self._due_at = reader, "", 0.0
        self._doubts: Doubts = {}

    def at(self, version: str) -> Doubts:
        """Where findings are many, the answer may be a few seconds old."""
        if version != self._version and time.monotonic() >= self._due_at:
            findings, count = self._reader.findings()
            doubts: Doubts = {}
            for doubt in doubts_of(findings.values()):
                for track in self._reader.tracks_seen_by(doubt["sensor_id"]):
                    doubts.setdefault(track, []).append(doubt)
            self._doubts, self._version = doubts, version
            self._due_at = time.monotonic() + _REST_S * (count > _MANY_FINDINGS)
        return self._doubts

"""Turns a batch's results into the operations of a commit."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import msgpack
import msgspec
import numpy as np

from boresight.arrays import Records
from boresight.batches import Results
from boresight.findings import Findings
from boresight.orders import merged_away
from boresight.records import BIAS_ESTIMATE, NO_KEY, SECOND_NS, TRACK_ROW, key_of
from workers.bus.connection import Command
from workers.bus.layout import key
from workers.bus.lease import hash_writes, in_pieces
from workers.bus.names import note_objects
from workers.bus.series import CHUNK_ROWS, LATEST_NS, shape, stamp
from workers.bus.set_aside import list_set_aside

EVENTS_KEPT = 2000
"""By each partition."""
TRACKLETS_KEPT = FINDINGS_KEPT = 10_000
MERGES_KEPT = 100_000

_pack_report = msgspec.msgpack.Encoder(enc_hook=lambda number: number.tolist()).encode


def store(partition: str, results: Results, retention_s: float, max_tracks: int) -> Iterator[Command]:
    retention_ns = round(retention_s * SECOND_NS)
    yield from hash_writes(key(partition, "names"), results.names)
    yield from _tracks(partition, results, retention_ns, max_tracks)
    yield from _bias_estimates(partition, results.bias_estimates, retention_ns)
    yield from _sensors(partition, results, retention_ns)
    yield from list_events(results)
    if merged := sorted(merged_away(results.events)):  # such a track's last row may outlast its event
        yield from hash_writes(key(partition, "merged"), dict.fromkeys(merged, b""))
        yield from in_pieces(("touch", "merge_order"), merged)
        yield "keep_newest", "merged", "merge_order", MERGES_KEPT
    if results.tracklets:
        tracklets = {tracklet["tracklet_id"]: _plain(tracklet) for tracklet in results.tracklets}
        yield from hash_writes(key(partition, "tracklets"), tracklets)
        yield from in_pieces(("touch", "tracklet_order"), list(tracklets))
        yield "keep_newest", "tracklets", "tracklet_order", TRACKLETS_KEPT
    yield from _findings(partition, results.findings)
    yield from list_set_aside(partition, results.set_aside)
    for name, increase in results.counts.items():
        if increase:
            yield "HINCRBY", key(partition, "state"), f"count:{name}", int(increase)


class _Run:
    """The rows of one history, in time order."""

    def __init__(self, rows: memoryview, times: list[int]) -> None:
        self.rows, self.times, self.size = rows, times, len(rows) // len(times)

    @property
    def last(self) -> bytes:
        return bytes(self.rows[-self.size :])

    def appended(self, series: str, retention_ns: int) -> Iterator[Command]:
        for start in range(0, len(self.times), CHUNK_ROWS):
            end = min(start + CHUNK_ROWS, len(self.times))
            chunk = stamp(self.times[end - 1]) + self.rows[start * self.size : end * self.size]
            yield "append", series, stamp(self.times[end - 1] - retention_ns), chunk


def _runs(rows: Records, first: str, second: str) -> Iterator[tuple[int, int, _Run]]:
    """The rows grouped by two of their keys."""
    if not len(rows):
        return
    order = np.lexsort((rows["time_ns"], rows[second], rows[first]))
    size = rows.dtype.itemsize
    # Plain bytes are reordered many times faster than records are.
    data = np.ascontiguousarray(rows).view(np.uint8).reshape(-1, size).take(order, axis=0).ravel().data
    firsts, seconds, times = rows[first][order], rows[second][order], rows["time_ns"][order].tolist()
    ends = (np.flatnonzero((firsts[1:] != firsts[:-1]) | (seconds[1:] != seconds[:-1])) + 1).tolist()
    for start, end in zip([0, *ends], [*ends, len(rows)], strict=True):
        yield int(firsts[start]), int(seconds[start]), _Run(data[start * size : end * size], times[start:end])


def _tracks(partition: str, results: Results, retention_ns: int, max_tracks: int) -> Iterator[Command]:
    for track, time_ns in results.revisions.items():
        yield "revise", int(track), stamp(int(time_ns)), *shape(TRACK_ROW), *shape(BIAS_ESTIMATE)
    newest = {}
    for rows in (results.tracks, results.sensor_tracks):
        yield from note_objects(partition, rows)
        for track, sensor, run in _runs(rows, "track", "sensor"):
            yield from run.appended(key(partition, "rows", track, sensor), retention_ns)
            if sensor == NO_KEY:
                newest[track] = run.last
            else:
                yield "link", track, sensor
    for track in results.revisions.keys() - newest.keys():
        yield "fall_back", int(track), TRACK_ROW.itemsize
    if newest:
        yield from hash_writes(key(partition, "newest"), newest)
        yield from in_pieces(("touch", "changed"), list(newest))
        yield "keep_tracks", max_tracks


def _bias_estimates(partition: str, bias_estimates: Records, retention_ns: int) -> Iterator[Command]:
    for sensor, track, run in _runs(
        bias_estimates.compress(~np.isnan(bias_estimates["clock_sigma"])), "sensor", "track"
    ):
        series, opined = key(partition, "opinions", sensor, track), key(partition, "opined", sensor)
        yield "SADD", key(partition, "opines", track), sensor
        yield from run.appended(series, retention_ns)
        yield "ZADD", opined, run.times[-1] // SECOND_NS, track
        yield "ZREMRANGEBYSCORE", opined, "-inf", f"({(run.times[-1] - retention_ns) // SECOND_NS}"


def _sensors(partition: str, results: Results, retention_ns: int) -> Iterator[Command]:
    newest = {}
    for sensor, _, run in _runs(results.biases, "sensor", "sensor"):
        yield from run.appended(key(partition, "biases", sensor), retention_ns)
        newest[sensor] = run.last
    records = {key_of(sensor_id): _pack_report(record) for sensor_id, record in results.sensors.items()}
    yield from hash_writes(key(partition, "newest"), newest)
    yield from hash_writes(key(partition, "sensors"), records)
    yield from hash_writes(key(partition, "names"), {key_of(sensor_id): sensor_id for sensor_id in results.sensors})
    yield from in_pieces(("touch", "changed"), list(newest.keys() | records.keys()))


def _findings(partition: str, findings: Findings) -> Iterator[Command]:
    withdrawn = [name for name, found in findings.items() if not found]
    yield from in_pieces(("HDEL", key(partition, "findings")), withdrawn)
    yield from in_pieces(("ZREM", key(partition, "finding_order")), withdrawn)
    if standing := {name: _plain(found) for name, found in findings.items() if found}:
        yield from hash_writes(key(partition, "findings"), standing)
        yield from in_pieces(("touch", "finding_order"), list(standing))
        yield "keep_newest", "findings", "finding_order", FINDINGS_KEPT


def list_events(results: Results) -> Iterator[Command]:
    by_track = defaultdict(list)
    for event in results.events:
        track = key_of(event["track_id"]) if event.get("revisable") else NO_KEY
        by_track[track].append(stamp(track) + stamp(int(event["time_ns"])) + _plain(event))
    for track, time_ns in results.revisions.items():
        prefix, again = stamp(int(track)), by_track.get(track, [])[-EVENTS_KEPT:]
        yield "withdraw_events", prefix + stamp(int(time_ns)), prefix + stamp(LATEST_NS + 1), *again
    for events in by_track.values():
        for stored in events:
            yield "list_event", stored
    if by_track:
        yield "keep_events", EVENTS_KEPT


def _plain(value: dict[str, Any]) -> bytes:
    return msgpack.packb(value, default=lambda number: number.tolist())

"""Reads results from the bus."""

from collections.abc import Iterable
from typing import Any

import msgpack
import numpy as np

from boresight.arrays import Records
from boresight.batches import COUNTS
from boresight.bias.estimates import refine, window_ns
from boresight.orders import merged_away, new_names, renamed
from boresight.records import BIAS_ESTIMATE, BIAS_ROW, NO_KEY, SECOND_NS, SENSOR_STATES, TRACK_ROW, key_of
from workers.bus.amendments import amended_since, read_amendments
from workers.bus.connection import Bus, Unavailable
from workers.bus.entries import read_after
from workers.bus.layout import ASSOCIATE, META, ROUTER, key
from workers.bus.membership import read_membership
from workers.bus.scripts import script
from workers.bus.series import EARLIEST_NS, LATEST_NS, as_records, select
from workers.bus.views import BadCursor, Changes, Report, Rows, Status, decode_version, encode_version

EVENT_PREFIX_BYTES = 16
_NAMES_CACHED = 500_000
_ALL_ROWS = 10**9
_IDENTITY = ("HGET", META, "identity")


class Reader:
    """Safe to share among threads. Every method may raise `Unavailable`.

    An unknown id gives no rows. Time ranges include both ends.
    """

    def __init__(self, bus: Bus) -> None:
        self._any_format = bus
        self._names: dict[int, str] = {}

    @property
    def _bus(self) -> Bus:
        if self._any_format.is_upgrading():
            raise Unavailable("the stored data is of format 1, until a worker has upgraded it", 5, "upgrading")
        return self._any_format

    @property
    def connections(self) -> int:
        """When this changes, what was read before may have been undone by a failover."""
        return self._any_format.connections

    def version(self) -> str:
        """A URL-safe token that changes whenever a result does, and outlasts restarts. One round trip."""
        versions = [("HGET", key(name, "state"), "version") for name in self._bus.layout.with_results]
        replies = self._bus.run([_IDENTITY, *versions])
        return encode_version([int(reply or 0) for reply in replies])

    def changes(self, since: str | None = None) -> Changes:
        """The newest state of all that changed after the version `since`, or of everything. May raise `BadCursor`."""
        layout, partitions = self._bus.layout, self._bus.layout.with_results
        known, *versions = decode_version(since, len(partitions) + 1) if since else [0] * (len(partitions) + 1)
        parts = ("state", "changed", "newest", "sensors", "events", "removed")
        commands = [
            script("changes", [key(partition, part) for part in parts], [version])
            for partition, version in zip(partitions, versions, strict=True)
        ]
        amendments = amended_since(versions[partitions.index(ASSOCIATE)])
        stored_identity, *replies, amended = self._bus.run([_IDENTITY, *commands, amendments])
        identity, now = int(stored_identity or 0), [int(reply[0]) for reply in replies]
        if since and (identity != known or any(old > new for old, new in zip(versions, now, strict=True))):
            raise BadCursor
        tracks, listed, biases, events = list[bytes](), [], [], []
        sensors: dict[str, Report] = {}
        names: dict[int, str] = {}
        for partition, (_, stored_events, *changed) in zip(partitions, replies, strict=True):
            events += stored_events
            subjects, rows, reports = [int(subject) for subject in changed[::3]], changed[1::3], changed[2::3]
            if partition in layout.track:
                own = {track for track in map(int, amended) if layout.of_track(track) == partition}
                if more := sorted(own - set(subjects)):
                    subjects, rows = subjects + more, rows + self._bus.call("HMGET", key(partition, "newest"), *more)
                tracks += filter(None, rows)
                listed += subjects
                names |= self._named(partition, {*subjects, *_keys_in(as_records([*filter(None, rows)], TRACK_ROW))})
            else:
                names |= self._named(partition, subjects)
                biases += rows
                sensors |= {names[one]: Report(data) for one, data in zip(subjects, reports, strict=True) if data}
        newest = self._amended(Rows(as_records(tracks, TRACK_ROW), names), listed=True)
        return Changes(
            version=encode_version([identity, *now]),
            tracks=newest.records,
            removed=sorted(set(listed).difference(newest.records["track"].tolist())),
            sensors=sensors,
            biases=self._refined(as_records(biases, BIAS_ROW)),
            events=_in_order(events),
            names=newest.names,
        )

    def track(self, track_id: str) -> Rows:
        """The newest fused row."""
        track = key_of(track_id)
        partition = self._bus.layout.of_track(track)
        row = self._bus.call("HGET", key(partition, "newest"), track)
        return self._track_rows(partition, as_records([row or b""], TRACK_ROW))

    def sensor_tracks(self, track_id: str) -> Rows:
        """The newest row of each sensor's own track, by sensor id."""
        track = key_of(track_id)
        partition = self._bus.layout.of_track(track)
        sensors = self._bus.call("SMEMBERS", key(partition, "seen_by", track))
        series = [key(partition, "rows", track, int(sensor)) for sensor in sensors]
        newest = self._bus.run([select("last", name, TRACK_ROW, EARLIEST_NS, LATEST_NS, 1) for name in series])
        rows = self._track_rows(partition, as_records([row for reply in newest for row in reply], TRACK_ROW))
        return Rows(rows.records[np.argsort([rows.names[one] for one in rows.records["sensor"].tolist()])], rows.names)

    def tracks_seen_by(self, sensor_id: str) -> set[int]:
        """The keys of the tracks of which this sensor has an own track."""
        replies = self._bus.run([("SMEMBERS", key(name, "sees", key_of(sensor_id))) for name in self._bus.layout.track])
        return {int(track) for reply in replies for track in reply}

    def track_history(
        self,
        track_id: str,
        sensor_id: str | None = None,
        start_ns: int | None = None,
        end_ns: int | None = None,
        limit: int = 1000,
        thin: bool = False,
    ) -> Rows:
        """The first `limit` fused rows, or those of one sensor's own track, oldest first. No two have the same time.

        With `thin`, at most `limit` rows spread over the whole range, its first and last among them.
        """
        track = key_of(track_id)
        partition = self._bus.layout.of_track(track)
        series = key(partition, "rows", track, NO_KEY if sensor_id is None else key_of(sensor_id))
        return self._track_rows(partition, self._history(series, TRACK_ROW, start_ns, end_ns, limit, thin))

    def bias_history(
        self,
        sensor_id: str,
        start_ns: int | None = None,
        end_ns: int | None = None,
        limit: int = 1000,
        thin: bool = False,
    ) -> Rows:
        """As `track_history`, with the objects' estimates folded in."""
        sensor = key_of(sensor_id)
        series = key(self._bus.layout.of_sensor(sensor_id), "biases", sensor)
        return Rows(self._refined(self._history(series, BIAS_ROW, start_ns, end_ns, limit, thin)), {sensor: sensor_id})

    def events(self, newest: int | None = None) -> list[dict[str, Any]]:
        """All that are kept, oldest first; or only the `newest` that each partition stored."""
        replies = self._bus.run(
            [("ZRANGE", key(name, "events"), -(newest or 0), -1) for name in self._bus.layout.with_results]
        )
        return _in_order([event for reply in replies for event in reply])

    def merged_away(self) -> set[str]:
        """The tracks that association merged into others. Data from format 1 has only their events."""
        track_ids, events = self._bus.run(
            [("ZRANGE", key(ASSOCIATE, part), 0, -1) for part in ("merge_order", "events")]
        )
        return {track_id.decode() for track_id in track_ids} | merged_away(_in_order(events))

    def tracklets(self) -> list[dict[str, Any]]:
        """All that are kept, by `tracklet_id`."""
        stored = self._bus.call("HGETALL", key(ASSOCIATE, "tracklets"))
        return [_unpack(stored[name]) for name in sorted(stored)]

    def findings(self, newest: int | None = None) -> tuple[dict[str, dict[str, Any]], int]:
        """Those that stand, in order of their keys, or only the `newest` of each partition; and how many there are."""
        partitions = self._bus.layout.with_results
        orders = [key(name, "finding_order") for name in partitions]
        replies = self._bus.run([
            *(("ZRANGE", order, -(newest or 0), -1) for order in orders), *(("ZCARD", order) for order in orders)
        ])  # fmt: skip
        listed = {partition: names for partition, names in zip(partitions, replies, strict=False) if names}
        values = self._bus.run([("HMGET", key(partition, "findings"), *names) for partition, names in listed.items()])
        found = dict(
            pair for names, data in zip(listed.values(), values, strict=True) for pair in zip(names, data, strict=True)
        )
        standing = {name.decode(): _unpack(data) for name, data in sorted(found.items()) if data}
        return standing, len(standing) + sum(replies[len(partitions) :]) - sum(map(len, listed.values()))

    def set_aside(self, limit: int = 1000) -> list[dict[str, Any]]:
        """The newest messages that were not used, newest first.

        Each has `count` ("late" or "rejected"), `field`, `reason`, `sensor_id` and `time_ns` (either may be None),
        and `unix_time_s`, when it was set aside.
        """
        streams = [key(name, "set_aside") for name in self._bus.layout.all]
        replies = self._bus.run([("XREVRANGE", stream, "+", "-", "COUNT", limit) for stream in streams])
        found = [(tuple(map(int, name.split(b"-"))), fields[b"data"]) for reply in replies for name, fields in reply]
        found.sort(reverse=True)
        listed = [_unpack(data) | {"unix_time_s": when[0] / 1000} for when, data in found[:limit]]
        return [{name: value for name, value in one.items() if name != "origin"} for one in listed]

    def status(self) -> Status:
        snapshot, layout = self._bus.snapshot(), self._bus.layout
        behind = [name for name in layout.calibrate if snapshot.unprocessed(name)]
        (now_s, _), *replies = self._bus.run([
            ("EVAL", "return redis.call('TIME')", 1, key(ROUTER, "state")),
            *(("HLEN", key(name, "sensors")) for name in layout.calibrate),
            *(("HLEN", key(name, "newest")) for name in layout.track),
            *(read_after(key(name, "input"), snapshot.states[name]["worked"], 1) for name in behind),
        ])  # fmt: skip
        waits = [int(now_s) - int(fields[b"accepted"]) for reply in replies[2 * layout.count :] for _, fields in reply]
        times = [state["newest_time"] for state in snapshot.states.values() if "newest_time" in state]
        return Status(
            backlog=snapshot.backlog(),
            counts={name: snapshot.total(f"count:{name}") for name in (*COUNTS, "stars")},
            calibrated=sum(snapshot.states[name]["count:frames"] for name in layout.calibrate),
            lag_s=float(max([0, *waits])),
            newest_time_ns=max(times, default=None),
            tracks=sum(replies[layout.count : 2 * layout.count]),
            sensors=sum(replies[: layout.count]),
            history_bytes=snapshot.total("history_bytes"),
            workers=read_membership(self._bus).workers,
            partition_backlogs={name: snapshot.waiting(name) for name in layout.all},
            partition_cpu_s={name: state["cpu_us"] / 1e6 for name, state in snapshot.states.items() if name != ROUTER},
        )

    def _history(
        self, series: str, dtype: np.dtype, start_ns: int | None, end_ns: int | None, limit: int, thin: bool
    ) -> Records:
        span = EARLIEST_NS if start_ns is None else start_ns, LATEST_NS if end_ns is None else end_ns
        return as_records(self._bus.call(*select("spread" if thin else "first", series, dtype, *span, limit)), dtype)

    def _refined(self, biases: Records) -> Records:
        """Bias rows, with the estimates of all tracks folded into those that can have any."""
        refinable = (biases["state"] == SENSOR_STATES.index("starless")) | (biases["clock_sigma"] > 0)
        for sensor in np.unique(biases["sensor"][refinable]).tolist():
            mine = biases["sensor"] == sensor
            times = biases["time_ns"][mine]
            bias_estimates = self._bias_estimates(sensor, int(times[0]), int(times[-1]), window_ns(biases[mine]))
            biases[mine] = refine(biases[mine], bias_estimates)
        return biases

    def _bias_estimates(self, sensor: int, start_ns: int, end_ns: int, lasting_ns: int) -> Records:
        """Each track's estimate at `start_ns`, and those that follow it up to `end_ns`."""
        partitions, oldest_s = self._bus.layout.track, (start_ns - lasting_ns) // SECOND_NS
        # The score is the second of a track's last estimate, rounded down.
        recent = [("ZRANGEBYSCORE", key(name, "opined", sensor), oldest_s, "+inf") for name in partitions]
        commands = []
        for name, tracks in zip(partitions, self._bus.run(recent), strict=True):
            for series in (key(name, "opinions", sensor, int(track)) for track in tracks):
                commands.append(select("last", series, BIAS_ESTIMATE, EARLIEST_NS, start_ns, 1))
                if end_ns > start_ns:
                    commands.append(select("first", series, BIAS_ESTIMATE, start_ns + 1, end_ns, _ALL_ROWS))
        return as_records([row for reply in self._bus.run(commands) for row in reply], BIAS_ESTIMATE)

    def _track_rows(self, partition: str, records: Records) -> Rows:
        return self._amended(Rows(records, self._named(partition, _keys_in(records))))

    def _amended(self, rows: Rows, listed: bool = False) -> Rows:
        """As the operator's orders have it. `listed` leaves out the newest rows of tracks that those have ended."""
        records = rows.records
        amendments = read_amendments(self._bus, set(records["track"].tolist()))
        if listed and amendments:
            newest = zip(records["track"].tolist(), records["time_ns"].tolist(), strict=True)
            records = records[[not (one in amendments and amendments[one].hides(time_ns)) for one, time_ns in newest]]
        return Rows(renamed(records, amendments), rows.names | new_names(amendments))

    def _named(self, partition: str, keys: Iterable[int]) -> dict[int, str]:
        if len(self._names) > _NAMES_CACHED:
            self._names = {}
        names, keys = self._names, list(keys)
        if unknown := [one for one in keys if one not in names]:
            stored = self._bus.call("HMGET", key(partition, "names"), *unknown)
            names |= {one: name.decode() for one, name in zip(unknown, stored, strict=True) if name is not None}
        return {one: names[one] for one in keys if one in names}


def _keys_in(rows: Records) -> set[int]:
    return {one for field in ("track", "object", "sensor", "seen_by") for one in rows[field].tolist()} - {NO_KEY}


def _unpack(data: bytes) -> Any:
    return msgpack.unpackb(data, strict_map_key=False)


def _in_order(stored: list[bytes]) -> list[dict[str, Any]]:
    return sorted((_unpack(event[EVENT_PREFIX_BYTES:]) for event in stored), key=lambda event: event["time_ns"])

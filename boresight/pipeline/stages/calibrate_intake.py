"""Takes a batch's messages in their order of arrival, and finds the frames that are ready to be processed."""

import math
from bisect import bisect_left
from collections import defaultdict
from itertools import repeat

import numpy as np

from boresight.astro.environment import Environment
from boresight.batches import Messages, SetAside
from boresight.messages import GroundSighting, Sensor
from boresight.pipeline.stages.calibrate_echoes import place_echoes, unweighable
from boresight.pipeline.stages.calibrate_order import Verdicts
from boresight.pipeline.stages.calibrate_pool import Pool
from boresight.pipeline.stages.calibrate_sensors import Roster, Station
from boresight.pipeline.stages.calibrate_telescopes import point_telescope, unplaceable
from boresight.records import NO_KEY, SECOND_NS, key_of
from boresight.settings import Settings

MAX_UNDESCRIBED_FRAMES, MAX_UNDESCRIBED_DETECTIONS = 1000, 20_000
"""Held for each sensor that has not been described."""

_UNKNOWN = "this sensor has not been described: send its `sensor` message before its frames"
_FRAMES, _ANGLES, _ECHOES = "`osm` frames", "RA and Dec sightings", "`echo` messages"
_SENDS = {"camera": _FRAMES, "telescope": _ANGLES, "radar": _ECHOES, "laser": _ECHOES}


class Intake:
    """Constructing one does the work."""

    def __init__(
        self, messages: Messages, flush: bool, roster: Roster, settings: Settings, environment: Environment
    ) -> None:
        self._roster, self._settings, self._environment = roster, settings, environment
        self.set_aside: list[SetAside] = []
        self.verdicts = Verdicts()
        self.redescribed: set[int] = set()
        self.ready_counts: list[int] = []
        """For each of `stations`, how many of `verdicts.ready` are its."""

        sightings = [(origin, seen) for origin, seen in messages.others if isinstance(seen, GroundSighting)]
        keys = set(messages.frames["sensor"].tolist())
        descriptions, placed_from = self._admit(messages, keys, sightings)
        keys.update(descriptions, (key_of(seen.sensor_id) for _, seen in sightings))
        if flush:
            keys.update(key for key in (*roster.described, *roster.undescribed) if roster[key].held)
        self.stations = [roster[key] for key in sorted(keys) if key in roster]
        self.pool = Pool(messages, sightings, [station.held for station in self.stations])

        frames = self.pool.frames
        self._times, self._origins = frames["time_ns"].tolist(), frames["origin"].tolist()
        unplaced = np.flatnonzero(~frames["attitude"].any(axis=1))
        sent = np.where(frames["echo"][unplaced].any(axis=1), _ECHOES, _ANGLES)
        self._from_ground: dict[int, str] = dict(zip(unplaced.tolist(), sent.tolist(), strict=True))
        self._camera_rows: list[tuple[bytes, list[int]]] = []
        arrivals = self._arrivals(placed_from)
        first_held, kept = self.pool.arrivals, []
        for station in self.stations:
            held, ready_before = range(first_held, first_held + len(station.held)), len(self.verdicts.ready)
            kept.append(self._serve(station, held, arrivals.get(station.key, []), descriptions[station.key], flush))
            self.ready_counts.append(len(self.verdicts.ready) - ready_before)
            first_held = held.stop
        self._attach_cameras()
        for station, part in zip(self.stations, self.pool.hold(kept), strict=True):
            station.held = part
        self._explain_verdicts()

    def _admit(
        self, messages: Messages, keys: set[int], sightings: list[tuple[int, GroundSighting]]
    ) -> tuple[dict[int, list[tuple[int, Sensor]]], dict[int, int]]:
        """Give places to new sensors. Returns each one's descriptions, and the origin at which a new one got in."""
        roster = self._roster
        claims: list[tuple[int, str, Sensor | None]] = [
            (origin, said.sensor_id, said) for origin, said in messages.others if isinstance(said, Sensor)
        ]
        if strangers := [key for key in keys if key not in roster]:
            # Only a description can make room, so between two of them a stranger's first frame speaks for the rest.
            senders, origins = messages.frames["sensor"], messages.frames["origin"]
            rows = np.flatnonzero(np.isin(senders, strangers))
            rows = rows[np.argsort(origins[rows])]
            spells = np.searchsorted(sorted(claim[0] for claim in claims), origins[rows])
            for row in rows[np.unique(senders[rows] ^ spells, return_index=True)[1]]:
                claims.append((int(origins[row]), messages.names[int(senders[row])], None))
        claims += [(origin, seen.sensor_id, None) for origin, seen in sightings]
        descriptions, placed_from = defaultdict(list), {}
        for origin, sensor_id, description in sorted(claims, key=lambda claim: claim[0]):
            key = key_of(sensor_id)
            new = key not in roster
            if not new and description is None:
                continue
            if roster.admit(sensor_id, description is not None):
                if new:
                    placed_from[key] = origin
                if description is not None:
                    descriptions[key].append((origin, description))
            elif description is not None:
                reason = f"there are already {self._settings.max_sensors:,} sensors, the most that --max-sensors allows"
                self.set_aside.append(SetAside("rejected", "sensor_id", reason, origin, sensor_id))
        return descriptions, placed_from

    def _arrivals(self, placed_from: dict[int, int]) -> dict[int, list[int]]:
        """Each sensor's new rows in order of arrival, less those that came while it had no place."""
        frames = self.pool.frames[: self.pool.arrivals]
        order = np.lexsort((frames["origin"], frames["sensor"]))
        keys, starts = np.unique(frames["sensor"][order], return_index=True)
        rows, bounds, arrivals = order.tolist(), [*starts.tolist(), len(order)], {}
        for key, start, end in zip(keys.tolist(), bounds, bounds[1:], strict=False):
            if key not in self._roster or key in placed_from:
                placed = bisect_left(rows, placed_from.get(key, math.inf), start, end, key=self._origins.__getitem__)
                self._reject(rows[start:placed], "sensor_id", f"{_UNKNOWN} (too many others are waiting to be)")
                start = placed
            arrivals[key] = rows[start:end]
        return arrivals

    def _serve(
        self, station: Station, held: range, rows: list[int], descriptions: list[tuple[int, Sensor]], flush: bool
    ) -> list[int]:
        """Take one sensor through the batch, and return the rows that it goes on holding."""
        undescribed = [] if station.description else list(held)
        station.timeline.renumber(held.start)
        start = 0
        for origin, description in descriptions:
            end = bisect_left(rows, origin, start, key=self._origins.__getitem__)
            self._enter(station, rows[start:end], undescribed)
            start = end
            if description != station.description:
                station.describe(description)
                self.redescribed.add(station.key)
                self._enter(station, undescribed, [])
                undescribed = []
        self._enter(station, rows[start:], undescribed)
        station.timeline.release(self.verdicts, flush)
        if flush:
            self._reject(undescribed, "sensor_id", _UNKNOWN)
            return []
        return undescribed or station.timeline.held_rows()

    def _enter(self, station: Station, rows: list[int], undescribed: list[int]) -> None:
        description = station.description
        if description is None:
            self._hold_undescribed(rows, undescribed)
            return
        if description.kind != "camera" or self._from_ground:
            rows = [row for row in rows if self._suits(description, row)]
        if rows:
            tags = repeat(0) if description.kind == "camera" else self._place(description, rows)
            self._camera_rows.append((station.camera.tobytes(), rows))
            entries = zip(map(self._times.__getitem__, rows), tags, rows, strict=False)
            station.timeline.add(entries, self.verdicts, self._own_state)

    def _suits(self, sensor: Sensor, row: int) -> bool:
        """Whether this sensor can have sent it. If not, it is rejected."""
        sent, needed, fault = self._from_ground.get(row, _FRAMES), _SENDS[sensor.kind], None
        if sensor.kind == "telescope" and sent != _FRAMES:
            fault = unplaceable(sensor, self.pool.frames[row])
        elif sent != needed:
            advice = '. For those, describe it with "kind": "telescope"' * (sent == _ANGLES)
            fault = "type", f"this sensor is a {sensor.kind}, which sends {needed}, not {sent}{advice}"
        elif sent == _ECHOES:
            frame = self.pool.frames[row]
            fault = unweighable(sensor, frame, self.pool.detections["object"][frame["first_detection"]] != NO_KEY)
        if fault:
            self._reject([row], *fault)
        return not fault

    def _own_state(self, row: int) -> list[float]:
        if row in self._from_ground:
            return []
        return [*self.pool.frames["position"][row].tolist(), *self.pool.frames["velocity"][row].tolist()]

    def _hold_undescribed(self, rows: list[int], undescribed: list[int]) -> None:
        counts = self.pool.frames["detection_count"]
        detections = counts[undescribed].sum()
        for row in rows:
            if len(undescribed) < MAX_UNDESCRIBED_FRAMES and detections + counts[row] <= MAX_UNDESCRIBED_DETECTIONS:
                undescribed.append(row)
                detections += counts[row]
            else:
                self._reject([row], "sensor_id", f"{_UNKNOWN} (no more of them can be held)")

    def _place(self, sensor: Sensor, rows: list[int]) -> list[int]:
        frames = self.pool.frames
        objects = self.pool.detections["object"][frames["first_detection"][rows]].tolist()
        place = place_echoes if sensor.sends_echoes else point_telescope
        return place(sensor, frames, rows, objects, self._environment)

    def _attach_cameras(self) -> None:
        """Each frame keeps the description that stood when it arrived, however long it then waits."""
        plain = f"V{self.pool.cameras.itemsize}"
        cameras = np.frombuffer(b"".join([camera for camera, _ in self._camera_rows]), plain)
        rows = [row for _, rows in self._camera_rows for row in rows]
        self.pool.cameras.view(plain)[rows] = cameras.repeat([len(rows) for _, rows in self._camera_rows])

    def _explain_verdicts(self) -> None:
        for row, ahead_ns in self.verdicts.wild:
            apart = f"{abs(ahead_ns) / SECOND_NS:,.0f} s {'ahead' if ahead_ns > 0 else 'behind'}"
            self._reject([row], "time", f"is far from the time stamps of this sensor's other frames: {apart}")
        allowed_s = self._settings.max_lateness_s
        for row, behind_ns in self.verdicts.late:
            behind_s = behind_ns / SECOND_NS
            cause = f"--max-lateness-s is {allowed_s:g}" if behind_s > allowed_s else "that one was already processed"
            self._reject([row], "time", f"is {behind_s:,.3f} s before this sensor's newest frame, and {cause}", "late")
        self.set_aside.sort(key=lambda entry: entry.origin)

    def _reject(self, rows: list[int], field: str, reason: str, count: str = "rejected") -> None:
        for row in rows:
            key = int(self.pool.frames["sensor"][row])
            sensor_id = self._roster[key].sensor_id if key in self._roster else self.pool.names[key]
            self.set_aside.append(SetAside(count, field, reason, self._origins[row], sensor_id, self._times[row]))

"""Screens the tracks for close approaches, in a thread of the worker that holds the router's partition."""

import hashlib
from collections import defaultdict
from typing import Any

from boresight.approaches.assessment import Conjunction, assess
from boresight.approaches.options import ScreeningOptions
from boresight.approaches.screening import Screening, newest_time
from boresight.astro.time import DAY_NS, parse_time
from boresight.batches import Results
from boresight.formats.elements import parse_elements
from boresight.records import SECOND_NS
from workers.bus.background import Background, unmerged_tracks
from workers.bus.conjunctions import ConjunctionReader, Screened
from workers.bus.connection import Bus, Command
from workers.bus.layout import ASSOCIATE, key
from workers.bus.reader import Reader
from workers.bus.storing import list_events

CONJUNCTIONS_KEPT = 2000
_ALERTS_KEPT_NS = 7 * DAY_NS
_SAME_PASS_NS = 900 * SECOND_NS


class Screener(Background[Screened]):
    def __init__(self, bus: Bus, options: ScreeningOptions, every_s: float) -> None:
        super().__init__("screening", every_s)
        self._bus, self._options = bus, options
        self._stored = ConjunctionReader(bus)

    def failure(self, fault: str) -> Screened:
        return Screened(fault.encode(), {"fault": fault})

    def writes(self, found: Screened) -> list[Command]:
        screened, events = carried_on(self._stored.screened(), found)
        return [screened.write(), *list_events(Results(events=events))]

    def find(self) -> Screened | None:
        reader = Reader(self._bus)
        everything = reader.changes()
        rows = unmerged_tracks(reader, everything)
        catalog = self._bus.call("GET", key(ASSOCIATE, "catalog")) or b""
        fingerprint = hashlib.sha256(rows.tobytes() + catalog + repr(self._options).encode()).digest()
        if not len(rows) or fingerprint == self._stored.screened().fingerprint:
            return None
        entries = parse_elements(catalog, "the catalog").history if catalog and self._options.screen_days else []
        screening = Screening(rows, everything.names, entries, newest_time(rows["time_ns"]), self._options, self.pause)
        found = [assess(encounter, screened=True) for encounter in screening.encounters()]
        found.sort(key=lambda row: (not row["alert"], -row["probability"], row["miss_m"]))
        summary = screening.summary() | {"found": len(found)}
        return Screened(fingerprint, summary, tuple(found[:CONJUNCTIONS_KEPT]))


def carried_on(old: Screened, new: Screened) -> tuple[Screened, list[dict[str, Any]]]:
    """What to store, and the events. A pass that was known keeps its id, and raises one event in all."""
    assert new.summary is not None
    if "fault" in new.summary:
        return Screened(new.fingerprint, (old.summary or {}) | new.summary, old.rows), []
    start_ns, known, events = parse_time(new.summary["start"]), defaultdict(list), []
    for row in old.rows:
        known[_pair(row)].append(row)
    for row in new.rows:
        time_ns, same_pair = parse_time(row["time"]), known[_pair(row)]
        before = next((one for one in same_pair if abs(parse_time(one["time"]) - time_ns) < _SAME_PASS_NS), None)
        if before:
            same_pair.remove(before)
            row["conjunction_id"] = before["conjunction_id"]
        row["alerted"] = bool(before and before["alerted"])
        if row["alert"] and not row["alerted"]:
            row["alerted"] = True
            events.append(_event(row, start_ns, time_ns))
    passed = [
        row
        for rows in known.values()
        for row in rows
        if row["alert"] and 0 < start_ns - parse_time(row["time"]) < _ALERTS_KEPT_NS
    ]
    rows = [*new.rows, *sorted(passed, key=lambda row: row["time"])[-CONJUNCTIONS_KEPT:]]
    return new._replace(rows=tuple(sorted(rows, key=lambda row: parse_time(row["time"])))), events


def _pair(row: Conjunction) -> frozenset[str]:
    return frozenset(one["track_id"] or one["object_id"] for one in row["objects"])


def _event(row: Conjunction, now_ns: int, time_ns: int) -> dict[str, Any]:
    return {
        "kind": "close_approach",
        "time_ns": now_ns,
        "track_id": row["objects"][0]["track_id"],
        "other_object_id": row["object_ids"][1],
        "approach_time_ns": time_ns,
        **{name: row[name] for name in ("miss_m", "probability", "method", "covariance_guessed", "conjunction_id")},
    }

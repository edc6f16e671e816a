"""Keeps the plan and the outlook up to date."""

import hashlib
import time
from collections import defaultdict
from typing import Any

import numpy as np

from boresight.approaches.screening import newest_time
from boresight.astro.time import DAY_NS, from_unix_ns, parse_time
from boresight.data.environment import load_environment
from boresight.tasking.options import TaskingOptions
from boresight.tasking.review import plan_start, review
from boresight.tasking.targets import Concerns, Targets
from workers.bus.amendments import read_amendments
from workers.bus.background import Background, unmerged_tracks
from workers.bus.conjunctions import ConjunctionReader
from workers.bus.connection import Bus, Command
from workers.bus.plans import Planned, PlanReader
from workers.bus.reader import Reader

OUTLOOKS_KEPT = 1000
_MISSES_KEPT = 8


class Planner(Background[Planned]):
    def __init__(self, bus: Bus, options: TaskingOptions, every_s: float) -> None:
        super().__init__("planning", every_s)
        self._bus, self._options = bus, options
        self._stored, self._conjunctions, self._targets = PlanReader(bus), ConjunctionReader(bus), Targets()
        self._looks_ns: dict[str, list[int]] = {}
        self._unanswered: list[dict[str, Any]] = []
        """Looks that are past, and whose sensors have yet to report."""

    def find(self) -> Planned | None:
        reader = Reader(self._bus)
        everything, old = reader.changes(), self._stored.planned()
        rows, names = unmerged_tracks(reader, everything), everything.names
        heard_ns = {name: one["frame"]["time_ns"] for name, one in everything.sensors.items() if one["frame"]}
        times_ns = np.array([*rows["time_ns"], *heard_ns.values()], np.int64)
        if not len(times_ns):
            return None
        start_ns, screened = plan_start(_now(newest_time(times_ns))), self._conjunctions.screened()
        inputs = everything.version, start_ns, self._options, screened.fingerprint
        if (fingerprint := hashlib.sha256(repr(inputs).encode()).digest()) == old.fingerprint:
            return None
        earlier = (old.plan or {}).get("looks", [])
        self._note_looks(earlier, heard_ns, start_ns, set(names.values()))
        alerts = [row for row in screened.rows if row["alert"] and parse_time(row["time"]) > start_ns]
        concerns = Concerns(
            everything.events,
            [one["track_id"] for row in alerts for one in row["objects"]],
            {names[track]: one.priority for track, one in read_amendments(self._bus).items() if track in names},
            self._looks_ns,
        )
        environment = load_environment()
        targets = self._targets.of(rows, names, concerns, start_ns, environment)
        made = review(targets, everything.sensors, start_ns, self._options, environment, earlier, self.pause)
        return Planned(fingerprint, made.plan, made.summary, tuple(one.row() for one in made.outlooks[:OUTLOOKS_KEPT]))

    def failure(self, fault: str) -> Planned:
        return Planned(fault.encode(), {"remarks": [fault], "looks": []}, {"remarks": [fault]})

    def writes(self, found: Planned) -> list[Command]:
        return found.writes()

    def _note_looks(self, looks: list[dict[str, Any]], heard_ns: dict[str, int], now_ns: int, known: set[str]) -> None:
        """A look counts as taken once its sensor has sent a frame from after its start."""
        past = [look for look in looks if parse_time(look["start"]) < now_ns] + self._unanswered
        taken, self._unanswered = defaultdict(set, {name: {*own} for name, own in self._looks_ns.items()}), []
        for look in past:
            if heard_ns.get(look["sensor_id"], -(2**62)) >= (start_ns := parse_time(look["start"])):
                taken[look["track_id"]].add(start_ns)
            elif now_ns - start_ns < DAY_NS // 24:
                self._unanswered.append(look)
        self._looks_ns = {name: sorted(own)[-_MISSES_KEPT:] for name, own in taken.items() if name in known}


def _now(data_ns: int) -> int:
    """Live sensors may be idle for want of a plan, so data that is less than a day old goes by the wall clock."""
    wall_ns = int(from_unix_ns(time.time_ns()))
    return wall_ns if 0 < wall_ns - data_ns < DAY_NS else data_ns

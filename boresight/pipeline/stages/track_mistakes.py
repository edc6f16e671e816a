"""Which sightings the track stage tries other conventions on, and what it has concluded of each camera.

A track's *windows* begin at its first sighting of each half hour. One is tried once the track is past its end, and
again if a late sighting or cue falls in it. So the verdicts do not depend on how the sightings came.
"""

from bisect import bisect_left

import numpy as np

from boresight.arrays import Records
from boresight.astro.environment import Environment
from boresight.batches import Checkpoint
from boresight.findings import Findings, Mistake, replacing
from boresight.mistakes.sightings import Verdicts, sighting_verdicts
from boresight.pipeline.packing import pack, unpack
from boresight.pipeline.stages.track_log import TrackLog
from boresight.records import SECOND_NS

PERIOD_NS = 1800 * SECOND_NS
WINDOWS_NS = tuple(span_s * SECOND_NS for span_s in (600, 240, 110, 50))
_CLEARING_NS = 200 * SECOND_NS  # a shorter window can fit in spite of a mistake

_Testimony = dict[str, tuple[int, int, str, str]]
"""For each kind of witness: the end of its newest window, the track, and any code and text."""


class SightingMistakes:
    def __init__(self, checkpoint: Checkpoint, environment: Environment) -> None:
        self._checkpoint, self._environment = checkpoint, environment
        self._testimonies: dict[int, _Testimony] = {}

    def review(self, key: int, log: TrackLog, sightings: Records, since_ns: int, before_ns: int) -> Findings:
        """After `log` took in `sightings`, or a cue, from `since_ns` on. Until then it reached to `before_ns`."""
        findings: Findings = {}
        times_ns, newest_ns = sightings["time_ns"], log.newest_ns
        if not log.period_starts_ns and sightings["on_ground"].all():
            return findings
        if since_ns <= before_ns or not log.period_starts_ns or newest_ns // PERIOD_NS != before_ns // PERIOD_NS:
            firsts_ns = times_ns[np.flatnonzero(np.diff(times_ns // PERIOD_NS, prepend=-(2**62)))]
            log.note_period_starts(firsts_ns.tolist(), PERIOD_NS)
        # A late sighting changes only the windows that hold it; a cue, all that follow it.
        last_ns = int(times_ns[-1]) if len(times_ns) and since_ns == times_ns[0] else newest_ns
        oldest_ns = min(since_ns, before_ns) - WINDOWS_NS[0]
        for start_ns in log.period_starts_ns[bisect_left(log.period_starts_ns, oldest_ns) :]:
            tried = 0
            for span_ns in WINDOWS_NS:
                end_ns = start_ns + span_ns
                if end_ns <= newest_ns and (before_ns < end_ns or (since_ns < end_ns and start_ns <= last_ns)):
                    window = log.between(start_ns, end_ns)
                    if len(window) == tried:  # a short visit lies whole in each
                        continue
                    tried = len(window)
                    if verdicts := sighting_verdicts(window, log.cues, log.names[key], self._environment):
                        findings |= self._hear(verdicts, (end_ns, key), span_ns >= _CLEARING_NS, log.names)
                        break
        return findings

    def _hear(self, verdicts: Verdicts, window: tuple[int, int], may_clear: bool, names: dict[int, str]) -> Findings:
        findings: Findings = {}
        for (sensor, witness), verdict in verdicts.items():
            if sensor not in self._testimonies:
                self._testimonies[sensor] = (
                    unpack(saved) if (saved := self._checkpoint.get(f"testimony/{sensor}")) else {}
                )
            testimony = self._testimonies[sensor]
            if (verdict or may_clear) and (witness not in testimony or window >= testimony[witness][:2]):
                before = _standing(testimony)
                testimony[witness] = (*window, *(verdict or Mistake("", "")))
                self._checkpoint[f"testimony/{sensor}"] = pack(testimony)
                findings |= replacing(before, _standing(testimony), names[sensor])
        return findings


def _standing(testimony: _Testimony) -> Mistake | None:
    return next((Mistake(code, text) for *_, code, text in sorted(testimony.values(), reverse=True) if code), None)

"""The track stage: sightings in, fused and per-sensor rows out. It is partitioned by track."""

from collections import Counter
from collections.abc import Iterator
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from boresight.arrays import Records, join
from boresight.batches import Checkpoint, Results, SetAside, Sightings, label_of
from boresight.data.environment import load_environment
from boresight.findings import Findings, finding
from boresight.pipeline.packing import pack, unpack
from boresight.pipeline.spool import DiskCheckpoint
from boresight.pipeline.stages.track_clocks import SensorClocks
from boresight.pipeline.stages.track_events import event, events_of
from boresight.pipeline.stages.track_frames import SharedFrames
from boresight.pipeline.stages.track_log import Advance, TrackLog, sorted_once
from boresight.pipeline.stages.track_mistakes import SightingMistakes
from boresight.pipeline.stages.track_threads import is_worth_threads, side_by_side
from boresight.records import NO_KEY, SECOND_NS
from boresight.settings import LOST_AFTER_S, Filter, Settings
from boresight.tracking.filter import EKF, UKF
from boresight.tracking.initiation import TOO_FEW
from boresight.tracking.track import LONGEST_COAST_NS, NEVER, Outcome, Track

MOST_IN_MEMORY = 100
"""A track that crosses gaps takes some 300 kB. Beyond so many, those between visits are put away."""
_TRACKS_AT_ONCE = 256
_ROSTER_KEY = "roster"
_LOST_AFTER_NS = int(LOST_AFTER_S * SECOND_NS)
# A frame can wait for its sensor's reordering, and for association, on top of the pass's own delay.
_DELAY_MARGIN_NS = 300 * SECOND_NS


class Phase(IntEnum):
    UNSEEN = 0  # it has given no row yet
    LIVE = 1
    LOST = 2
    CLOSED = 3  # too old for a late pass: only its newest estimate is kept, and only in the checkpoint


class News(NamedTuple):
    """What a batch brings to one track."""

    key: int
    log: TrackLog
    sightings: Records
    since_ns: int
    """From when its rows may change."""
    before_ns: int
    """Its newest time until now."""
    keep_ns: int

    @property
    def gap_ns(self) -> int:
        """How far on the filter has to go."""
        return int(self.sightings["time_ns"][-1]) - self.before_ns if len(self.sightings) and self.before_ns > 0 else 0


class TrackStage:
    def __init__(
        self, settings: Settings, checkpoint: Checkpoint, threads: int = 1, scratch: Checkpoint | None = None
    ) -> None:
        """More `threads` change no result. The checkpoints must then bear being used from each in turn.

        Tracks between visits wait in `scratch`, which by default is a temporary file.
        """
        self._threads, self._scratch, self._in_memory = threads, scratch, set[int]()
        self._settings, self._checkpoint, self._environment = settings, checkpoint, load_environment()
        self._method = UKF if settings.filter == Filter.UKF else EKF
        self._keep_ns = int((settings.max_pass_delay_s + settings.max_lateness_s) * SECOND_NS) + _DELAY_MARGIN_NS
        self._logs: dict[int, TrackLog] = {}
        self._frames, self._mistakes = SharedFrames(checkpoint), SightingMistakes(checkpoint, self._environment)
        saved = checkpoint.get(_ROSTER_KEY)
        self._roster = {key: (phase, time_ns) for key, phase, time_ns in unpack(saved).tolist()} if saved else {}
        """Every track's phase, and a time at or before its last news."""
        self._roster_changed, self._clocks = False, SensorClocks(checkpoint)
        self._refused: list[tuple[str, Records]] = []

    def work(self, batch: Sightings) -> Results:
        results, order = Results(), sorted_once(batch.sightings)
        keys = batch.sightings["track"][order]
        starts = np.flatnonzero(np.diff(keys, prepend=NO_KEY)).tolist()
        spans = dict(zip(keys[starts].tolist(), zip(starts, [*starts[1:], len(keys)], strict=False), strict=True))
        cues: dict[int, list[Records]] = {}
        for index, key in enumerate(batch.cues["track"].tolist()):
            cues.setdefault(key, []).append(batch.cues[index : index + 1])
        admitted: list[News] = []
        clocks_moved, self._refused = self._clocks.advance(batch.sightings), []
        self._frames.share(batch.sightings)
        for key in sorted(spans.keys() | cues.keys()):
            sightings = batch.sightings.take(order[slice(*spans.get(key, (0, 0)))])
            if news := self._admit(key, sightings, cues.get(key, []), batch.names, results):
                admitted.append(news)
        done: list[tuple[int, Outcome]] = []
        for start in range(0, len(admitted), _TRACKS_AT_ONCE):
            done += self._filter(admitted[start : start + _TRACKS_AT_ONCE], results)
        _gather_rows(done, results)
        if clocks_moved:
            self._sweep(results)
        self._frames.save()
        if self._roster_changed:
            entries = [(key, *entry) for key, entry in self._roster.items()]
            self._checkpoint[_ROSTER_KEY], self._roster_changed = pack(np.array(entries, np.int64)), False
        _recount(batch.sightings.take(order) if self._refused else batch.sightings, self._refused, results)
        return results

    def _admit(
        self, key: int, sightings: Records, cues: list[Records], names: dict[int, str], results: Results
    ) -> News | None:
        """Set aside what the track cannot take, and see whether the rest is news."""
        if key not in self._roster:
            if len(self._roster) >= self._settings.max_tracks:
                reason = f"track {names[key]!r} would pass the limit of {self._settings.max_tracks:,} tracks"
                results.set_aside += _refuse(sightings, names, "rejected", "object_id", reason)
                results.set_aside += [SetAside("rejected", "object_id", reason)] * len(cues)
                results.counts.update(["rejected"] * len(cues))
                self._refused.append(("rejected", sightings))
                return None
            self._enter(key, Phase.UNSEEN, int((sightings if len(sightings) else cues[0])["time_ns"][0]))
        log = self._log(key)
        if len(sightings) and sightings["time_ns"][0] <= log.closed_ns:
            late = int(np.searchsorted(sightings["time_ns"], log.closed_ns, "right"))
            reason = f"more than {self._settings.max_pass_delay_s:g} s behind track {names[key]!r}, so not fused"
            results.set_aside += _refuse(sightings[:late], names, "late", "time", reason)
            self._refused.append(("late", sightings[:late]))
            sightings = sightings[late:]
        log.learn_names({key, *sightings["sensor"].tolist(), *sightings["object"].tolist()} - {NO_KEY}, names)
        news_ns = [time_ns for time_ns in map(log.add_cue, cues) if time_ns is not None]
        news_ns += sightings["time_ns"][:1].tolist()
        if not news_ns:
            return None
        since_ns, phase = min(news_ns), self._roster[key][0]
        if since_ns <= log.newest_ns or (phase > Phase.LIVE and len(sightings)):
            results.revisions[key] = since_ns
        # A sensor that is ahead must not use up the time that the track's other sensors have to report in.
        lead_ns = max(0, since_ns - self._clocks.slowest_ns(log.names, self._keep_ns, since_ns))
        return News(key, log, sightings, since_ns, log.newest_ns, self._keep_ns + lead_ns)

    def _filter(self, admitted: list[News], results: Results) -> list[tuple[int, Outcome]]:
        """Returns each outcome, after the time from which its rows are news."""
        sightings, gaps_ns = sum(len(news.sightings) for news in admitted), sum(news.gap_ns for news in admitted)
        threads = self._threads if is_worth_threads(len(admitted), sightings, gaps_ns) else 1
        done: list[tuple[int, Outcome]] = []
        for news, outcomes in zip(admitted, side_by_side(_take_in, admitted, self._advance, threads), strict=True):
            self._conclude(news, outcomes, results)
            done += [(news.since_ns, outcome) for outcome in outcomes]
            if news.log.newest_ns + _LOST_AFTER_NS < self._clocks.fastest_ns:
                self._park(news.key)
        return done

    def _park(self, key: int) -> None:
        if len(self._in_memory) > MOST_IN_MEMORY:
            self._scratch = DiskCheckpoint() if self._scratch is None else self._scratch
            self._logs[key].park(self._scratch)
            self._in_memory.discard(key)

    def _conclude(self, news: News, outcomes: list[Outcome], results: Results) -> None:
        key, log, sightings, since_ns, before_ns, _ = news
        phase = self._roster[key][0]
        results.names |= log.names
        for outcome in outcomes:
            events = events_of(outcome, log.names[key], log.names)
            results.events += [found for found in events if found["time_ns"] >= since_ns]
        results.findings |= _no_track(log, log.names[key], phase)
        results.findings |= self._mistakes.review(key, log, sightings, since_ns, before_ns)
        if phase != Phase.LIVE and any(outcome.rows["track"].any() for outcome in outcomes):
            self._enter(key, Phase.LIVE, log.newest_ns)
        elif phase == Phase.CLOSED:
            self._enter(key, Phase.UNSEEN, since_ns)

    def _advance(self, track: Track, sightings: Records, cues: Records) -> Outcome:
        return track.advance(sightings, cues, self._method, self._environment)

    def _log(self, key: int) -> TrackLog:
        if key not in self._logs:
            self._logs[key] = TrackLog(key, self._checkpoint, self._frames)
        self._in_memory.add(key)
        return self._logs[key]

    def _enter(self, key: int, phase: Phase, time_ns: int) -> None:
        self._roster[key], self._roster_changed = (phase, time_ns), True

    def _sweep(self, results: Results) -> None:
        """Let go of idle tracks step by step, so that memory levels off."""
        for key in list(self._roster):
            while key in self._roster and (newest_ns := self._idle_since(key)) is not None:
                phase, log = self._roster[key][0], self._log(key)
                if phase == Phase.LIVE:
                    results.events.append(event("track_lost", log.names[key], newest_ns + _LOST_AFTER_NS))
                    self._enter(key, Phase.LOST, newest_ns)
                    self._park(key)
                    continue
                del self._logs[key]
                self._in_memory.discard(key)
                if phase == Phase.CLOSED:
                    log.delete()
                    del self._roster[key]
                    self._roster_changed = True
                else:
                    log.close(self._advance)
                    self._enter(key, Phase.CLOSED, newest_ns)

    def _idle_since(self, key: int) -> int | None:
        """The time of a track's last news, if it has outstayed its phase."""
        phase, entered_ns = self._roster[key]
        patience_ns = {Phase.LIVE: _LOST_AFTER_NS, Phase.CLOSED: LONGEST_COAST_NS}.get(phase, 2 * self._keep_ns)
        if entered_ns + patience_ns >= self._clocks.fastest_ns:
            return None
        if phase == Phase.CLOSED:  # its log stays in the checkpoint
            return entered_ns if self._clocks.have_passed(entered_ns + patience_ns, ()) else None
        log = self._log(key)
        newest_ns = max(log.newest_ns, entered_ns)
        return newest_ns if self._clocks.have_passed(newest_ns + patience_ns, log.names) else None


def _take_in(news: News, advance: Advance) -> list[Outcome]:
    return news.log.add(news.sightings, news.since_ns, news.keep_ns, advance)


def _no_track(log: TrackLog, track_id: str, phase: Phase) -> Findings:
    """Why a labelled object's sightings are giving no rows, for as long as that is so."""
    track, label = log.track, label_of(track_id)
    if not label or not (track.waiting or track.obstacle or phase == Phase.UNSEEN):
        return {}
    text = None
    if not track.fused and track.time_ns != NEVER:
        began = "Its track was lost and has not started again" if track.shown else "It has no track"
        text = f"{began}: {track.obstacle or TOO_FEW}. Give a `cue` or a catalog that has it, or more sightings."
    return finding("no_track", text, object_id=label)


def _recount(sightings: Records, refused: list[tuple[str, Records]], results: Results) -> None:
    """A frame was counted when it was calibrated. If none of its sightings is of use, it moves to another count."""
    if not refused:
        return
    unrefused = Counter(_frames_of(sightings))
    for count, part in refused:
        for frame in _frames_of(part):
            unrefused[frame] -= 1
            if not unrefused[frame]:
                results.counts.update({count: 1, "frames": -1})


def _frames_of(sightings: Records) -> Iterator[tuple[int, int, int]]:
    """Each of a telescope's sightings is a frame of its own."""
    tags = sightings["track"] * (sightings["on_ground"] != 0)
    return zip(sightings["sensor"].tolist(), sightings["time_ns"].tolist(), tags.tolist(), strict=True)


def _refuse(sightings: Records, names: dict[int, str], count: str, field: str, reason: str) -> list[SetAside]:
    frames = zip(sightings["sensor"].tolist(), sightings["time_ns"].tolist(), strict=True)
    return [SetAside(count, field, reason, sensor_id=names[sensor], time_ns=time_ns) for sensor, time_ns in frames]


def _gather_rows(done: list[tuple[int, Outcome]], results: Results) -> None:
    """Keep what is news: a rewind also repeats some earlier rows, exactly as they were."""

    def news(parts: list[Records]) -> Records:
        rows, since_ns = join(parts), np.repeat([time_ns for time_ns, _ in done], [len(part) for part in parts])
        return rows.take(np.flatnonzero((rows["track"] != NO_KEY) & (rows["time_ns"] >= since_ns)))

    if done:
        results.tracks = news([outcome.rows for _, outcome in done])
        results.sensor_tracks = news([outcome.own_rows for _, outcome in done])
        results.bias_estimates = news([outcome.bias_estimates for _, outcome in done])

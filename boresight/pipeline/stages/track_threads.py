"""Filters several tracks at once. Kernels run outside Python's lock, and are most of the work of most tracks."""

import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from boresight.arrays import Records
from boresight.pipeline.stages.track_log import Advance
from boresight.records import SECOND_NS
from boresight.tracking.track import Outcome, Track

DENSE_SIGHTINGS, LONG_GAP_NS = 64, 3600 * SECOND_NS
"""With less than either to a track, threads would only wait for each other."""

Job = TypeVar("Job")


def is_worth_threads(tracks: int, sightings: int, gaps_ns: int) -> bool:
    return sightings >= DENSE_SIGHTINGS * tracks or gaps_ns >= LONG_GAP_NS * tracks


def side_by_side(
    work: Callable[[Job, Advance], list[Outcome]], jobs: Sequence[Job], advance: Advance, threads: int
) -> list[list[Outcome]]:
    """The jobs take turns, as they share the checkpoint, except while they `advance` their own tracks."""
    if threads < 2 or len(jobs) < 2:
        return [work(job, advance) for job in jobs]
    turn = threading.Lock()

    def advance_freely(track: Track, sightings: Records, cues: Records) -> Outcome:
        turn.release()
        try:
            return advance(track, sightings, cues)
        finally:
            turn.acquire()

    def work_in_turn(job: Job) -> list[Outcome]:
        with turn:
            return work(job, advance_freely)

    with ThreadPoolExecutor(threads) as pool:
        return list(pool.map(work_in_turn, jobs))

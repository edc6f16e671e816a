"""Slow work on all the tracks, in a thread of the worker that holds the router's partition."""

import logging
import threading
import time
from abc import ABC, abstractmethod
from typing import Generic, TypeVar

import numpy as np

from boresight.arrays import Records
from boresight.records import key_of
from workers.bus.connection import Command, Unavailable
from workers.bus.lease import Lease
from workers.bus.reader import Reader
from workers.bus.views import Changes

_REST, _SPELL_S = 4.0, 0.05  # it rests so many times as long as it worked, so that tracking keeps most of the core

Found = TypeVar("Found")
log = logging.getLogger(__name__)


def unmerged_tracks(reader: Reader, everything: Changes) -> Records:
    """The newest rows, in order of their keys, less those of tracks that were merged into others."""
    gone = [key_of(track_id) for track_id in reader.merged_away()]
    return np.sort(everything.tracks[~np.isin(everything.tracks["track"], gone)], order="track")


class _Stopped(Exception):
    pass


class Background(ABC, Generic[Found]):
    def __init__(self, what: str, every_s: float) -> None:
        self._what, self._every_s = what, every_s
        self._due = time.monotonic() + every_s
        self._thread: threading.Thread | None = None
        self._found: tuple[Lease, Found] | None = None
        self._stopping = self._behind = False
        self._rested_at = 0.0

    @abstractmethod
    def find(self) -> Found | None:
        """In the thread. None if there is nothing new."""

    @abstractmethod
    def failure(self, fault: str) -> Found:
        """What tells users that `find` failed."""

    @abstractmethod
    def writes(self, found: Found) -> list[Command]: ...

    def pause(self) -> None:
        """For `find` to call often."""
        if self._stopping:
            raise _Stopped
        if (worked_s := time.thread_time() - self._rested_at) > _SPELL_S:
            time.sleep(min(_REST * worked_s, 1.0) if self._behind else 0.0)
            self._rested_at = time.thread_time()

    def tend(self, lease: Lease, behind: bool) -> None:
        """Store what was found, or start again if it is time. While the service is `behind`, the thread gives way."""
        self._behind = behind
        if self._thread and self._thread.is_alive():
            return
        found, self._found = self._found, None
        if found and found[0] is lease:  # otherwise another worker may have stored a later one
            lease.commit(self.writes(found[1]))
        elif time.monotonic() >= self._due:
            self._thread = threading.Thread(target=self._run, args=(lease,), daemon=True)
            self._thread.start()

    def stop(self) -> None:
        self._stopping = True
        if self._thread:
            self._thread.join(2.0)

    def _run(self, lease: Lease) -> None:
        started = self._rested_at = time.thread_time()
        try:
            if found := self.find():
                self._found = lease, found
        except (_Stopped, Unavailable):
            pass  # The worker itself says that the server is away.
        except Exception as error:
            log.exception("the %s failed", self._what)
            self._found = lease, self.failure(f"the last {self._what} failed: {error!r}")
        self._due = time.monotonic() + max(self._every_s, _REST * (time.thread_time() - started))

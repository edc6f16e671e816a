"""Seeded Monte Carlo on all cores."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

import numpy as np
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn

Case = TypeVar("Case")
Outcome = TypeVar("Outcome")

_THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
_CHUNKS = 100


@dataclass(frozen=True)
class Trials:
    """Runs a study's trials. Get one from `open_trials`."""

    seed: int
    runs: int
    quick: bool
    pool: ProcessPoolExecutor | None
    progress: Progress

    def run(
        self,
        label: str,
        trial: Callable[[Case, np.random.Generator], Outcome],
        cases: Sequence[Case],
        runs: int | None = None,
    ) -> list[list[Outcome]]:
        """Call `trial(case, random)` `runs` times for each case, and return the outcomes as [case][run].

        A run's random numbers depend on the seed and the run's number alone. So the number of cores changes nothing,
        and every case meets the same draws, which makes a comparison of cases sharper than either figure.
        `trial` is a module-level function, and cases and outcomes can be copied between processes.
        """
        runs = self.runs if runs is None else runs
        jobs = [(case, run) for case in cases for run in range(runs)]
        call = partial(_one_run, trial, self.seed)
        done = self.pool.map(call, jobs, chunksize=max(1, len(jobs) // _CHUNKS)) if self.pool else map(call, jobs)
        task = self.progress.add_task(label, total=len(jobs))
        outcomes = []
        for outcome in done:
            outcomes.append(outcome)
            self.progress.advance(task)
        return [outcomes[start : start + runs] for start in range(0, len(jobs), runs)]


@contextmanager
def open_trials(seed: int, runs: int, quick: bool = False, cores: int | None = None) -> Iterator[Trials]:
    """Start a process for each core, and a progress bar if standard error is a terminal."""
    console = Console(stderr=True)
    columns = TextColumn("{task.description}", markup=False), BarColumn(), MofNCompleteColumn(), TimeRemainingColumn()
    progress = Progress(*columns, console=console, disable=not console.is_terminal)
    with progress, _open_pool(cores or _usable_cores()) as pool:
        yield Trials(seed, runs, quick, pool, progress)


@contextmanager
def _open_pool(cores: int) -> Iterator[ProcessPoolExecutor | None]:
    if cores == 1:
        yield None
        return
    # The children read these as they start. Each has a core to itself, so further threads would only contend.
    added = {name: "1" for name in _THREAD_LIMITS if name not in os.environ}
    os.environ.update(added)
    pool = ProcessPoolExecutor(cores, multiprocessing.get_context("spawn"), _follow_parent)
    try:
        yield pool
    finally:
        pool.shutdown(cancel_futures=True)
        for name in added:
            del os.environ[name]


def _follow_parent() -> None:
    """Leave Ctrl-C to the parent, and end with it however it ends. A pool's children would otherwise wait for ever."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_exit_after_parent, daemon=True).start()


def _exit_after_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def _usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _one_run(trial: Callable[[Any, np.random.Generator], Outcome], seed: int, job: tuple[Any, int]) -> Outcome:
    case, run = job
    return trial(case, np.random.default_rng([seed, run]))

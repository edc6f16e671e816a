"""The service on a temporary folder, fed by the scenarios `demo-survey` and `demo`."""

import heapq
import math
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, suppress
from itertools import chain, islice
from operator import itemgetter
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rich.console import Console
from rich.live import Live

from boresight.astro.time import parse_time
from boresight.client import Client, GatewayError
from boresight.errors import UserError
from service.destinations import RedisDestination
from service.gateway.options import GatewayOptions
from service.supervisor import Service, ServiceOptions
from workers.bus.capacity import Capacity

if TYPE_CHECKING:
    from service.demo_board import Board

# Half a thermal period goes by in the first half minute, so that the bias is seen to swing.
FAST_SPEED, FAST_START_S = 100.0, 3000.0
_WARM_UP_MESSAGES = 300
_PLAN_EVERY_S, _PLAN_PATIENCE_S = 0.5, 5.0
_REDRAW_S, _REPRINT_S = 0.5, 5.0


def run_demo(port: int, speed: float) -> None:
    """Returns after Ctrl-C or SIGTERM, with every process stopped."""
    with tempfile.TemporaryDirectory(prefix="boresight-demo-") as folder:
        capacity = Capacity(retention_mb=200, max_backlog=20_000)
        service = Service(
            ServiceOptions(
                Path(folder),
                GatewayOptions(port=port),
                workers=2,
                capacity=capacity,
                log_level="warning",
                plan_every_s=_PLAN_EVERY_S,
            )
        )
        service.stop_on_signals()
        with service:
            if service.stopping.is_set():
                return
            print(
                f"boresight is serving at {service.url}",
                "Open that address for the dashboard, or ask for the fused tracks:",
                f"  curl {service.url}/v1/tracks",
                "First, four hours go by fast. One camera makes its round of some high objects, one of them unknown,",
                "and another looks where the service's plan tells it to. They carry on after that.",
                "Then three pairs of satellites each follow an object that nobody has labelled. One will burn.",
                "A radar on the ground joins in whenever one of them passes over it.",
                f"The embedded server is {service.program}. Ctrl-C stops everything.\n",
                sep="\n",
                flush=True,
            )
            try:
                _feed(service, speed)
            except UserError:
                if not service.stopping.wait(0.5):  # Ctrl-C may have reached the other processes first
                    raise
            print("Stopping.", flush=True)


def _feed(service: Service, speed: float) -> None:
    # Imported only now, while the workers load their own kernels.
    from boresight.simulation.delivery import arrivals
    from boresight.simulation.pacing import paced
    from boresight.simulation.satellite import simulate
    from service.demo_board import Board

    stopping, simulation, survey = service.stopping, simulate("demo"), simulate("demo-survey")
    lead_s, board = (simulation.start_ns - survey.start_ns) / 1e9, Board(simulation, survey)

    def wall_s(simulated_s: float) -> float:
        fast_s = min(simulated_s, FAST_START_S)
        return fast_s / max(FAST_SPEED, speed) + (simulated_s - fast_s) / speed

    with ExitStack() as cleanup:
        client = cleanup.enter_context(Client(service.url, timeout_s=2.0, patience_s=0.0))
        bus = cleanup.enter_context(closing(RedisDestination(service.redis_url, stopping.wait)))
        display = threading.Thread(target=_show, args=(board, client, stopping))
        display.start()
        cleanup.callback(display.join)
        cleanup.callback(stopping.set)

        unsent: list[dict[str, Any]] = []

        def looks(now_ns: int) -> list[dict[str, Any]]:
            """Before the pairs begin, time waits for a plan that knows of all that has been seen."""
            if now_ns <= simulation.start_ns and unsent:
                bus.send(unsent)
                unsent.clear()
                _await_plan(client, stopping)
            return board.follow(_newest_looks(client))

        surveyed: Iterator[tuple[float, dict[str, Any]]]
        surveyed = ((due_s - lead_s, one) for due_s, one in arrivals(survey, board.watch(survey.stretches(looks))))
        for due_s, message in surveyed:
            if due_s >= 0.0 or stopping.is_set():
                surveyed = chain([(due_s, message)], surveyed)
                break
            unsent.append(message)
        paired = arrivals(simulation, board.remember(simulation.stretches()))
        due = heapq.merge(paired, surveyed, key=itemgetter(0))
        # The clock starts once the workers have compiled what the pairs need, or their first minutes would go unseen.
        bus.send([message for _, message in islice(due, _WARM_UP_MESSAGES)])
        _await_plan(client, stopping)
        for batch in paced(due, wall_s, stopping.wait):
            bus.send([message for _, message in batch])
        if not stopping.is_set():
            print("The scenario has ended. The results stay up until Ctrl-C.", flush=True)
        service.wait()


def _await_plan(client: Client, stopping: threading.Event) -> None:
    """The backlog may take any time, since on their first run the workers compile their kernels."""
    deadline = math.inf
    for _ in _ticks(stopping, 0.1):
        with suppress(GatewayError):
            if not (status := client.status().model_dump())["backlog"]:
                deadline, start = min(deadline, time.monotonic() + _PLAN_PATIENCE_S), client.plan().start
                newest = status["newest_time"]
                if not newest or time.monotonic() > deadline or (start and parse_time(start) >= parse_time(newest)):
                    return


def _newest_looks(client: Client) -> list[dict[str, Any]]:
    try:
        return [look.model_dump() for look in client.plan().looks]
    except GatewayError:
        return []


def _ticks(stopping: threading.Event, period_s: float) -> Iterator[None]:
    while not stopping.wait(period_s):
        yield


def _show(board: "Board", client: Client, stopping: threading.Event) -> None:
    """Redraw in place on a terminal; elsewhere print afresh now and then."""
    console = Console(highlight=False)
    console.width = console.width if console.is_terminal else 110
    with ExitStack() as cleanup:
        live = cleanup.enter_context(Live(console=console, auto_refresh=False)) if console.is_terminal else None
        for _ in _ticks(stopping, _REDRAW_S if live else _REPRINT_S):
            try:
                view = board.view(list(client.sensors()), list(client.tracks()), list(client.events()))
            except GatewayError:
                continue  # the gateway is being restarted, or stopped
            if live:
                live.update(view, refresh=True)
            else:
                console.print(view, "")

"""The service on a temporary folder, fed by the `demo` scenario."""

import tempfile
import threading
from collections.abc import Iterator
from contextlib import ExitStack, closing
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING

from rich.console import Console
from rich.live import Live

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
_REDRAW_S, _REPRINT_S = 0.5, 5.0


def run_demo(port: int, speed: float) -> None:
    """Returns after Ctrl-C or SIGTERM, with every process stopped."""
    with tempfile.TemporaryDirectory(prefix="boresight-demo-") as folder:
        capacity = Capacity(retention_mb=200, max_backlog=20_000)
        service = Service(
            ServiceOptions(Path(folder), GatewayOptions(port=port), workers=2, capacity=capacity, log_level="warning")
        )
        service.stop_on_signals()
        with service:
            if service.stopping.is_set():
                return
            print(
                f"boresight is serving at {service.url}",
                "Open that address for the dashboard, or ask for the fused tracks:",
                f"  curl {service.url}/v1/tracks",
                "Three pairs of satellites each follow an object that nobody has labelled. One object will burn.",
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
    from boresight.simulation.satellite import paced, simulate
    from service.demo_board import Board

    def wall_s(simulated_s: float) -> float:
        fast_s = min(simulated_s, FAST_START_S)
        return fast_s / max(FAST_SPEED, speed) + (simulated_s - fast_s) / speed

    stopping, simulation = service.stopping, simulate("demo")
    board = Board(simulation)
    due = arrivals(simulation, board.remember(simulation.stretches()))
    with ExitStack() as cleanup:
        client = cleanup.enter_context(Client(service.url, timeout_s=2.0, patience_s=0.0))
        bus = cleanup.enter_context(closing(RedisDestination(service.redis_url, stopping.wait)))
        display = threading.Thread(target=_show, args=(board, client, stopping))
        display.start()
        cleanup.callback(display.join)
        cleanup.callback(stopping.set)

        # The clock starts once the workers have compiled their kernels, or the first minutes would go by unseen.
        bus.send([message for _, message in islice(due, _WARM_UP_MESSAGES)])
        for _ in _ticks(stopping, 0.1):
            if _caught_up(client):
                break
        for batch in paced(due, wall_s, stopping.wait):
            bus.send([message for _, message in batch])
        if not stopping.is_set():
            print("The scenario has ended. The results stay up until Ctrl-C.", flush=True)
        service.wait()


def _caught_up(client: Client) -> bool:
    try:
        return client.status().backlog == 0
    except GatewayError:
        return False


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

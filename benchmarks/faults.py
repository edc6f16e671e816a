"""Kills and pauses the parts of a service at random while it works a file, then compares its rows with `process`.

    python -m benchmarks.faults messages.jsonl.gz --faults 200 [--cluster] [--replicas] [--seed 1]

On a cluster it also moves slots a key at a time. With replicas it fails over too, on request and by killing a primary
whose replica has been cut off; `--no-wait` shows what that costs a service that does not wait for its replicas.
It touches only the processes that it started itself. Exit status 1 means that a row differs.

The input of the runs in docs/architecture.md is the scenario `pair` with `groups=4`, `duration_s=900`,
`sensors.in_step=false` and `sensors.disorder_s=3`. Their seeds are 3, 2, 1 and 1, and their lease is 1 s.
"""

import argparse
import json
import random
import signal
import sys
import tempfile
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, suppress
from pathlib import Path
from typing import Any

import redis

from benchmarks.driving import Caller, bodies, differing, new_service, read_lines, stored_lines, written_lines
from benchmarks.servers import Servers, servers, wait_until
from boresight.pipeline.process import process
from service.logs import configure_logging
from service.supervisor import Service
from workers.bus.connection import Bus, Unavailable
from workers.bus.layout import INBOX, META, key
from workers.bus.membership import read_membership

LEASE_S = 1.0
WORKERS = 2
LAGGING = "primary killed, its replica behind"


def run_with_faults(
    messages: Path, folder: Path, faults: int, seed: int, cluster: bool, replicas: int = 0, wait: bool = True
) -> dict[str, Any]:
    expected = process(messages, folder / "expected")
    lines, chance, done = read_lines(messages), random.Random(seed), Counter[str]()
    pieces = list(bodies(lines, max(1, len(lines) // faults)))
    with ExitStack() as stack:
        nodes = stack.enter_context(servers(folder / "cluster", 3, replicas=replicas)) if cluster else None
        options = {
            "workers": WORKERS,
            "lease_s": LEASE_S,
            "redis": nodes and nodes.url,
            "wait_replicas": replicas * wait,
        }
        service = stack.enter_context(new_service(folder / "data", **options))
        caller = stack.enter_context(closing(Caller(service.url, timeout_s=30)))
        bus = stack.enter_context(closing(Bus(service.redis_url)))
        sender, wakers = stack.enter_context(ThreadPoolExecutor(1)), []
        kinds = ["part"] * 3 + ["slot moved"] * cluster + ["failover", LAGGING] * replicas
        # Each kind comes equally often, however short the run.
        plan = [kind for _ in range(faults) for kind in chance.sample(kinds, len(kinds))][:faults]
        for number, body in enumerate(pieces):
            kind, place = plan[number] if number < faults else None, ""
            if nodes and kind not in (None, "part"):
                wait_until(lambda: _revived(nodes) and not any(map(threading.Timer.is_alive, wakers)))
                wait_until(lambda: _revived(nodes) and nodes.is_whole(replicas), 600, every_s=0.1)
                place = chance.choice([META, INBOX, *(key(name, "state") for name in bus.layout.all)])
            if nodes and kind == LAGGING:
                replica = nodes.cut_off_replica(primary := nodes.owner(place))
            posted = sender.submit(caller.post, body)
            # Soon after the post, so that it finds a part in the middle of storing or working it.
            time.sleep(chance.expovariate(1 / 0.03))
            if kind == "part":
                kind = _strike(service, nodes, chance, wakers)
            elif nodes and kind == "slot moved":
                _move_slot(nodes, place, chance)
            elif nodes and kind == "failover":
                _fail_over(nodes, nodes.replica_of(nodes.owner(place)))
            elif nodes and kind == LAGGING:
                time.sleep(chance.uniform(0.1, 0.5))
                nodes.replace_primary(primary, replica)
            if kind:
                done[kind] += 1
                print(f"\rfault {number + 1} of {faults}", end="", file=sys.stderr, flush=True)
            wait_until(lambda posted=posted: _revived(nodes) and posted.done(), 600)
            posted.result()
            # Now and then the next fault comes in the middle of the recovery.
            if chance.random() < 0.75:
                wait_until(lambda: _revived(nodes) and _recovered(service, bus), 600, every_s=0.2)
        for waker in wakers:
            waker.join()
        wait_until(lambda: _revived(nodes) and _recovered(service, bus), 600)
        counts, found = caller.flush()["counts"], stored_lines(service.redis_url)
    wanted = written_lines(expected.out)
    # A batch that was stored but not acknowledged is sent again, so the archive may hold it twice.
    replayed = written_lines(process(folder / "data" / "archive", folder / "replayed").out)
    return {
        "faults": dict(sorted(done.items())),
        "rows": sum(map(len, wanted.values())),
        "differing": differing(found, wanted),
        "differing_in_archive": differing(replayed, wanted),
        "frames_missing": expected.summary["counts"]["frames"] - counts["frames"],
        "counts": counts,
    }


def _move_slot(nodes: Servers, place: str, chance: random.Random) -> None:
    target = chance.choice([node for node in nodes.primaries() if node != nodes.owner(place)])
    nodes.move_slot(place, target, lambda: time.sleep(0.02))


def _fail_over(nodes: Servers, replica: int) -> None:
    def promoted() -> bool:
        with suppress(redis.ResponseError):  # It may have been promoted just now.
            nodes.cluster(replica, "FAILOVER")
        time.sleep(0.5)
        return nodes.is_primary(replica)

    wait_until(lambda: nodes.is_primary(replica) or promoted())


def _strike(service: Service, nodes: Servers | None, chance: random.Random, wakers: list[threading.Timer]) -> str:
    children = dict(service.family.children) | (nodes.family.children if nodes else {})
    kind = chance.choice(["worker", "gateway", "node" if nodes else "server"])
    child = children[chance.choice([name for name in children if name.startswith(kind)])]
    # Through Popen, which will not signal a process id that it has already given back to the system.
    target, pause_s = child.process, chance.uniform(0.2, 2.5) * LEASE_S
    assert target
    if chance.random() < 0.5:
        target.kill()
        target.wait()
        return f"{kind} killed"
    target.send_signal(signal.SIGSTOP)
    wakers.append(threading.Timer(pause_s, target.send_signal, [signal.SIGCONT]))
    wakers[-1].start()
    return f"{kind} paused"


def _revived(nodes: Servers | None) -> bool:
    """The service restarts its own parts, but not an outside cluster's nodes."""
    if nodes:
        nodes.family.restart_the_dead()
    return True


def _recovered(service: Service, bus: Bus) -> bool:
    with suppress(Unavailable):
        pids = {pid for name, pid in service.pids.items() if name.startswith("worker")}
        ready = {report["pid"] for report in read_membership(bus).workers.values() if report["ready"]}
        return pids == ready and not bus.snapshot().backlog()
    return False


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("messages", type=Path, help="JSON Lines, plain or .gz, with labelled objects")
    parser.add_argument("--faults", type=int, default=200)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--cluster", action="store_true", help="on three nodes, in place of the embedded server")
    parser.add_argument("--replicas", action="store_true", help="on three nodes with a replica each")
    parser.add_argument("--no-wait", action="store_true", help="do not wait for the replicas")
    arguments = parser.parse_args()
    configure_logging("faults", "error")
    with tempfile.TemporaryDirectory() as folder:
        where = arguments.cluster or arguments.replicas, int(arguments.replicas), not arguments.no_wait
        report = run_with_faults(arguments.messages, Path(folder), arguments.faults, arguments.seed, *where)
    print(file=sys.stderr)
    print(json.dumps(report, indent=2))
    sys.exit(bool(report["differing"] or report["differing_in_archive"] or report["frames_missing"]))


if __name__ == "__main__":
    main()

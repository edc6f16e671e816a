"""`process` beside an earlier release, in one run.

python -m benchmarks.release CHECKOUT MESSAGES [--rounds N] [--filter ukf]

CHECKOUT is that release's source, as from `git worktree add`. The two take turns, each in a process of its own.
"""

import argparse
import statistics
import subprocess
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path

_RUNNER = """
import importlib, sys, time
from service import process
process(sys.argv[1], sys.argv[2], filter=sys.argv[3])
package = "boresight.pipeline" if "boresight.pipeline" in sys.modules else "workers"
importlib.import_module(package + ".warm_up").collect_garbage_seldom()  # as the command does
for _ in sys.stdin:
    began, cpu = time.perf_counter(), time.process_time()
    process(sys.argv[1], sys.argv[2], filter=sys.argv[3])
    print(time.perf_counter() - began, time.process_time() - cpu, flush=True)
"""


def _seconds(runner: "subprocess.Popen[str]") -> list[float]:
    """By the clock, and of CPU."""
    assert runner.stdin and runner.stdout
    print(file=runner.stdin, flush=True)
    return list(map(float, runner.stdout.readline().split()))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("checkout", type=Path)
    parser.add_argument("messages", type=Path)
    parser.add_argument("--rounds", type=int, default=7)
    parser.add_argument("--filter", default="ekf")
    arguments = parser.parse_args()
    with ExitStack() as stack:
        runners = []
        for source in (Path(__file__).parent.parent, arguments.checkout):
            out = stack.enter_context(tempfile.TemporaryDirectory())
            command = [sys.executable, "-c", _RUNNER, str(arguments.messages.resolve()), out, arguments.filter]
            pipe = subprocess.PIPE
            runners.append(
                stack.enter_context(subprocess.Popen(command, cwd=source, stdin=pipe, stdout=pipe, text=True))
            )
        pairs = [[_seconds(runner) for runner in runners] for _ in range(arguments.rounds)]
    for place, measure in enumerate(("By the clock", "In CPU time")):
        ratios = sorted(then[place] / now[place] for now, then in pairs)
        now_s, then_s = (statistics.median(pair[side][place] for pair in pairs) for side in range(2))
        spread = f"{statistics.median(ratios):.2f} ({ratios[0]:.2f} to {ratios[-1]:.2f})"
        print(f"{measure}: {spread} times the release's speed; {now_s:.2f} s against {then_s:.2f} s")


if __name__ == "__main__":
    main()

"""Child processes that are restarted when they die, and that cannot outlive their parent."""

import logging
import os
import subprocess
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field

_STEADY_AFTER_S = 5.0
_LONGEST_PAUSE_S = 5.0

log = logging.getLogger(__name__)


@dataclass
class Child:
    name: str
    command: list[str]
    environment: dict[str, str] = field(default_factory=dict, repr=False)
    files: Sequence[int] = ()
    renew_command: Callable[[], list[str]] | None = None
    """Called before each restart."""
    last_words: Callable[[], str] | None = None
    process: subprocess.Popen[bytes] | None = None
    started: float = 0.0
    failures: int = 0
    """Ends in a row that came soon after the start, and not by a signal."""
    due: float | None = None

    @property
    def status(self) -> int | None:
        return self.process.poll() if self.process else None


class Family:
    """The children share a process group with a shell that kills it when a pipe from the parent closes.

    The system closes that pipe however the parent ends. The group also keeps Ctrl-C from reaching the children, so that
    the parent can stop them in order.
    """

    def __init__(self) -> None:
        self.children: dict[str, Child] = {}
        self._warden = _start_warden(0)
        self._group = self._warden.pid

    def start(self, child: Child) -> None:
        self.children[child.name] = child
        child.process = subprocess.Popen(
            child.command,
            env=child.environment,
            pass_fds=child.files,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            process_group=self._group,
        )
        child.started, child.due = time.monotonic(), None

    def restart_the_dead(self) -> None:
        if self._warden.poll() is not None:
            self._replace_warden()
        now = time.monotonic()
        for child in self.children.values():
            if child.due is None and (status := child.status) is not None:
                child.failures = child.failures + 1 if status >= 0 and now - child.started < _STEADY_AFTER_S else 0
                child.due = now + min(_LONGEST_PAUSE_S, 0.25 * child.failures**2)
                cause = child.last_words() if child.last_words and status >= 0 else None
                details = {"child": child.name, "status": status, "cause": cause}
                log.warning("a part died, and will be restarted", extra=details)
            if child.due is not None and child.due <= now:
                child.due = now + _LONGEST_PAUSE_S  # in case this fails
                if child.renew_command:
                    child.command = child.renew_command()
                self.start(child)

    def stop(self, names: Sequence[str], patience_s: float) -> None:
        """Ask these children to stop, and kill those that take too long."""
        processes = [child.process for name, child in self.children.items() if name in names and child.process]
        for process in processes:
            process.terminate()
        deadline = time.monotonic() + patience_s
        for process in processes:
            with suppress(subprocess.TimeoutExpired):
                process.wait(max(0, deadline - time.monotonic()))
            process.kill()
            process.wait()

    def close(self) -> None:
        """Kill whatever is left."""
        self._warden.communicate()

    def _replace_warden(self) -> None:
        self._warden.communicate()
        try:
            self._warden = _start_warden(self._group)
        except PermissionError:  # The whole group is gone.
            self._warden = _start_warden(0)
        self._group = os.getpgid(self._warden.pid)


def _start_warden(group: int) -> subprocess.Popen[bytes]:
    # An orphaned group that holds a paused process is sent SIGHUP, which must not end the warden before its work.
    command = ["/bin/sh", "-c", "trap '' HUP; read _; kill -KILL 0"]
    return subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.DEVNULL, process_group=group)

"""The embedded server: how it is started, and kept answering while its disk is full."""

import hashlib
import logging
import os
import shutil
import stat
from contextlib import nullcontext, suppress
from pathlib import Path
from urllib.parse import quote

from boresight.errors import UserError
from service.append_only import mend_tail
from service.server_programs import Program, program_for, record_writer
from workers.bus.connection import FAULTS, Bus, Unavailable
from workers.bus.disk import lack_of_room

LEAST_FREE_MB = 4
"""With less the server is made to refuse writes. It would otherwise end at the first one that does not fit."""
_LONGEST_SOCKET_PATH = 100
"""In bytes. The limit is 104 on macOS and 108 on Linux."""
_LONGEST_LOG_BYTES = 1_000_000
# In the order in which they are set. No replica ever comes, so the first refuses every write. Keys still expire, and
# under `everysec` the server outlives its failure to write that down.
_WHILE_FULL = {"min-replicas-to-write": 1, "appendfsync": "everysec", "auto-aof-rewrite-percentage": 0}
_WITH_ROOM = {"auto-aof-rewrite-percentage": 100, "appendfsync": "always", "min-replicas-to-write": 0}

log = logging.getLogger(__name__)


class EmbeddedServer:
    """It listens on no port, only on a socket in a folder that no other user can enter."""

    def __init__(self, data: Path) -> None:
        self.folder = _private(data.resolve() / "server")
        self.log = self.folder / "server.log"
        self.socket = self.folder / "socket"
        if len(os.fsencode(self.socket)) > _LONGEST_SOCKET_PATH:
            digest = hashlib.sha256(os.fsencode(self.folder)).hexdigest()[:16]
            self.socket = _private(Path("/tmp", f"boresight-{os.getuid()}-{digest}")) / "socket"
        self.url = f"unix://{quote(str(self.socket))}"
        self.disk_fault: str | None = None
        self._refuses_writes = False

    def choose_program(self) -> Program:
        """Call it with the data folder locked."""
        program = program_for(self.folder)
        with suppress(OSError) if lack_of_room(self.folder, LEAST_FREE_MB) else nullcontext():
            record_writer(self.folder, program)
        return program

    def command(self, program: Program) -> list[str]:
        """For one start, before which the files are mended. Raises `UserError` if they cannot be."""
        mend_tail(self.folder, was_refused="Bad file format" in self.last_words())
        self._look_at_disk()
        self._refuses_writes = bool(self.disk_fault)
        settings = {
            "port": 0,
            "unixsocket": self.socket,
            "unixsocketperm": 600,
            "dir": self.folder,
            "logfile": self.log,
            "loglevel": "warning",
            "appendonly": "yes",
            "save": "",
            # Rows do not compress, so trying only slows the rewriting of the append-only file.
            "rdbcompression": "no",
            **(_WHILE_FULL if self.disk_fault else _WITH_ROOM),
        }
        return [program.path, *(word for name, value in settings.items() for word in (f"--{name}", str(value)))]

    def tend(self, bus: Bus) -> None:
        """Call it every second or so."""
        with suppress(OSError):
            if self.log.stat().st_size > _LONGEST_LOG_BYTES:
                self.log.replace(self.log.with_suffix(".log.1"))
        self._look_at_disk()
        if self._refuses_writes != bool(self.disk_fault):
            with suppress(Unavailable, *FAULTS), bus.explaining_faults(), bus.node() as server:
                for name, value in (_WHILE_FULL if self.disk_fault else _WITH_ROOM).items():
                    server.config_set(name, value)
                self._refuses_writes = bool(self.disk_fault)

    def last_words(self) -> str:
        """Why it ended."""
        if full := lack_of_room(self.folder, LEAST_FREE_MB):
            return full
        lines = self.log.read_text(errors="replace").splitlines() if self.log.exists() else []
        # Its very last line may only say that it is leaving.
        return " ".join(line.partition(" # ")[2] for line in lines[-2:] if "initialized" not in line).strip()

    def _look_at_disk(self) -> None:
        # It takes more room to go back, so that a disk at the edge does not cause a stream of changes.
        fault = lack_of_room(self.folder, LEAST_FREE_MB * (2 if self.disk_fault else 1))
        if fault and not self.disk_fault:
            log.error(f"{fault}; results can be read, but nothing is stored until there is room")
        elif self.disk_fault and not fault:
            log.info("the disk has room again")
        self.disk_fault = fault

    def clean_up(self) -> None:
        """After the server has stopped."""
        self.socket.unlink(missing_ok=True)
        if self.socket.parent != self.folder:
            shutil.rmtree(self.socket.parent, ignore_errors=True)


def _private(folder: Path) -> Path:
    folder.mkdir(mode=0o700, exist_ok=True)
    found = folder.stat() if folder.name == "server" else folder.lstat()
    if found.st_uid != os.getuid() or not stat.S_ISDIR(found.st_mode):
        raise UserError(f"{folder} belongs to another user")
    folder.chmod(0o700)
    return folder

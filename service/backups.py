"""Takes a backup of a service, running or not, and restores one."""

import shutil
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from boresight.errors import UserError
from schemas.backup import FORMAT_VERSION, BackupReader, BackupWriter, Manifest, is_archived_file
from service.children import Child, Family
from service.data_folder import ARCHIVE, NODES, FolderInUse, lock_data_folder
from service.embedded import EmbeddedServer
from workers.bus.backup import Page, Standstill, restore_keys
from workers.bus.connection import Bus, Unavailable
from workers.bus.disk import durable_file
from workers.bus.layout import FORMAT, META


def take_backup(data: Path, out: Path, redis: str | None = None) -> Manifest:
    """It holds every message that was accepted before the call. `out` appears only once it is whole."""
    if out.is_dir():
        raise UserError(f"--out {out} is a folder, and must name the backup's file")
    with _source(data, redis) as bus, durable_file(out, private=True) as file, closing(BackupWriter(file)) as writer:
        if not bus.call("EXISTS", META):
            raise UserError(f"{bus.address} holds no service's data")
        standstill, archive = Standstill(bus), data / ARCHIVE
        taken_at = time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime())
        with standstill.held():
            writer.add_records(standstill.pages())
            # Later files would hold messages that the keys still hold too.
            names = sorted(
                filter(is_archived_file, (path.relative_to(archive).as_posix() for path in archive.glob("*/*")))
            )
            if not names and bus.snapshot().total("archived") and not archive.is_dir():
                raise UserError(f"{archive} does not exist: give the workers' folder with --data")
        manifest = Manifest(FORMAT_VERSION, taken_at, standstill.meta(), [])
        for name in names:
            with suppress(FileNotFoundError):  # It has just grown too old to be kept.
                writer.add_archived(archive / name, name)
                manifest.archived.append(name)
        writer.add_manifest(manifest)
    return manifest


def restore_backup(path: Path, data: Path, redis: str | None = None) -> Manifest:
    """Into a folder that is empty or new, and into an empty server if one is given."""
    if data.is_dir() and any(entry.name != "lost+found" for entry in data.iterdir()):
        raise UserError(f"--data {data} is not empty: restore into a new folder")
    with closing(BackupReader(path)) as reader, ExitStack() as undo:
        manifest = reader.manifest
        stored_format = manifest.meta.get("format", b"")
        if not stored_format.isdigit() or int(stored_format) > FORMAT:
            raise UserError(f"{path}: holds data of format {stored_format.decode(errors='replace')}: upgrade boresight")
        with lock_data_folder(data) as lock:
            undo.callback(_empty, data)
            for name in manifest.archived:
                with reader.archived(name) as source, durable_file(data / ARCHIVE / name) as copy:
                    shutil.copyfileobj(source, copy)
            with closing(Bus(redis)) if redis else _embedded(data, lock) as bus:
                restore_keys(bus, manifest.meta, _own_pages(reader, path))
        undo.pop_all()
    return manifest


def _own_pages(reader: BackupReader, path: Path) -> Iterator[Page]:
    for page in reader.records(Page):
        if not page.key.startswith("boresight:"):
            raise UserError(f"{path}: holds the key {page.key[:100]!r}, which is not the service's")
        yield page


def _empty(data: Path) -> None:
    for name in (ARCHIVE, "server"):
        shutil.rmtree(data / name, ignore_errors=True)
    for name in ("format", "lock"):
        (data / name).unlink(missing_ok=True)


@contextmanager
def _source(data: Path, redis: str | None) -> Iterator[Bus]:
    with ExitStack() as stack:
        if redis:
            yield stack.enter_context(closing(Bus(redis, nodes_file=data / NODES)))
            return
        if not (data / "server").is_dir():
            raise UserError(
                f"{data} holds no embedded server's data: give the service's --data, and --redis if it has one"
            )
        try:
            lock = stack.enter_context(lock_data_folder(data))
        except FolderInUse:
            bus = stack.enter_context(closing(Bus(EmbeddedServer(data).url)))
        else:
            bus = stack.enter_context(_embedded(data, lock))
        yield bus


@contextmanager
def _embedded(data: Path, lock: BinaryIO) -> Iterator[Bus]:
    """The folder's server, for as long as the block lasts."""
    server, family = EmbeddedServer(data), Family()
    with ExitStack() as stack:
        stack.callback(family.close)
        stack.callback(server.clean_up)
        child = Child("server", server.command(server.choose_program()), {"LC_ALL": "C"}, [lock.fileno()])
        family.start(child)
        stack.callback(family.stop, [child.name], 60.0)
        bus = stack.enter_context(closing(Bus(server.url)))
        while not bus.answers():
            if child.status is not None:
                raise UserError(f"the server could not start: {server.last_words() or f'status {child.status}'}")
            time.sleep(0.05)
        try:
            yield bus
        except Unavailable:
            if server.disk_fault or child.status is not None:
                raise UserError(server.last_words()) from None
            raise

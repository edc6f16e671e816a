"""Replays a service's archive with its settings, tables, catalogs, orders and flushes, each at its own place."""

import dataclasses
from collections.abc import Iterator
from itertools import pairwise

import msgspec

from boresight.data.tables import Tables, installed_files, tables_in_use, use_tables
from boresight.errors import UserError
from boresight.formats.journal import JOURNAL, Note, read_journal, unpack_table
from boresight.pipeline.chain import Chain
from boresight.pipeline.inputs import MessageFiles
from boresight.settings import Filter, Settings


class Replay:
    """The caller's catalog and tables go before the journal's, and so does each setting that is not at its default."""

    def __init__(self, files: MessageFiles, settings: Settings, has_catalog: bool) -> None:
        self.settings = settings
        """Those now in force."""
        self._is_mixed = False
        self._files, self._has_catalog = files, has_catalog
        usual = dataclasses.asdict(Settings())
        self._given = {name: value for name, value in dataclasses.asdict(settings).items() if value != usual[name]}
        self._given_tables = tables_in_use()
        self._catalog: bytes | None = None
        """One that the chain has yet to be given."""

    def notes(self) -> Iterator[Note]:
        numbers = [note.number for note in self._read()]
        if self._files.only_archives and all(first < second for first, second in pairwise(numbers)):
            yield from self._read()
        elif numbers:
            self._is_mixed = True
            yield from (msgspec.structs.replace(one, after={}, flush=False, order=None) for one in self._read())

    @property
    def remarks(self) -> list[str]:
        """Why the rows may not be the service's. Ask once the input has been read."""
        if self._files.has_placed_messages and not self._files.journal:
            return [
                f"the archive's folder {JOURNAL} was not given, so the service's settings and catalog were not used"
            ]
        mixed = (
            "the input is not one service's archive alone, so the journal's last settings and catalog served for all,"
            " and no order about a track was obeyed"
        )
        return [mixed] if self._is_mixed else []

    def apply(self, note: Note, chain: Chain) -> None:
        before = self.settings, tables_in_use()
        if note.settings is not None:
            self.settings = _settings(note.settings | self._given)
        if note.tables is not None:
            use_tables(self._tables(note.tables))
        if before != (self.settings, tables_in_use()):
            chain.restart(self.settings)
        if note.catalog is not None and not self._has_catalog:
            self._catalog = note.catalog
        if note.order is not None:
            chain.orders.append(note.order)

    def prepare(self, chain: Chain) -> None:
        """Before each batch. Catalogs that were replaced before the first message are thus never parsed."""
        if self._catalog is not None:
            from boresight.formats.elements import parse_elements

            chain.set_catalog(parse_elements(self._catalog, "the archive's catalog"))
            self._catalog = None

    def _tables(self, packed: dict[str, bytes]) -> Tables:
        files = {}
        for name, installed in installed_files().items():
            archived = unpack_table(packed[name]) if name in packed else installed
            files[name] = getattr(self._given_tables, name) or (None if archived == installed else archived)
        return Tables(**files)

    def _read(self) -> Iterator[Note]:
        return (note for path in self._files.journal for note in read_journal(path))


def _settings(values: dict) -> Settings:
    try:
        settings = Settings(**values)
        return dataclasses.replace(settings, filter=Filter(settings.filter))
    except (TypeError, ValueError) as error:
        raise UserError(f"the archive's journal has settings that this version does not know: {error}") from None

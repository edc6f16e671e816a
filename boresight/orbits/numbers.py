"""Analyst numbers, for objects that have no catalog number.

A track's id decides which numbers it tries, so it mostly gets the same one in any folder or service. A register then
keeps what each was given.
"""

import random
from collections.abc import Container, Iterator
from pathlib import Path

import msgspec
import orjson

from boresight.errors import UserError
from boresight.formats.tle import catalog_number
from boresight.formats.tle_writer import LARGEST_TLE_NUMBER

NUMBERS_FILE = "analyst_numbers.json"
# The ranges that the US catalog keeps for analysts, and how many tries each gets. The second needs Alpha-5.
_RANGES = ((range(80_000, 90_000), 16), (range(270_000, LARGEST_TLE_NUMBER + 1), 200))


def own_number(object_id: str | None, as_tle: bool) -> int | None:
    """The catalog number that an id is, if the format has room for it."""
    number = int(catalog_number(object_id) or 0) if object_id and object_id.isdigit() else 0
    return number if 0 < number <= (LARGEST_TLE_NUMBER if as_tle else 999_999_999) else None


def numbers_to_try(track_id: str, object_ids: Container[str | None]) -> Iterator[int]:
    """None that is an object's id. Raises `UserError` at their end."""
    draws = random.Random(track_id)
    for numbers, tries in _RANGES:
        drawn = (numbers[int(draws.random() * len(numbers))] for _ in range(tries))
        yield from (number for number in drawn if str(number) not in object_ids)
    raise UserError(f"no analyst number is left for track {track_id!r}")


class FolderRegister:
    def __init__(self, folder: Path, object_ids: Container[str | None]) -> None:
        self._path, self._object_ids = folder / NUMBERS_FILE, object_ids
        try:
            stored = self._path.read_bytes() if self._path.is_file() else b"{}"
            self._numbers = msgspec.json.decode(stored, type=dict[str, int])
        except ValueError as error:
            raise UserError(f"{self._path}: must give a whole number for each track id: {error}") from None
        if not all(0 < number <= LARGEST_TLE_NUMBER for number in self._numbers.values()):
            raise UserError(f"{self._path}: each number must be from 1 to {LARGEST_TLE_NUMBER:,}")
        self._given, self._saved = set(self._numbers.values()), len(self._numbers)

    def number_of(self, track_id: str) -> int:
        if track_id not in self._numbers:
            number = next(one for one in numbers_to_try(track_id, self._object_ids) if one not in self._given)
            self._numbers[track_id] = number
            self._given.add(number)
        return self._numbers[track_id]

    def save(self) -> None:
        if len(self._numbers) > self._saved:
            draft = self._path.with_suffix(".part")
            draft.write_bytes(orjson.dumps(self._numbers, option=orjson.OPT_INDENT_2))
            draft.replace(self._path)

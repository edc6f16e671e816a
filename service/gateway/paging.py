"""Cursors. Each names the last item given out, so a page neither skips nor repeats when the list changes."""

import base64
from collections.abc import Callable, Iterable
from itertools import islice
from typing import Any

import orjson

from service.gateway.errors import Refused


def write_cursor(*parts: str | int) -> str:
    return base64.urlsafe_b64encode(orjson.dumps(parts)).decode().rstrip("=")


def read_cursor(cursor: str, *types: type) -> list[Any]:
    """The parts given to `write_cursor`, which must be of these types."""
    try:
        parts = orjson.loads(base64.urlsafe_b64decode(cursor + "=="))
    except ValueError:
        parts = None
    if not isinstance(parts, list) or tuple(map(type, parts)) != types:
        raise Refused(400, "not the `next` of an earlier page of this list", "cursor")
    return parts


def page_of_keys(
    keys: Iterable[str],
    cursor: str | None,
    limit: int,
    version: str = "",
    descending: bool = False,
    wanted: Callable[[str], bool] | None = None,
) -> tuple[list[str], str | None, str]:
    """One page of the sorted keys that are wanted, the next page's cursor, and the `version` given with the first.

    What changes on a page already read must turn up after the version that the reader is left with.
    """
    if cursor:
        last, version = read_cursor(cursor, str, str)
        keys = [key for key in keys if (key < last if descending else key > last)]
    page = list(islice(filter(wanted, sorted(keys, reverse=descending)), limit + 1))
    return page[:limit], write_cursor(page[limit - 1], version) if len(page) > limit else None, version

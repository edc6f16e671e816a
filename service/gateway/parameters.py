"""The parameters that routes share."""

import re
from typing import Annotated, Any, Literal, NamedTuple
from urllib.parse import quote, unquote

from fastapi import Depends, Path, Query
from pydantic import AfterValidator
from starlette.types import ASGIApp, Receive, Scope, Send

from boresight.astro.time import parse_time
from boresight.values import time_span_ns
from service.gateway.errors import Refused

MAX_LIMIT = 1000

# A "+" that was not escaped in a query arrives as a space.
_SPACE_BEFORE_OFFSET = re.compile(r"(:\d\d(?:[.,]\d+)?) (\d\d(?::?\d\d)?)$")


class EscapedPaths:
    """Routes on the path as it was sent: once decoded, the id `a/history` would read as the history of `a`."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        scope["path"] = quote(scope["raw_path"], safe="/%")
        await self._app(scope, receive, send)


class Span(NamedTuple):
    start_ns: int
    end_ns: int

    def holds(self, time_ns: int) -> bool:
        return self.start_ns <= time_ns <= self.end_ns


def time_query(meaning: str) -> Any:
    return Query(description=f"{meaning} ISO 8601; UTC unless it has an offset.", examples=["2026-03-14T09:00:10Z"])


def parse_query_time(text: str, field: str) -> int:
    try:
        return parse_time(_SPACE_BEFORE_OFFSET.sub(r"\1+\2", text))
    except ValueError as error:
        raise Refused(400, str(error), field) from None


async def _span(
    start: Annotated[str | None, time_query("Nothing before this time.")] = None,
    end: Annotated[str | None, time_query("Nothing after this time.")] = None,
) -> Span:
    earliest_ns, latest_ns = time_span_ns()
    span = Span(
        parse_query_time(start, "start") if start else earliest_ns, parse_query_time(end, "end") if end else latest_ns
    )
    if start and end and span.end_ns < span.start_ns:
        raise Refused(400, "is before start", "end")
    return span


Id = Annotated[str, Path(description="Percent-encoded, a slash as `%2F`."), AfterValidator(unquote)]
Times = Annotated[Span, Depends(_span)]
Limit = Annotated[int, Query(ge=1, le=MAX_LIMIT, description="The most to return at once.")]
Cursor = Annotated[str | None, Query(description="The `next` of the page before. Repeat the other parameters.")]
Since = Annotated[str | None, Query(description="The `version` of an earlier reply: only what changed after it.")]
Thin = Annotated[
    int | None,
    Query(ge=2, le=MAX_LIMIT, description="At most this many rows, spread over the whole span, in place of pages."),
]
TableFormat = Annotated[
    Literal["json", "csv"], Query(alias="format", description="CSV holds the whole span, with no pages.")
]

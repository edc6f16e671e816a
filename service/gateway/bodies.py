"""Reads request bodies within a cap on size, memory and time."""

import asyncio
import zlib
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from fastapi import Request

from service.gateway.errors import Refused, try_again

MAX_HELD_BYTES = 128 * 2**20
"""Of all the bodies that one gateway has received and not yet answered."""
BODY_TIMEOUT_S = 120.0
JSON, MSGPACK, TDM = "application/json", "application/msgpack", "application/x-ccsds-tdm"

_GZIP_MAGIC = b"\x1f\x8b"
_GZIP_WINDOW = 16 + zlib.MAX_WBITS
_INFLATE_STEP_BYTES = 2**14
_BYTE_ORDER_MARKS = (b"\xef\xbb\xbf", b"\xff\xfe", b"\xfe\xff")
# What curl and others send when they are told nothing. These say nothing of the body, so it is looked at.
_VAGUE_TYPES = ("", "application/x-www-form-urlencoded", "application/octet-stream", "application/gzip", "text/plain")


class BodyReader:
    def __init__(self) -> None:
        self._held_bytes = 0

    @asynccontextmanager
    async def hold(self, request: Request, limit: int) -> AsyncIterator[bytes]:
        """The body as sent. It counts against `MAX_HELD_BYTES` until the block ends."""
        if int(request.headers.get("content-length", 0)) > limit:
            raise _too_large(limit)
        chunks, size = [], 0
        try:
            try:
                async with asyncio.timeout(BODY_TIMEOUT_S):
                    async for chunk in request.stream():
                        chunks.append(chunk)
                        size += len(chunk)
                        self._held_bytes += len(chunk)
                        if size > limit:
                            raise _too_large(limit)
                        if self._held_bytes > MAX_HELD_BYTES:
                            raise try_again(503, "too many large bodies are arriving at once")
            except TimeoutError:
                raise Refused(408, f"the body did not arrive within {BODY_TIMEOUT_S:.0f} s") from None
            body = b"".join(chunks)
            chunks.clear()
            yield body
        finally:
            self._held_bytes -= size


def decompressed(body: bytes, content_encoding: str, limit: int) -> bytes:
    """A .gz file sent as it is counts as gzip, with or without the header."""
    encoding = content_encoding.strip().lower()
    if encoding not in ("", "identity", "gzip", "x-gzip"):
        raise Refused(415, "the only Content-Encoding taken is gzip")
    if "gzip" not in encoding and not body.startswith(_GZIP_MAGIC):
        return body
    plain, inflater = bytearray(), zlib.decompressobj(_GZIP_WINDOW)
    try:
        # In steps, because each member of a gzip file ends with a copy of all the input that is left.
        for start in range(0, len(body), _INFLATE_STEP_BYTES):
            rest = body[start : start + _INFLATE_STEP_BYTES]
            while rest:
                if inflater.eof:
                    inflater = zlib.decompressobj(_GZIP_WINDOW)
                plain += inflater.decompress(rest, limit + 1 - len(plain))
                if len(plain) > limit:
                    raise _too_large(limit, " after decompression")
                rest = inflater.unused_data
    except zlib.error:
        raise Refused(400, "the body is not valid gzip; with curl, send files with --data-binary") from None
    if not inflater.eof:
        raise Refused(400, "the gzip body is cut short; with curl, send files with --data-binary")
    return bytes(plain)


def message_format(content_type: str, body: bytes) -> str:
    """`JSON` (which covers JSON Lines), `MSGPACK` or `TDM`."""
    declared = content_type.partition(";")[0].strip().lower()
    if "json" in declared:
        return JSON
    if "msgpack" in declared:
        return MSGPACK
    if "tdm" in declared or declared.endswith("xml"):
        return TDM
    if declared not in _VAGUE_TYPES:
        raise Refused(
            415, f"send the messages themselves as the body: {JSON}, application/x-ndjson, {MSGPACK} or {TDM}"
        )
    if body[:1] >= b"\x80" and not body.startswith(_BYTE_ORDER_MARKS):
        return MSGPACK
    head = body[:4096].replace(b"\0", b"")
    return TDM if b"CCSDS_TDM_VERS" in head.partition(b"{")[0] else JSON


def _too_large(limit: int, when: str = "") -> Refused:
    return Refused(413, f"the body is larger than the limit of {limit // 2**20} MiB{when}; send smaller batches")

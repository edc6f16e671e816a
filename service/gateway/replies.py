"""Replies with an ETag, and downloads."""

import hashlib
import re
from collections.abc import Sequence
from typing import Any

import orjson
from fastapi import Request, Response

CCSDS_REPLY: dict[int | str, dict[str, Any]] = {
    200: {"content": {kind: {"schema": {"type": "string"}} for kind in ("text/plain", "application/xml")}}
}


def json_reply(request: Request, value: Any) -> Response:
    return tagged_reply(request, orjson.dumps(value), "application/json")


def tagged_reply(request: Request, body: bytes, media_type: str) -> Response:
    """304 and no body if the caller already has this very reply."""
    tag = f'"{hashlib.sha1(body, usedforsecurity=False).hexdigest()[:24]}"'
    headers = {"ETag": tag, "Cache-Control": "private, no-cache"}
    held = request.headers.get("if-none-match", "")
    if tag in held or held == "*":
        return Response(status_code=304, headers=headers)
    return Response(body, headers=headers, media_type=media_type)


def json_array(lines: Sequence[bytes]) -> orjson.Fragment:
    """Values that are JSON already, for use within a reply."""
    return orjson.Fragment(b"[" + b",".join(lines) + b"]")


def ccsds_reply(text: str, subject_id: str, ending: str, xml: bool) -> Response:
    """`ending` is the file's unless it is XML."""
    headers = download_headers(subject_id, ".xml" if xml else ending)
    return Response(text, 200, headers, "application/xml" if xml else "text/plain")


def download_headers(subject_id: str, ending: str) -> dict[str, str]:
    """Names the file after an id, of which only plain letters and digits are kept."""
    stem = re.sub(r"[^A-Za-z0-9]+", "-", subject_id).strip("-")[:64] or "boresight"
    return {"Content-Disposition": f'attachment; filename="{stem}{ending}"'}

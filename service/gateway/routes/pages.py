"""The dashboard's files. They hold no data, so they need no key."""

from pathlib import Path

from fastapi import APIRouter, Request, Response

import service
from boresight.reports.results import ASSETS
from service.gateway.errors import Refused
from service.gateway.replies import tagged_reply

DASHBOARD = Path(service.__file__).parent / "dashboard"

# Python's own table follows the machine's, which on some calls a script plain text.
_MEDIA_TYPES = {".js": "text/javascript", ".css": "text/css", ".json": "application/json", ".svg": "image/svg+xml"}
_FILES = {
    prefix + path.relative_to(folder).as_posix(): path
    for prefix, folder in (("", DASHBOARD), ("shared/", ASSETS))
    for path in folder.rglob("*")
    if path.suffix in _MEDIA_TYPES
}

router = APIRouter(include_in_schema=False)


@router.get("/")
def get_dashboard(request: Request) -> Response:
    return tagged_reply(request, (DASHBOARD / "index.html").read_bytes(), "text/html")


@router.get("/static/{name:path}")
def get_file(request: Request, name: str) -> Response:
    if name not in _FILES:
        raise Refused(404, "no such file")
    return tagged_reply(request, _FILES[name].read_bytes(), _MEDIA_TYPES[_FILES[name].suffix])

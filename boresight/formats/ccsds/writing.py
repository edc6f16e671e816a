"""What the CCSDS writers share."""

import string
from collections.abc import Iterable, Mapping
from datetime import UTC, datetime
from html import escape
from urllib.parse import quote

from boresight.limits import MAX_ID_LENGTH

_KVN_SAFE = " " + string.punctuation.translate(str.maketrans("", "", "%=[]"))


def message_text(
    kind: str,
    segments: Iterable[list[str]],
    comments: list[str],
    xml: bool,
    *,
    version: str = "2.0",
    message_id: str | None = None,
    opening: Iterable[str] = (),
) -> str:
    """A whole message, such as an "OEM", from the lines of its segments and the `opening` that comes before them."""
    header = {"CREATION_DATE": f"{datetime.now(UTC):%Y-%m-%dT%H:%M:%S}", "ORIGINATOR": "BORESIGHT"}
    header |= {"MESSAGE_ID": message_id} if message_id else {}
    if xml:
        schema = 'xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance"'
        lines = [
            '<?xml version="1.0" encoding="UTF-8"?>',
            f'<{kind.lower()} {schema} id="CCSDS_{kind}_VERS" version="{version}">',
            *["<header>", *keyword_lines(header, xml, comments), "</header>", "<body>", *opening],
            *(line for segment in segments for line in ["<segment>", *segment, "</segment>"]),
            *["</body>", f"</{kind.lower()}>"],
        ]
    else:
        lines = [f"CCSDS_{kind}_VERS = {version}", *keyword_lines(header, xml, comments), *opening]
        lines += (line for segment in segments for line in ["", *segment])
    return "\n".join(lines) + "\n"


def metadata_lines(metadata: Mapping[str, str], xml: bool, comments: Iterable[str] = ()) -> list[str]:
    start, stop = ("<metadata>", "</metadata>") if xml else ("META_START", "META_STOP")
    return [start, *keyword_lines(metadata, xml, comments), stop]


def block(tag: str, lines: list[str], xml: bool) -> list[str]:
    """A part of a message that only XML marks."""
    return [f"<{tag}>", *lines, f"</{tag}>"] if xml else lines


def quantity_line(name: str, number: str, unit: str, xml: bool) -> str:
    return f'<{name} units="{unit}">{number}</{name}>' if xml else f"{name} = {number} [{unit}]"


def keyword_lines(keywords: Mapping[str, str], xml: bool, comments: Iterable[str] = ()) -> list[str]:
    if xml:
        pairs = [*(("COMMENT", comment) for comment in comments), *keywords.items()]
        return [f"<{name}>{escape(value, quote=False)}</{name}>" for name, value in pairs]
    lines = [f"COMMENT {comment}" for comment in comments]
    return lines + [f"{name} = {_kvn_value(value)}" for name, value in keywords.items()]


def epoch_text(time: str) -> str:
    """A row's time as CCSDS has it: the time system is named apart."""
    whole, _, fraction = time.removesuffix("Z").partition(".")
    return f"{whole}.{fraction:0<6}"


def _kvn_value(value: str) -> str:
    """KVN is plain ASCII in which some marks have a meaning, so the rest is percent-encoded."""
    return quote(value.strip(), safe=_KVN_SAFE)[:MAX_ID_LENGTH]  # and a line's length is limited

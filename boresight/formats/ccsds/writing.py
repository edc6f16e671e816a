"""What the OEM and TDM writers share."""

import string
from collections.abc import Iterable, Mapping
from datetime import UTC, datetime
from html import escape
from urllib.parse import quote

from boresight.limits import MAX_ID_LENGTH

_KVN_SAFE = " " + string.punctuation.translate(str.maketrans("", "", "%=[]"))


def message_text(kind: str, segments: Iterable[list[str]], comments: list[str], xml: bool) -> str:
    """A whole "OEM" or "TDM" of version 2.0, from the lines of its segments."""
    header = {"CREATION_DATE": f"{datetime.now(UTC):%Y-%m-%dT%H:%M:%S}", "ORIGINATOR": "BORESIGHT"}
    if xml:
        schema = 'xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance"'
        lines = [
            '<?xml version="1.0" encoding="UTF-8"?>',
            f'<{kind.lower()} {schema} id="CCSDS_{kind}_VERS" version="2.0">',
            *["<header>", *_keyword_lines(header, xml, comments), "</header>", "<body>"],
            *(line for segment in segments for line in ["<segment>", *segment, "</segment>"]),
            *["</body>", f"</{kind.lower()}>"],
        ]
    else:
        lines = [f"CCSDS_{kind}_VERS = 2.0", *_keyword_lines(header, xml, comments)]
        lines += (line for segment in segments for line in ["", *segment])
    return "\n".join(lines) + "\n"


def metadata_lines(metadata: Mapping[str, str], xml: bool, comments: Iterable[str] = ()) -> list[str]:
    start, stop = ("<metadata>", "</metadata>") if xml else ("META_START", "META_STOP")
    return [start, *_keyword_lines(metadata, xml, comments), stop]


def _keyword_lines(keywords: Mapping[str, str], xml: bool, comments: Iterable[str] = ()) -> list[str]:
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

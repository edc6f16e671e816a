"""Tells the kind of a file from how it begins."""

import re
from collections.abc import Mapping
from enum import Enum, auto

from boresight.formats.ilrs.lines import ilrs_kind
from boresight.formats.iod import is_iod
from boresight.formats.mpc import is_mpc
from boresight.formats.table.headings import find_header

HEAD_BYTES = 2**14


class FileKind(Enum):
    JSON = auto()
    TDM = auto()
    OPM = auto()
    OEM = auto()
    CRD = auto()
    CPF = auto()
    IOD = auto()
    MPC = auto()
    TABLE = auto()
    CATALOG = auto()
    SP3 = auto()
    OTHER = auto()


_CCSDS = re.compile(
    rb"\A[^{]*?(?<![^\r\n])[ \t]{0,40}CCSDS_(TDM|OPM|OEM)_VERS|\A\s*(?:<.*?)?<(?:\w+:)?(tdm|opm|oem)\b", re.DOTALL
)
_CATALOG = re.compile(rb"(?m)^1 [ \dA-Z]\d*.{50,}\s+2 |MEAN_MOTION|CCSDS_OMM_VERS")
_SP3 = re.compile(rb"#[a-d][PV]\d{4}")
_OPENS_JSON = re.compile(rb"""\s*(?:\{|\[\s*[{\]])""")


def kind_of(text: bytes, columns: Mapping[str, str]) -> FileKind:
    """From the first chunk, as UTF-8. What may be damaged JSON counts as JSON, so that its lines are named."""
    head = text[:HEAD_BYTES]
    if found := _CCSDS.match(head[:4096]):
        return FileKind[(found[1] or found[2]).decode().upper()]
    if name := ilrs_kind(head[:4096]):
        return FileKind[name]
    if b'"type"' in text and b"{" in head:
        return FileKind.JSON
    if _CATALOG.search(head[:4096]):
        return FileKind.CATALOG
    if _SP3.match(head):
        return FileKind.SP3
    if not _OPENS_JSON.match(head):
        if is_iod(head):
            return FileKind.IOD
        if is_mpc(head):
            return FileKind.MPC
        if find_header(head, columns):
            return FileKind.TABLE
    is_text = b"{" not in head and head.strip(b"[] \t\r\n") and (head.count(b"\n") > 10 or _is_delimited(head))
    return FileKind.OTHER if is_text or head.strip(b"\0").count(0) > 2 else FileKind.JSON


def _is_delimited(head: bytes) -> bool:
    last = head.strip().splitlines()[-2:]
    return len(last) == 2 and any(last[0].count(mark) == last[1].count(mark) > 1 for mark in b",;\t")

"""Cuts JSON text into its messages without parsing them, so that a broken one costs only itself.

It takes JSON Lines, arrays of messages, pretty-printed objects and any mixture of them.
"""

import re
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from boresight import limits
from boresight.files.text import DamagedError

_GAP = re.compile(rb"(?:[\s,\x1a\x1e]++|\xef\xbb\xbf)*+")  # with the marks that joined files leave inside
_STRING = rb'"(?:[^"\\\n]++|\\[^\n]?)*+"?'
_TO_BRACKET = re.compile(rb'(?:[^"\[\]{}]++|' + _STRING + rb")*+([\[\]{}])")
_SCALAR = re.compile(rb'(?:[^",\]\n]++|' + _STRING + rb")++|.")
_LINE_OF_SCALARS = re.compile(rb"\[[ \t]*+[^\s{\]][^{\n]*+(?<=\])\n")
_INDENT_REACH = 64
_HOPELESS_DEPTH = 10 * limits.MAX_NESTING  # the rest of the line is given up


def split_messages(chunks: Iterable[bytes]) -> Iterator[tuple[Sequence[int], list[bytes]]]:
    """For each chunk of UTF-8, the first line numbers and the bytes of the messages that it completes."""
    splitter = _Splitter()
    try:
        for chunk in chunks:
            yield splitter.feed(chunk)
    except DamagedError:
        numbers, pieces = splitter.feed(b"\n", last=True)
        whole = len(pieces) - (bool(pieces) and pieces[-1].count(b"{") != pieces[-1].count(b"}"))
        yield numbers[:whole], pieces[:whole]
        raise
    yield splitter.feed(b"\n", last=True)


class _Splitter:
    def __init__(self) -> None:
        self._rest = b""
        self._scanned = 0
        self._line = 1
        self._in_array = False
        self._skipping_line = False

    def feed(self, chunk: bytes, last: bool = False) -> tuple[Sequence[int], list[bytes]]:
        if self._skipping_line:
            self._skipping_line = b"\n" not in chunk
            chunk = b"" if self._skipping_line else chunk[chunk.index(b"\n") :]
        text = self._rest + chunk
        if b"\r" in text:
            text = text.replace(b"\r\n", b"\n")
            text = text[:-1].replace(b"\r", b"\n") + text[-1:]  # a last CR may be half of a CRLF
        if len(text) < 2 * self._scanned and not last:  # so that a long message is not scanned again for every chunk
            self._rest = text
            return [], []
        self._scanned = 0
        end = text.rfind(b"\n")
        if text[:1] == b"{" and end > 0 and text[end - 1 : end] == b"}" and not self._in_array:
            lines = text[:end].split(b"\n")
            if b'"type"' in lines[-1] and _are_one_to_a_line(text, end, len(lines)):
                self._rest = text[end + 1 :]
                self._line += len(lines)
                return range(self._line - len(lines), self._line), lines
        return self._scan(text, last)

    def _scan(self, text: bytes, last: bool) -> tuple[list[int], list[bytes]]:
        numbers, pieces = [], []
        position = counted = 0
        while (start := _GAP.match(text, position).end()) < len(text):  # type: ignore[union-attr]
            mark = text[start : start + 1]
            if not last and mark != b"{" and len(text) - start < _INDENT_REACH:
                break
            if mark == b"]" if self._in_array else mark == b"[" and not _LINE_OF_SCALARS.match(text, start):
                self._in_array = not self._in_array
                position = start + 1
                continue
            end = self._end_of_piece(text, start)
            if end is None:
                if not last and len(text) - start <= limits.MAX_MESSAGE_BYTES:
                    break
                end = len(text) if last else text.rfind(b"\n", start) + 1
                if not end:
                    end, self._skipping_line = len(text), True
            self._line += text.count(b"\n", counted, start)
            counted, position = start, end
            numbers.append(self._line)
            pieces.append(text[start:end])
        position = max(position, start - _INDENT_REACH)
        if text[position:start] == b"\n":  # lets the next chunk of plain JSON Lines take the quick way
            position = start
        self._line += text.count(b"\n", counted, position)
        self._rest = text[position:]
        self._scanned = len(self._rest)
        return numbers, pieces

    def _end_of_piece(self, text: bytes, start: int) -> int | None:
        mark = text[start : start + 1]
        if mark == b"{" or (self._in_array and mark == b"["):
            return _end_of_brackets(text, start)
        end = _SCALAR.match(text, start).end() if self._in_array else text.find(b"\n", start)  # type: ignore[union-attr]
        return end if start < end < len(text) else None


def _are_one_to_a_line(text: bytes, end: int, lines: int) -> bool:
    """Whether, before `end`, an object ends just where the next begins at each line's end, and nowhere else."""
    letters = np.frombuffer(text, np.uint8, end)
    openings = np.flatnonzero(letters[2:] == ord("{"))
    last, before = letters[1:].take(openings), letters.take(openings)
    return np.count_nonzero((last == ord("\n")) & (before == ord("}"))) == lines - 1 and ord("}") not in last


def _end_of_brackets(text: bytes, start: int) -> int | None:
    depth, position = 0, start
    while found := _TO_BRACKET.match(text, position):
        after = found.end()
        if found[1] in b"]}":
            depth -= 1
            if depth == 0:
                return after
        elif depth and text[after - 2] in b"\n \t" and _opens_next_message(text, start, after - 1):
            return after - 1
        else:
            depth += 1
            if depth > _HOPELESS_DEPTH:
                return end if (end := text.find(b"\n", after)) > 0 else None
        position = after
    return None


def _opens_next_message(text: bytes, start: int, bracket: int) -> bool:
    """Whether the message at `start` was left unclosed, and a new one begins its line at `bracket`."""
    indent = _indent(text, bracket)
    if indent is None or text[bracket] != ord("{") or indent > (_indent(text, start) or 0):
        return False
    before = text[max(start, bracket - _INDENT_REACH) : bracket].rstrip()
    line_end = text.find(b"\n", bracket)
    return not before.endswith((b"[", b",", b":")) or text.find(b'"type"', bracket, line_end) > 0


def _indent(text: bytes, position: int) -> int | None:
    """None unless the byte at `position` is the first on its line."""
    before = text[max(0, position - _INDENT_REACH) : position]
    kept = before.rstrip(b" \t")
    return len(before) - len(kept) if not kept or kept.endswith(b"\n") else None

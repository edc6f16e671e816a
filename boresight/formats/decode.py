"""Decoding for the service: request bodies at the gateway, and entries on the bus."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import cache
from typing import Annotated, NamedTuple

import msgpack
import msgspec

from boresight import limits
from boresight.batches import Messages, SetAside
from boresight.errors import UserError
from boresight.files.text import to_utf8
from boresight.formats.frames import FastOsm
from boresight.formats.json_splitter import split_messages
from boresight.formats.parsing import (
    DECODING_ERRORS,
    NOT_MSGPACK_OPENERS,
    Item,
    face_telescopes,
    gather,
    not_msgpack,
    parse_json,
    parse_msgpack,
)
from boresight.formats.refusals import WHOLE_MESSAGE, Refusal
from boresight.messages import Cue
from boresight.results import Rejection

_CHUNK_BYTES = 2**18
_MAX_QUICK_COMMAS = 1_000_000  # bounds the memory that an array of tiny values can take before it is counted
_TOO_MANY_PARTS = f"the body has more than the limit of {limits.MAX_BODY_PARTS:,} parts; send smaller batches"
_FEW_PARTS = 100
_json_array = msgspec.json.Decoder(list[msgspec.Raw]).decode
_only_frames = msgspec.msgpack.Decoder(
    Annotated[list[FastOsm], msgspec.Meta(max_length=limits.MAX_BODY_MESSAGES)]
).decode
_pack = msgspec.msgpack.Encoder().encode


class Accepted(NamedTuple):
    routing_id: str
    """The `sensor_id`, or a cue's `object_id`."""
    packed: bytes
    """The message as msgpack."""


def validate_body(
    body: bytes,
    content_type: str,
    is_sensor: Callable[[str], bool] | None = None,
    on_note: Callable[[str], object] = lambda note: None,
) -> tuple[list[Accepted], list[Rejection]]:
    """Check each message of a request. A content type that names neither msgpack nor TDM is taken for JSON.

    `is_sensor` says which ids are declared, so that a TDM's telescope can be told from its object. `on_note` is told
    of what a TDM held that was not applied.
    Raises UserError where the body as a whole is past a limit.
    """
    if len(body) > limits.MAX_BODY_BYTES:
        raise UserError(f"the body is larger than the limit of {limits.MAX_BODY_BYTES:,} bytes; send smaller batches")
    items = _body_items(body, content_type.lower(), on_note)
    if is_sensor:
        face_telescopes(items, cache(is_sensor))
    _, set_aside = gather(items, range(len(items)))
    refused = {each.origin for each in set_aside}
    valid = [item for index, item in enumerate(items) if index not in refused] if refused else items
    accepted = [Accepted(item.sensor_id, _pack(item)) if type(item) is FastOsm else _accepted(item) for item in valid]
    return accepted, [Rejection(index=each.origin, field=each.field, reason=each.reason) for each in set_aside]


def _accepted(item: Item) -> Accepted:
    assert not isinstance(item, Refusal)
    return Accepted(item.object_id if isinstance(item, Cue) else item.sensor_id, pack_message(item))


def decode_packed(entries: Sequence[bytes], origins: Sequence[int]) -> tuple[Messages, list[SetAside]]:
    """Each entry is msgpack: a message or an array of them. A message's origin is its entry's plus its index in it."""
    items: list[Item] = []
    item_origins: list[int] = []
    for entry, origin in zip(entries, origins, strict=True):
        found = entry_items(entry)
        items += found
        item_origins += range(origin, origin + len(found))
    return gather(items, item_origins)


def entry_items(entry: bytes) -> list[Item]:
    if len(entry) > 2 * limits.MAX_BODY_BYTES:  # a number can be longer in msgpack than it was in JSON
        return [Refusal(WHOLE_MESSAGE, f"the entry is larger than the limit of {2 * limits.MAX_BODY_BYTES:,} bytes")]
    if not _opens_array(entry[:1]):
        return [parse_msgpack(entry)]
    with suppress(*DECODING_ERRORS):
        return list(_only_frames(entry))
    try:
        return _msgpack_items(entry)
    except UserError as error:
        return [Refusal(WHOLE_MESSAGE, str(error))]


def pack_message(item: Item) -> bytes:
    assert not isinstance(item, Refusal)
    return _pack(item if isinstance(item, FastOsm) else item.model_dump(exclude_unset=True) | {"type": item.type})


def _body_items(body: bytes, content_type: str, on_note: Callable[[str], object]) -> list[Item]:
    if "msgpack" in content_type:
        return _msgpack_items(body)
    text = b"".join(to_utf8([body]))
    openers = b"\n<" if "tdm" in content_type else b"[{"
    if len(text) > limits.MAX_BODY_PARTS and sum(map(text.count, openers)) > limits.MAX_BODY_PARTS:
        raise UserError(_TOO_MANY_PARTS)
    if "tdm" in content_type:
        from boresight.formats.ccsds.tdm import parse_tdm

        tdm = parse_tdm(text)
        _check_count(len(tdm.sightings) + len(tdm.refusals))
        for note in tdm.notes.values():
            on_note(f"{note.field}: {note.reason} (line {note.line})")
        if tdm.skipped_lines:
            on_note(f"{tdm.skipped_lines:,} lines of data other than RA and Dec were not used")
        refusals = [Refusal(each.field, f"{each.reason} (line {line})") for line, each in tdm.refusals]
        return [*(sighting for _, sighting in tdm.sightings), *refusals]
    pieces: list[bytes] = []
    for found in _json_pieces(text):
        _check_count(len(pieces) + len(found))
        pieces += found
    return list(map(parse_json, map(bytes, pieces)))


def _json_pieces(text: bytes) -> Iterator[list]:
    if text[:64].lstrip()[:1] == b"[" and text.count(b",") < _MAX_QUICK_COMMAS:
        try:
            yield _json_array(text)
            return
        except DECODING_ERRORS:
            pass  # one broken message must not cost the others
    for _, pieces in split_messages(text[start : start + _CHUNK_BYTES] for start in range(0, len(text), _CHUNK_BYTES)):
        yield pieces


def _msgpack_items(data: bytes) -> list[Item]:
    """Messages, or arrays of them, one after another. Nothing can be read past a byte that is not msgpack."""
    unpacker = msgpack.Unpacker(max_buffer_size=len(data) + 1, max_array_len=2**32 - 1)
    unpacker.feed(data)
    items: list[Item] = []
    parts = _Parts()
    try:
        while (start := unpacker.tell()) < len(data):
            if data[start] < 0x80:  # each letter would count as a number
                raise ValueError("it looks like text")
            count = unpacker.read_array_header() if _opens_array(data[start : start + 1]) else 1
            _check_count(len(items) + count)
            parts.note()
            end = unpacker.tell()
            for _ in range(count):
                unpacker.skip()
                start, end = end, unpacker.tell()
                parts.note_those_of(message := data[start:end])
                items.append(parse_msgpack(message))
    except msgpack.StackError:
        items.append(not_msgpack(RecursionError()))
    except msgpack.OutOfData:
        items.append(not_msgpack(ValueError("it is cut short")))
    except ValueError as error:
        items.append(not_msgpack(error))
    return items


class _Parts:
    """Counts lists and maps. In msgpack each can be one byte, and costs as much to check as a hundred of a frame's."""

    def __init__(self) -> None:
        self._count = 0

    def note(self, _: object = None) -> None:
        self._count += 1
        if self._count > limits.MAX_BODY_PARTS:
            raise UserError(_TOO_MANY_PARTS)

    def note_those_of(self, message: bytes) -> None:
        if len(message.translate(None, NOT_MSGPACK_OPENERS)) > _FEW_PARTS and len(message) <= limits.MAX_MESSAGE_BYTES:
            with suppress(*DECODING_ERRORS):  # The parser will say what is wrong with it.
                msgpack.unpackb(
                    message, raw=True, strict_map_key=False, list_hook=self.note, object_pairs_hook=self.note
                )


def _opens_array(first: bytes) -> bool:
    return b"\x90" <= first <= b"\x9f" or first in (b"\xdc", b"\xdd")


def _check_count(count: int) -> None:
    if count > limits.MAX_BODY_MESSAGES:
        raise UserError(f"more messages than the limit of {limits.MAX_BODY_MESSAGES:,} at once; send smaller batches")

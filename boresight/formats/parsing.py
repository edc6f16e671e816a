"""From the bytes of one message to an `Item`, and from many items to arrays."""

import json
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import msgspec

from boresight import limits
from boresight.batches import Messages, SetAside
from boresight.formats.frames import FastOsm, to_arrays
from boresight.formats.refusals import WHOLE_MESSAGE, Refusal, validate
from boresight.messages import Cue, GroundSighting, Message, Osm, Sensor

Item: TypeAlias = FastOsm | Sensor | Cue | GroundSighting | Refusal
"""A `FastOsm` has the right shape, but its values are not checked until `gather`."""

TOO_LARGE = Refusal(WHOLE_MESSAGE, f"is larger than the limit of {limits.MAX_MESSAGE_BYTES:,} bytes")
TOO_DEEP = Refusal(WHOLE_MESSAGE, f"is nested deeper than the limit of {limits.MAX_NESTING} levels")
DECODING_ERRORS = (ValueError, TypeError, OverflowError, RecursionError, msgspec.MsgspecError)

_json_osm = msgspec.json.Decoder(FastOsm).decode
_msgpack_osm = msgspec.msgpack.Decoder(FastOsm).decode
_NOT_JSON_OPENERS = bytes(set(range(256)) - set(b"[{"))
NOT_MSGPACK_OPENERS = bytes(set(range(256)) - {*range(0x80, 0xA0), *range(0xDC, 0xE0)})


def parse_json(raw: bytes) -> Item:
    if len(raw) > limits.MAX_MESSAGE_BYTES:
        return TOO_LARGE
    if len(raw) <= 2 * limits.MAX_NESTING or _surely_shallow(raw, _NOT_JSON_OPENERS):
        try:
            return _json_osm(raw)
        except DECODING_ERRORS:
            pass
    try:
        value = json.loads(raw.decode())  # unlike the fast parsers it reads NaN, so that the field can be named
    except RecursionError:
        return TOO_DEEP
    except UnicodeDecodeError as error:
        return Refusal(WHOLE_MESSAGE, f"holds the byte 0x{raw[error.start]:02X}, which is not UTF-8; save it as UTF-8")
    except ValueError as error:
        return Refusal(WHOLE_MESSAGE, f"is not valid JSON: {_json_fault(error)}")
    return parse_value(value)


def parse_msgpack(raw: bytes) -> Item:
    if len(raw) > limits.MAX_MESSAGE_BYTES:
        return TOO_LARGE
    if _surely_shallow(raw, NOT_MSGPACK_OPENERS):
        try:
            return _msgpack_osm(raw)
        except DECODING_ERRORS:
            pass
    try:
        return parse_value(msgspec.msgpack.decode(raw))
    except DECODING_ERRORS as error:
        return not_msgpack(error)


def parse_value(value: Any) -> Item:
    if _too_deep(value):
        return TOO_DEEP
    try:
        return msgspec.convert(value, FastOsm, builtin_types=(bytes,))
    except DECODING_ERRORS:
        message = validate(value)
    return msgspec.convert(message.model_dump(), FastOsm) if isinstance(message, Osm) else message


def not_msgpack(error: Exception) -> Refusal:
    if isinstance(error, RecursionError):
        return TOO_DEEP
    return Refusal(WHOLE_MESSAGE, f"is not valid msgpack: {str(error) or 'a byte that starts no value'}")


def face_telescopes(items: list[Item], is_sensor: Callable[[str], bool]) -> None:
    """A TDM may list its telescope and its object either way round. Swap them where only the object is a sensor."""
    for index, item in enumerate(items):
        if not isinstance(item, GroundSighting) or not item.object_id:
            continue
        if is_sensor(item.object_id) and not is_sensor(item.sensor_id):
            items[index] = item.model_copy(update={"sensor_id": item.object_id, "object_id": item.sensor_id})


def gather(items: Sequence[Item], origins: Sequence[int]) -> tuple[Messages, list[SetAside]]:
    """The valid messages as a batch, and the rest with their reasons."""
    osms: list[FastOsm] = []
    frame_origins: list[int] = []
    others: list[tuple[int, Message]] = []
    refused: list[tuple[int, Refusal]] = []
    for item, origin in zip(items, origins, strict=True):
        if type(item) is FastOsm:
            osms.append(item)
            frame_origins.append(origin)
        else:
            (refused if type(item) is Refusal else others).append((origin, item))  # type: ignore[arg-type]
    frames, detections, names, unsound = to_arrays(osms)
    if len(unsound):
        refused += [(frame_origins[index], _explain(osms[index])) for index in unsound]
        kept = sorted(set(range(len(osms))) - set(unsound.tolist()))
        frames, detections, names, _ = to_arrays([osms[index] for index in kept])
        frame_origins = [frame_origins[index] for index in kept]
    frames["origin"] = frame_origins
    set_aside = [
        SetAside("rejected", refusal.field, refusal.reason, origin, refusal.sensor_id)
        for origin, refusal in sorted(refused, key=lambda pair: pair[0])
    ]
    return Messages(frames, detections, others, names), set_aside


def _explain(osm: FastOsm) -> Refusal:
    verdict = validate(msgspec.to_builtins(osm))
    # The two paths round a vector's length differently, which matters only at the very edge of a limit.
    return verdict if isinstance(verdict, Refusal) else Refusal(WHOLE_MESSAGE, "has a vector at the edge of its limit")


def _surely_shallow(raw: bytes, not_openers: bytes) -> bool:
    return len(raw.translate(None, not_openers)) <= limits.MAX_NESTING


def _too_deep(value: Any) -> bool:
    level = [value]
    for _ in range(limits.MAX_NESTING + 1):
        level = [each for each in level if type(each) in (dict, list)]
        if not level:
            return False
        level = [child for each in level if each for child in (each.values() if type(each) is dict else each)]
    return True


def _json_fault(error: ValueError) -> str:
    if not isinstance(error, json.JSONDecodeError):
        return "a number has too many digits"
    if error.pos >= len(error.doc.rstrip()) or error.msg.startswith("Unterminated"):
        return "it is cut short"
    return f"{error.msg.lower().removesuffix(' at')} at {error.doc[error.pos : error.pos + 20]!r}"

"""What stands of the operator's orders, as the associate partition stores it."""

from collections.abc import Iterable, Iterator
from typing import Any

import msgspec

from boresight.orders import Amendment, is_obeyed_order
from boresight.records import key_of
from workers.bus.connection import Bus, Command
from workers.bus.layout import ASSOCIATE, key

_STORE = key(ASSOCIATE, "amendments")
_decode = msgspec.msgpack.Decoder(Amendment).decode


def read_amendments(bus: Bus, tracks: Iterable[int] | None = None) -> dict[int, Amendment]:
    """Of these tracks, or of all, by the track's key."""
    if tracks is None:
        return {int(track): _decode(data) for track, data in bus.call("HGETALL", _STORE).items()}
    tracks = list(tracks)
    stored = bus.call("HMGET", _STORE, *tracks) if tracks else []
    return {track: _decode(data) for track, data in zip(tracks, stored, strict=True) if data}


def amended_since(version: int) -> Command:
    """Lists the keys of the tracks that were amended after this version of the associate partition."""
    return "ZRANGEBYSCORE", key(ASSOCIATE, "amended"), f"({version}", "+inf"


def amend(bus: Bus, events: list[dict[str, Any]]) -> Iterator[Command]:
    """For the commit that stores the event of one order."""
    for event in filter(is_obeyed_order, events):
        track = key_of(event["track_id"])
        amendment = read_amendments(bus, [track]).get(track, Amendment()).after(event)
        yield "HSET", _STORE, track, msgspec.msgpack.encode(amendment)
        yield "touch", "amended", track

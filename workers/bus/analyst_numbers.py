"""The service's register of analyst numbers. Each field is only ever set once, so gateways need no lock."""

from collections.abc import Container

from boresight.orbits.numbers import numbers_to_try
from workers.bus.connection import Bus
from workers.bus.layout import ROUTER, key

_REGISTER = key(ROUTER, "analyst_numbers")


def analyst_number(bus: Bus, object_ids: Container[str | None], track_id: str) -> int:
    def claim(field: str, value: str | int) -> bytes:
        return bus.run([("HSETNX", _REGISTER, field, value), ("HGET", _REGISTER, field)], settled=True)[1]

    if given := bus.call("HGET", _REGISTER, f"track:{track_id}"):
        return int(given)
    own = (one for one in numbers_to_try(track_id, object_ids) if claim(f"number:{one}", track_id).decode() == track_id)
    return int(claim(f"track:{track_id}", next(own)))

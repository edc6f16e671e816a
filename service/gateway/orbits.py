"""The tracks' elements, worked out on request. This loads the compiled kernels."""

from collections.abc import Callable
from functools import lru_cache, partial

import numpy as np

from boresight.data.environment import load_environment
from boresight.formats.rows import Row
from boresight.orbits.fitting import Fit, fit_elements
from boresight.orbits.listing import element_rows
from boresight.records import TRACK_ROW
from service.gateway.picture import Picture
from workers.bus.analyst_numbers import analyst_number
from workers.bus.connection import Bus


def elements_of(picture: Picture, track_ids: list[str]) -> list[Row]:
    rows = picture.rows(track_ids)
    return element_rows(rows.records, rows.names, load_environment())


@lru_cache(maxsize=20_000)
def fit_of(record: bytes) -> Fit:
    """Raises `NoElementsError`."""
    return fit_elements(np.frombuffer(record, TRACK_ROW)[0], load_environment())


def register_of(bus: Bus, picture: Picture) -> Callable[[str], int]:
    return partial(analyst_number, bus, {track.object_id for track in picture.tracks.values()})

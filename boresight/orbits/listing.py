"""A track's elements, as a row or in the formats of other tools."""

import math
import re
from collections.abc import Callable, Mapping
from typing import Literal, TypeAlias

import numpy as np
from sgp4.api import Satrec

from boresight.arrays import Records
from boresight.astro.environment import Environment
from boresight.astro.frames import gcrf_to_itrf
from boresight.astro.kepler import keplerian, regimes_of
from boresight.astro.time import format_times
from boresight.formats.ccsds.omm_writer import omm_text
from boresight.formats.rows import Row
from boresight.formats.tle_writer import tle_lines
from boresight.orbits.fitting import Fit
from boresight.orbits.numbers import own_number

Notation: TypeAlias = Literal["tle", "kvn", "xml"]
_NAME_COLUMNS = 24


def element_rows(rows: Records, names: Mapping[int, str], environment: Environment) -> list[Row]:
    """Osculating, in GCRF, at each TRACK_ROW's time."""
    if not len(rows):
        return []
    orbits, fixed = keplerian(rows["state"]), gcrf_to_itrf(rows["state"], rows["time_ns"], environment)
    numbers = orbits._asdict() | {"longitude_rad": np.arctan2(fixed[:, 1], fixed[:, 0])}
    columns = {
        "track_id": [names[key] for key in rows["track"].tolist()],
        "object_id": [names.get(key) for key in rows["object"].tolist()],
        "time": format_times(rows["time_ns"]),
        "regime": regimes_of(orbits),
        **{name: [x if math.isfinite(x) else None for x in values.tolist()] for name, values in numbers.items()},
    }
    return [dict(zip(columns, values, strict=True)) for values in zip(*columns.values(), strict=True)]


def element_set_text(row: Row, fit: Fit, notation: Notation, analyst_number_of: Callable[[str], int]) -> str:
    """Of one of `element_rows`: three lines of a TLE, or an OMM with the same digits."""
    number = own_number(row["object_id"], notation == "tle") or analyst_number_of(row["track_id"])
    name = row["object_id"] or row["track_id"]
    if notation != "tle":
        return omm_text(Satrec.twoline2rv(*tle_lines(fit.elements, 1)), number, name, [str(fit)], notation == "xml")
    # No name may read as a comment, or as a numbered line.
    plain = re.sub(r"[^ -~]|^#|(?<=^\d) ", "_", name.strip())[:_NAME_COLUMNS]
    return "\n".join((plain, *tle_lines(fit.elements, number), ""))

"""The time systems and frames that files name, brought to `time_ns` and GCRF."""

import re
from collections.abc import Callable
from functools import partial

import erfa
import numpy as np

from boresight.arrays import Floats, Integers
from boresight.astro import frames
from boresight.astro.time import SCALES, julian_date, parse_time
from boresight.records import SECOND_NS

_BEIDOU_BEHIND_GPS_NS = 14 * SECOND_NS
_GCRF_NAMES = re.compile(r"GCRF|GCRS|ICRF-?\d?|ICRS")
_ITRF_NAMES = re.compile(r"(?:ITRF?|IGS|IGB|IGC|SLRF?|JGS|GTRF?|CGC?S|PZ)[-_ ]?\d*|ITRS|WGS[- ]?84|BDCS|ECE?F")


def time_reader(system: str) -> Callable[[str], int]:
    """What turns a stamp in this time system into `time_ns`. Both raise ValueError with the cause."""
    readers: dict[str, Callable[[str], int]] = {scale: partial(parse_time, scale=scale) for scale in SCALES}
    readers |= dict.fromkeys(("GAL", "QZS", "IRN"), readers["GPS"]) | {"BDT": _parse_beidou, "TDB": _parse_barycentric}
    if system.upper() not in readers:
        raise ValueError(f"{system[:40]!r} is not supported; use one of {', '.join(readers)}")
    return readers[system.upper()]


def to_gcrf(frame: str, time_ns: Integers) -> Floats:
    """For each time, the 6 by 6 matrix that takes a state in this frame to GCRF. Raises ValueError for other frames."""
    name = frame.upper().removesuffix("_EARTH")
    if _ITRF_NAMES.fullmatch(name):
        from boresight.data.environment import load_environment

        return frames.itrf_to_gcrf_transform(time_ns, load_environment())
    if _GCRF_NAMES.fullmatch(name):
        rotation = np.eye(3)
    elif name in ("EME2000", "J2000"):
        rotation = frames.EME2000_TO_GCRF
    elif name == "TEME":
        rotation = frames.teme_to_gcrf_matrix(time_ns)
    elif name in ("MOD", "TOD"):
        rotation = (erfa.pmat06 if name == "MOD" else erfa.pnm06a)(*julian_date(time_ns)).swapaxes(-1, -2)
    else:
        raise ValueError(f"{frame[:40]!r} is not supported; use GCRF, ICRF, EME2000, ITRF, TEME, TOD or MOD")
    transform = np.zeros((len(time_ns), 6, 6))
    transform[:, :3, :3] = transform[:, 3:, 3:] = rotation
    return transform


def _parse_beidou(text: str) -> int:
    return parse_time(text, "GPS") + _BEIDOU_BEHIND_GPS_NS


def _parse_barycentric(text: str) -> int:
    as_terrestrial = parse_time(text, "TT")
    return as_terrestrial - round(erfa.dtdb(*julian_date(as_terrestrial), 0.0, 0.0, 0.0, 0.0) * SECOND_NS)

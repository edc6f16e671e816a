"""What an image's header says of its exposure, read by a camera's mapping."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from boresight.astro.propagation import POSITION_XYZ, VELOCITY_XYZ, propagate
from boresight.astro.time import from_julian_date
from boresight.data.environment import load_environment
from boresight.formats.conventions import time_reader, to_gcrf
from boresight.images.files import Header, ImageError
from boresight.images.mapping import HeaderKeys
from boresight.images.plate import CENTRE, Plate
from boresight.images.wcs import header_plate
from boresight.values import radius_fits, speed_fits, time_fits

LONGEST_EXPOSURE_S = 86_400.0
_AFTER_THE_MIDDLE = {"start": -0.5, "middle": 0.0, "end": 0.5}
_MODIFIED_JULIAN_EPOCH, _LAST_MODIFIED_DAY = 2_400_000.5, 100_000.0


class KeywordError(ImageError):
    def __init__(self, keyword: str, reason: str) -> None:
        super().__init__(reason)
        self.keyword = keyword


@dataclass(frozen=True)
class Exposure:
    time_ns: int
    """Its middle."""
    length_s: float


def read_exposure(header: Header, keys: HeaderKeys) -> Exposure:
    length_s = _number(header, keys.exposure) if keys.exposure else 0.0
    if keys.exposure and not 0.0 < length_s <= LONGEST_EXPOSURE_S:
        raise KeywordError(keys.exposure, f"must be above 0 and at most {LONGEST_EXPOSURE_S:g} s, not {length_s:g}")
    stamp, day = text_of(header, keys.time), header.number(keys.time)
    try:
        if day is None:
            stamp += f"T{text_of(header, keys.time_of_day)}" if keys.time_of_day else ""
            time_ns = time_reader(keys.time_scale)(stamp)
        elif 0.0 < (modified := day % _MODIFIED_JULIAN_EPOCH) < _LAST_MODIFIED_DAY:
            time_ns = int(from_julian_date(_MODIFIED_JULIAN_EPOCH, modified, keys.time_scale.upper()))
        else:
            raise ValueError("is a number, but no Julian date or modified Julian date of our time")
    except KeyError:
        raise KeywordError(keys.time, f"is a Julian date, which cannot be read in {keys.time_scale}") from None
    except ValueError as error:
        raise KeywordError(keys.time, str(error)) from None
    if not time_fits(time_ns):
        raise KeywordError(keys.time, f"{stamp[:40]!r} is outside the years that can be processed")
    return Exposure(time_ns - round(1e9 * length_s * _AFTER_THE_MIDDLE[keys.time_at]), length_s)


def own_state(header: Header, keys: HeaderKeys, exposure: Exposure) -> dict[str, list[float]]:
    """As the fields of a frame: GCRF, at mid-exposure."""
    state = np.array([_number(header, key) for key in (*(keys.position or ()), *(keys.velocity or ()))])
    time_ns = exposure.time_ns + round(1e9 * exposure.length_s * _AFTER_THE_MIDDLE[keys.state_at])
    state = to_gcrf(keys.frame, np.array([time_ns]))[0] @ state.clip(-1e30, 1e30) * (1e3 if keys.unit == "km" else 1.0)
    if (
        time_ns != exposure.time_ns
        and radius_fits(np.linalg.norm(state[POSITION_XYZ]))
        and speed_fits(np.linalg.norm(state[VELOCITY_XYZ]))
    ):
        state = propagate(state, time_ns, exposure.time_ns, load_environment())[0]
    return {"position_m": state[POSITION_XYZ].tolist(), "velocity_mps": state[VELOCITY_XYZ].tolist()}


def reported_pointing(header: Header, keys: HeaderKeys) -> dict[str, Any]:
    """The fields of a frame that the mapping names keyword by keyword."""
    tables = {"attitude": keys.attitude, "gimbal": keys.gimbal}
    return {
        field: {part: _number(header, key) for part, key in table}
        for field, table in tables.items()
        if table and not isinstance(table, str)
    }


def described_by_wcs(header: Header, size: tuple[int, int]) -> tuple[Plate, dict[str, Any], dict[str, Any]]:
    """The header's plate, and the fields that it gives of the sensor and of the frame."""
    if (plate := header_plate(header, size)) is None:
        raise KeywordError("CRVAL1", "the header has no WCS in RA and Dec, from which the mapping takes the attitude")
    # Rounded, or the last digits of a turning CD matrix would describe a new sensor with each frame.
    lens = {
        "focal_length_px": float(f"{plate.focal_length_px:.4g}"),
        "principal_point_px": plate.terms[CENTRE : CENTRE + 2].tolist(),
    }
    quaternion = Rotation.from_matrix(plate.to_sky).as_quat(scalar_first=True).tolist()
    return plate, lens, {"attitude": dict(zip("wxyz", quaternion, strict=True))}


def text_of(header: Header, key: str) -> str:
    if (value := header.get(key)) is None:
        raise KeywordError(key, "is not in the header")
    return str(value)


def _number(header: Header, key: str) -> float:
    text = text_of(header, key)
    if (value := header.number(key)) is None:
        raise KeywordError(key, f"must be a number, not {text[:40]!r}")
    return value

"""Reads CCSDS Conjunction Data Messages (508.0-B-1), as KVN or XML."""

import re
from collections.abc import Iterator

import numpy as np

from boresight import limits, values
from boresight.approaches.encounter import ASSUMED_RADIUS_M, Encounter, Party, RadiusSource
from boresight.arrays import Floats
from boresight.astro.kepler import orbit_axes
from boresight.astro.propagation import POSITION_XYZ, VELOCITY_XYZ
from boresight.errors import FormatError
from boresight.formats.ccsds.keywords import DATA_LINE, STATE_UNITS, Keyword, is_xml, read_keywords
from boresight.formats.ccsds.segments import Segment
from boresight.formats.tle import catalog_number

LOWER = np.tril_indices(6)
_AXES = ("R", "T", "N", "RDOT", "TDOT", "NDOT")
COVARIANCE_UNITS = {
    f"C{_AXES[row]}_{_AXES[column]}": ("m**2", "m**2/s", "m**2/s**2")[row // 3 + column // 3]
    for row, column in zip(*LOWER, strict=True)
}
_RADIUS_COMMENT = re.compile(r"(?i)[=\s]*+(HBR|EXCLUSION[ _]VOLUME[ _]RADIUS)\s*+[=:]\s*+(.*)")
_LARGEST_VARIANCE = 1e20
_FURTHEST_APART_M = 1e7


def read_cdms(document: bytes) -> Iterator[Encounter | FormatError]:
    """Each message of a file, or what is wrong with it."""
    if len(document) > limits.MAX_CDM_BYTES:
        yield FormatError(1, "file", f"is larger than the limit of {limits.MAX_CDM_BYTES:,} bytes for a CDM")
        return
    try:
        for parts in _messages(document):
            try:
                yield _encounter(parts)
            except FormatError as error:
                yield error
    except FormatError as error:
        yield error


def rtn_to_gcrf(state: Floats) -> Floats:
    """For a CDM's covariance, whose velocities are inertial ones along the axes of that instant."""
    return np.kron(np.eye(2), orbit_axes(state).T).astype(float)


def _messages(document: bytes) -> Iterator[list[Segment]]:
    """Each as the part that is about both objects, then one for each."""
    parts: list[Segment] = []
    xml = is_xml(document)
    for keyword in read_keywords(document, comments=True):
        if keyword.name == "CCSDS_CDM_VERS":
            yield from [parts] * bool(parts)
            parts = [Segment(keyword.line)]
        elif parts:
            parts += [Segment(keyword.line)] * (keyword.name == "OBJECT")
            for one in _spelled_out(keyword, xml):
                parts[0 if one.name == "HBR" else -1].add_metadata(one)
    if not parts:
        raise FormatError(1, "CCSDS_CDM_VERS", "is missing: this is not a CCSDS CDM")
    yield parts


def _spelled_out(keyword: Keyword, xml: bool) -> list[Keyword]:
    if keyword.name == DATA_LINE and xml:
        return [Keyword(keyword.line, *pair) for pair in zip(STATE_UNITS, keyword.value.split(" ")[1:], strict=False)]
    if keyword.name == "COMMENT" and (found := _RADIUS_COMMENT.match(keyword.value)):
        return [Keyword(keyword.line, found[1].upper().replace(" ", "_"), re.sub(r"(?<=\d) ?m$", "", found[2]))]
    return [keyword]


def _encounter(parts: list[Segment]) -> Encounter:
    shared, *objects = parts
    if len(objects) != 2:
        raise FormatError(parts[-1].line, "OBJECT", f"must be given twice, and the message has {len(objects)}")
    shared.metadata["TIME_SYSTEM"] = Keyword(shared.line, "TIME_SYSTEM", "UTC")
    shared.required("TCA")
    time_ns = shared.time_reader()(shared.metadata["TCA"])
    if not values.time_fits(time_ns):
        raise shared.fault("TCA", f"must be in the years {limits.FIRST_YEAR} to {limits.LAST_YEAR}")
    first, second = (_party(part, time_ns) for part in objects)
    apart_m = float(np.linalg.norm(second.state[POSITION_XYZ] - first.state[POSITION_XYZ]))
    if apart_m > _FURTHEST_APART_M:
        raise objects[1].fault("X", f"the objects are {apart_m / 1e3:,.0f} km apart, which is no close approach")
    stated_m = _quantity(shared, "MISS_DISTANCE", "m") if shared.text("MISS_DISTANCE") else apart_m
    doubt = f"MISS_DISTANCE is {stated_m:,.0f} m, but the states are {apart_m:,.0f} m apart: check them and REF_FRAME."
    doubts = (doubt,) * (abs(apart_m - stated_m) > 100.0 + 0.1 * stated_m)
    if not (first.covariance + second.covariance)[POSITION_XYZ, POSITION_XYZ].any():
        raise objects[0].fault("CR_R", "both covariances are zero, so there is no probability to give")
    return Encounter(time_ns, (first, second), *_radius(shared, objects), doubts)


def _party(part: Segment, time_ns: int) -> Party:
    part.choice("ORBIT_CENTER", "EARTH", default="EARTH")
    part.choice("ALT_COV_TYPE", "RTN", default="RTN")
    given = 1e3 * np.array([_quantity(part, name, unit) for name, unit in STATE_UNITS.items()])
    if not limits.MIN_RADIUS_M < np.linalg.norm(given[POSITION_XYZ]) < limits.MAX_RADIUS_M:
        raise part.fault("X", "the position is in the Earth or far beyond the Moon; it must be in km")
    state = part.to_gcrf("REF_FRAME", np.array([time_ns]))[0] @ given
    if not (
        np.linalg.norm(state[VELOCITY_XYZ]) < limits.MAX_SPEED_MPS
        and np.cross(state[POSITION_XYZ], state[VELOCITY_XYZ]).any()
    ):
        raise part.fault("X_DOT", "the velocity is that of no orbit; it must be in km/s")
    lower = np.zeros((6, 6))
    lower[LOWER] = [_quantity(part, name, unit) for name, unit in COVARIANCE_UNITS.items()]
    for axis, variance in zip(_AXES, lower.diagonal(), strict=True):
        if variance < 0.0:
            raise part.fault(f"C{axis}_{axis}", "is a variance, and cannot be below 0")
    turn, designator = rtn_to_gcrf(state), part.required("OBJECT_DESIGNATOR").value
    # For want of a covariance, a message may hold zeros, or a sigma of ten Earth radii.
    stand_in = not 0.0 < lower.diagonal()[POSITION_XYZ].max() < limits.MIN_RADIUS_M**2
    return Party(
        object_id=catalog_number(designator) or designator[: limits.MAX_ID_LENGTH],
        state=state,
        covariance=turn @ (lower + np.tril(lower, -1).T) @ turn.T,
        guessed=stand_in or part.text("COVARIANCE_METHOD").upper() == "DEFAULT",
        name=part.text("OBJECT_NAME")[: limits.MAX_ID_LENGTH],
    )


def _radius(shared: Segment, objects: list[Segment]) -> tuple[float, RadiusSource]:
    if shared.text("HBR"):
        if not 0.01 <= (radius_m := _quantity(shared, "HBR", "m")) <= limits.MAX_HARD_BODY_RADIUS_M:
            raise shared.fault("HBR", f"must be from 0.01 to {limits.MAX_HARD_BODY_RADIUS_M:,.0f} m")
        return radius_m, "message"
    name = "EXCLUSION_VOLUME_RADIUS"
    radii_m = [_quantity(part, name, "m") if part.text(name) else 0.0 for part in objects]
    if min(radii_m) >= 0.01 and sum(radii_m) <= limits.MAX_HARD_BODY_RADIUS_M:
        return sum(radii_m), "exclusion_volumes"
    return ASSUMED_RADIUS_M, "assumed"


def _quantity(part: Segment, name: str, unit: str) -> float:
    number = part.quantity(name, unit)
    if abs(number) > _LARGEST_VARIANCE:
        raise part.fault(name, f"is beyond the limit of {_LARGEST_VARIANCE:g}")
    return number

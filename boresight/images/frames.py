"""Turns images into messages: a camera's into frames, and a ground telescope's into sightings."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from boresight.arrays import Records
from boresight.astro.time import format_time
from boresight.formats.image_kinds import MAPPING_FILE
from boresight.formats.parsing import Item, parse_value
from boresight.formats.refusals import Refusal
from boresight.images.exposures import (
    Exposure,
    KeywordError,
    described_by_wcs,
    own_state,
    read_exposure,
    reported_pointing,
    text_of,
)
from boresight.images.files import Header, Image, ImageError, read_header, read_image
from boresight.images.hints import header_hint
from boresight.images.mapping import Mapping, read_mapping, recognised
from boresight.images.solving import solve_plate
from boresight.images.sources import Sources, find_sources
from boresight.images.wcs import ra_dec_of

_WORST_NOISE = 3.0
"""A source whose place is this many times less sure than the sensor declares is left out."""
_STARS_TO_TELL_MOTION = 3  # with fewer, the object may be taken for the star and a star for the object


class ImageMessages:
    """`images` gives each file, and the mapping that lies beside it. `camera` goes before those."""

    def __init__(self, images: dict[Path, Path | None], camera: str | Path | None = None) -> None:
        read = cache(read_mapping)
        self._mappings = {path: read(own) if (own := camera or beside) else None for path, beside in images.items()}
        self._described: dict[str, dict[str, Any]] = {}
        self._tallies: dict[str, Counter[str]] = defaultdict(Counter)
        self.bytes_read = 0

    def __iter__(self) -> Iterator[tuple[Path, list[Item]]]:
        """In order of time, whatever the files' names."""
        for path in sorted(self._mappings, key=self._time_ns):
            items: list[Item]
            try:
                items = list(map(parse_value, self._messages(path)))
            except ImageError as error:
                items = [Refusal(error.keyword if isinstance(error, KeywordError) else "image", str(error))]
            self.bytes_read += path.stat().st_size
            yield path, items

    def notes(self) -> list[str]:
        lines = []
        for sensor_id, tally in self._tallies.items():
            if tally["unmeasured"]:
                lines.append(
                    f"sensor {sensor_id!r}: {tally['unmeasured']:,} moving sources were left out of its images:"
                    " too faint for its noise_rad, or streaks that are curved, blended or cut by an edge"
                )
            if tally["still"]:
                lines.append(
                    f"sensor {sensor_id!r}: nothing moves against the stars in {tally['still']:,} of its images"
                )
        return lines

    def _time_ns(self, path: Path) -> int:
        try:
            header = read_header(path)
            return read_exposure(header, self._mapping(path, header).header).time_ns
        except ImageError:
            return 0

    def _mapping(self, path: Path, header: Header) -> Mapping:
        if mapping := self._mappings[path] or recognised(header):
            return mapping
        raise ImageError(f"is from no camera that is known: put a {MAPPING_FILE} beside it, or give --camera")

    def _messages(self, path: Path) -> list[dict[str, Any]]:
        image = read_image(path)
        mapping = self._mapping(path, image.header)
        exposure, sensor = read_exposure(image.header, mapping.header), mapping.sensor | {"type": "sensor"}
        if mapping.header.sensor_id:
            sensor["sensor_id"] = text_of(image.header, mapping.header.sensor_id)
        sensor, messages = (self._sightings if mapping.on_ground else self._frame)(image, mapping, exposure, sensor)
        sensor_id = sensor["sensor_id"]
        known, self._described[sensor_id] = self._described.get(sensor_id), sensor
        shared = {"sensor_id": sensor_id, "time": format_time(exposure.time_ns)}
        return [sensor] * (sensor != known) + [shared | message for message in messages]

    def _frame(
        self, image: Image, mapping: Mapping, exposure: Exposure, sensor: dict[str, Any]
    ) -> tuple[dict[str, Any], list[dict[str, Any]]]:
        """The stars are left for the calibrate stage to match, as with any other frame."""
        keys, plate = mapping.header, None
        frame = {"type": "osm", **own_state(image.header, keys, exposure), **reported_pointing(image.header, keys)}
        sensor = {"width_px": image.size[0], "height_px": image.size[1]} | sensor
        if (described := (sensor["width_px"], sensor["height_px"])) != image.size:
            raise ImageError("has {} by {} pixels, and its mapping describes {} by {}".format(*image.size, *described))
        if keys.attitude == "wcs":
            plate, lens, pointing = described_by_wcs(image.header, image.size)
            sensor, frame = lens | sensor, frame | pointing
        sources = find_sources(image.pixels, mapping.steady)
        found = self._well_measured(sources, sensor, sensor["focal_length_px"])
        found = found[found["moving"] | (np.cumsum(~found["moving"]) <= mapping.most_points)]
        places = plate.unmirrored(found["place"]) if plate else found["place"]
        frame["detections"] = [
            {"x_px": x, "y_px": y, **extra}
            for (x, y), extra in zip(places.tolist(), _extras(found, image.header, mapping, exposure), strict=True)
        ]
        return sensor, [frame]

    def _sightings(
        self, image: Image, mapping: Mapping, exposure: Exposure, sensor: dict[str, Any]
    ) -> tuple[dict[str, Any], list[dict[str, Any]]]:
        """A mount's pointing is too poor to use, so what moves is measured against the stars."""
        sources = find_sources(image.pixels, mapping.steady)
        hint = replace(header_hint(image.header, image.size), time_ns=exposure.time_ns)
        plate = solve_plate(sources, hint, mapping.field_deg).plate
        found = self._well_measured(sources, sensor, plate.focal_length_px)
        extras, directions = _extras(found, image.header, mapping, exposure), plate.directions(found["place"])
        self._tallies[sensor["sensor_id"]]["still"] += not found["moving"].any()
        return sensor | {"star_reduced": True}, [
            {"type": "radec", **dict(zip(("ra_rad", "dec_rad"), ra_dec_of(directions[row]), strict=True))} | extras[row]
            for row in np.flatnonzero(found["moving"])
        ]

    def _well_measured(self, sources: Sources, sensor: dict[str, Any], focal_length_px: float) -> Records:
        good = sources.found["sigma"] < _WORST_NOISE * sensor["noise_rad"] * focal_length_px
        lost = int(sources.found["moving"][~good].sum()) + (0 if sources.star_trail_px else sources.unmeasured_trails)
        self._tallies[sensor["sensor_id"]]["unmeasured"] += lost
        return sources.found[good]


def _extras(found: Records, header: Header, mapping: Mapping, exposure: Exposure) -> list[dict[str, Any]]:
    """Each source's magnitude and label, where they are known."""
    extras: list[dict[str, Any]] = [{} for _ in found]
    if mapping.zero_point is not None:
        for row in np.flatnonzero(~found["saturated"]):
            extras[row]["magnitude"] = mapping.zero_point - 2.5 * math.log10(found["flux"][row] / exposure.length_s)
    moving = np.flatnonzero(found["moving"])
    label = mapping.header.object_id and header.get(mapping.header.object_id)
    if label and len(moving) == 1 and (mapping.steady or len(found) > _STARS_TO_TELL_MOTION):
        extras[moving[0]]["object_id"] = str(label)
    return extras

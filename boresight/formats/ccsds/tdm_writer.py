"""Writes corrected sightings as a CCSDS Tracking Data Message."""

import math
from collections.abc import Mapping, Sequence
from itertools import pairwise
from statistics import median
from typing import Any

from boresight.formats.ccsds.writing import epoch_text, message_text, metadata_lines

_COMMENTS = [
    "Angles are corrected for the pointing bias that the stars showed.",
    "They are apparent: light time, and aberration by the observer's geocentric velocity, are still in them.",
    "They hold no annual aberration.",
]
_ARCSECONDS = 3600 * 180 / math.pi
_ALIKE, _DEGRADED = 1.5, 3.0  # ratios of sigmas


def tdm_text(by_sensor: Mapping[str, Sequence[Mapping[str, Any]]], ephemerides: Mapping[str, str], xml: bool) -> str:
    """From each sensor's rows of `sightings.jsonl`, in time order. `ephemerides` names each sensor's own OEM.

    A TDM has no field for a sigma, so sightings of like accuracy share a segment, whose comment gives it.
    """
    segments = []
    for sensor_id, rows in by_sensor.items():
        sigmas = [math.sqrt((row["covariance"][0][0] + row["covariance"][1][1]) / 2) for row in rows]
        starts = [0]
        for index, sigma in enumerate(sigmas):
            if not 1 / _ALIKE < sigma / sigmas[starts[-1]] < _ALIKE:
                starts.append(index)
        best = min(sigmas)
        for start, stop in pairwise([*starts, len(rows)]):
            sigma = median(sigmas[start:stop])
            segments.append(_segment(rows[start:stop], ephemerides[sensor_id], sigma, sigma > _DEGRADED * best, xml))
    return message_text("TDM", segments, _COMMENTS, xml)


def _segment(rows: Sequence[Mapping[str, Any]], ephemeris: str, sigma: float, degraded: bool, xml: bool) -> list[str]:
    metadata = {
        "TIME_SYSTEM": "UTC",
        "START_TIME": epoch_text(rows[0]["time"]),
        "STOP_TIME": epoch_text(rows[-1]["time"]),
        "PARTICIPANT_1": rows[-1]["sensor_id"],
        "PARTICIPANT_2": rows[-1]["object_id"] or rows[-1]["track_id"],
        "MODE": "SEQUENTIAL",
        "PATH": "2,1",
        "EPHEMERIS_NAME_1": ephemeris,
        "TIMETAG_REF": "RECEIVE",
        "ANGLE_TYPE": "RADEC",
        "REFERENCE_FRAME": "ICRF",
    }
    if degraded:
        metadata["DATA_QUALITY"] = "DEGRADED"
    accuracy = f"1 sigma on each axis, with what is left of the bias: {sigma * _ARCSECONDS:.3g} arcsec"
    form = "<observation><EPOCH>{1}</EPOCH><{0}>{2:.10f}</{0}></observation>" if xml else "{0} = {1} {2:.10f}"
    data = [
        form.format(name, epoch_text(row["time"]), degrees)
        for row in rows
        for name, degrees in (
            ("ANGLE_1", round(math.degrees(row["ra_rad"]), 10) % 360),
            ("ANGLE_2", math.degrees(row["dec_rad"])),
        )
    ]
    start, stop = ("<data>", "</data>") if xml else ("DATA_START", "DATA_STOP")
    return [*metadata_lines(metadata, xml, [accuracy]), start, *data, stop]

"""Writes SGP4 elements as a CCSDS Orbit Mean-Elements Message."""

import math

from sgp4.api import Satrec

from boresight.astro.time import format_time, from_julian_date
from boresight.formats.ccsds.writing import block, epoch_text, keyword_lines, message_text

_TURNS_A_DAY = 1440 / math.tau


def omm_text(satellite: Satrec, number: int, name: str, comments: list[str], xml: bool = False) -> str:
    epoch_ns = round(int(from_julian_date(satellite.jdsatepoch, satellite.jdsatepochF)), -3)
    metadata = {"OBJECT_NAME": name, "OBJECT_ID": "UNKNOWN", "CENTER_NAME": "EARTH", "REF_FRAME": "TEME"}
    metadata |= {"TIME_SYSTEM": "UTC", "MEAN_ELEMENT_THEORY": "SGP4"}
    mean = {
        "EPOCH": epoch_text(format_time(epoch_ns)),
        "MEAN_MOTION": f"{satellite.no_kozai * _TURNS_A_DAY:.8f}",
        "ECCENTRICITY": f"{satellite.ecco:.7f}",
        "INCLINATION": f"{math.degrees(satellite.inclo):.4f}",
        "RA_OF_ASC_NODE": f"{math.degrees(satellite.nodeo):.4f}",
        "ARG_OF_PERICENTER": f"{math.degrees(satellite.argpo):.4f}",
        "MEAN_ANOMALY": f"{math.degrees(satellite.mo):.4f}",
    }
    parameters = {
        "EPHEMERIS_TYPE": "0",
        "CLASSIFICATION_TYPE": "U",
        "NORAD_CAT_ID": str(number),
        "ELEMENT_SET_NO": "999",
        "REV_AT_EPOCH": "0",
        "BSTAR": f"{satellite.bstar:.4e}",
        "MEAN_MOTION_DOT": f"{satellite.ndot * _TURNS_A_DAY * 1440:.8f}",
        "MEAN_MOTION_DDOT": "0.0",
    }
    data = [
        *block("meanElements", keyword_lines(mean, xml, comments), xml),
        *block("tleParameters", keyword_lines(parameters, xml), xml),
    ]
    segment = [*block("metadata", keyword_lines(metadata, xml), xml), *block("data", data, xml)]
    return message_text("OMM", [segment], [], xml)

"""Small messages and files, made up for these tests."""

import json

import numpy as np
from sgp4.io import fix_checksum

from boresight.pipeline.inputs import MessageFiles

SENSOR = {
    "type": "sensor",
    "sensor_id": "a",
    "focal_length_px": 5e4,
    "width_px": 1024,
    "height_px": 768,
    "noise_rad": 1e-5,
}
TELESCOPE = {
    "type": "sensor",
    "kind": "telescope",
    "sensor_id": "HILL",
    "site": {"latitude_deg": 28.3, "longitude_deg": -16.5, "height_m": 2390},
    "noise_rad": 5e-6,
}
STATE = {"position_m": [7e6, 1000.5, 0.0], "velocity_mps": [0.0, 7500.0, 10.25]}
CUE = {"type": "cue", "object_id": "o", "time": "2026-03-14T09:00:00Z", **STATE}
CUE |= {"position_sigma_m": 1000, "velocity_sigma_mps": 1}
RADEC = {"type": "radec", "sensor_id": "HILL", "time": "2026-03-14T09:00:00Z", "ra_rad": 1.0, "dec_rad": 0.5}


def stamp(second):
    return f"{np.datetime64('2026-03-14T09:00:00') + second}Z"


def osm(second=0, **changes):
    return {
        "type": "osm",
        "sensor_id": "a",
        "time": stamp(second),
        **STATE,
        "attitude": {"w": 0.0, "x": 0.6, "y": -0.8, "z": 0.0},
        "gimbal": {"azimuth_rad": 0.5, "elevation_rad": -0.25},
        "detections": [{"x_px": 1.5, "y_px": 2.0, "magnitude": 6.5}, {"x_px": 3.0, "y_px": 4.0, "object_id": 'ö{"]'}],
    } | changes


def lines(*messages):
    return "".join(json.dumps(message, ensure_ascii=False) + "\n" for message in messages)


def write(path, content):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def read(*paths):
    """All the messages as one batch, and each refusal as (file:line, field, reason)."""
    files = MessageFiles(paths)
    ((messages, set_aside),) = files.batches(10**6)
    return messages, [(files.place(each.origin).rpartition("/")[2], each.field, each.reason) for each in set_aside]


def content(messages):
    return messages.frames.tobytes(), messages.detections.tobytes(), messages.others, messages.names


def tle(number="01234", designator="26001A", motion="14.50000000"):
    return "".join(
        fix_checksum(line) + "\n"
        for line in (
            f"1 {number}U {designator:8} 26073.37500000  .00000100  00000+0  12000-3 0  999",
            f"2 {number}  51.6000 120.0000 0012000  80.0000 280.0000 {motion}  100",
        )
    )


OMM = {
    "OBJECT_NAME": "PROBE 1",
    "OBJECT_ID": "2026-001A",
    "EPOCH": "2026-03-14T09:00:00",
    "MEAN_MOTION": 14.5,
    "ECCENTRICITY": 0.0012,
    "INCLINATION": 51.6,
    "RA_OF_ASC_NODE": 120.0,
    "ARG_OF_PERICENTER": 80.0,
    "MEAN_ANOMALY": 280.0,
    "NORAD_CAT_ID": 1234,
    "BSTAR": 1.2e-4,
    "MEAN_MOTION_DOT": 1e-6,
}


def kvn(keywords):
    return "".join(f"{name} = {value}\n" for name, value in keywords.items() if value is not None)


def xml(keywords):
    return "".join(f"<{name}>{value}</{name}>\n" for name, value in keywords.items())


def omm_kvn(*entries):
    return "".join("CCSDS_OMM_VERS = 2.0\nORIGINATOR =\n" + kvn(entry) for entry in entries)


def omm_xml(*entries):
    body = "".join(f"<omm><body><segment><data>{xml(entry)}</data></segment></body></omm>" for entry in entries)
    return f'<?xml version="1.0" encoding="UTF-16"?>\n<ndm>{body}</ndm>'


def omm_csv(*entries, mark=","):
    return "".join(mark.join(map(str, row)) + "\n" for row in [OMM, *(entry.values() for entry in entries)])


TDM_METADATA = {
    "TIME_SYSTEM": "UTC",
    "PARTICIPANT_1": "HILL",
    "PARTICIPANT_2": "probe",
    "PATH": "2,1",
    "ANGLE_TYPE": "RADEC",
    "REFERENCE_FRAME": "ICRF",
}
TDM_DATA = [
    ("ANGLE_1", "2026-03-14T09:00:00", 350.0),
    ("ANGLE_2", "2026-03-14T09:00:00", -20.0),
    ("MAG", "2026-03-14T09:00:00", 11.5),
    ("TEMPERATURE", "2026-03-14T09:00:00", 280.0),
    ("ANGLE_2", "2026-03-14T09:00:10", -20.5),
    ("ANGLE_1", "2026-03-14T09:00:10", -9.5),
]


def tdm(data=TDM_DATA, **changes):
    rows = "".join(f"{name} = {time} {value}\n" for name, time, value in data)
    return f"CCSDS_TDM_VERS = 2.0\nMETA_START\n{kvn(TDM_METADATA | changes)}META_STOP\n\nDATA_START\n{rows}DATA_STOP\n"


def tdm_xml():
    rows = "".join(f"<observation>{xml({'EPOCH': time, name: value})}</observation>" for name, time, value in TDM_DATA)
    segment = f"<segment><metadata>{xml(TDM_METADATA)}</metadata><data>{rows}</data></segment>"
    return f'<?xml version="1.0"?>\n<tdm id="CCSDS_TDM_VERS" version="2.0"><body>{segment}</body></tdm>'


def oem(**changes):
    metadata = {"OBJECT_NAME": "PROBE", "OBJECT_ID": "2026-001A", "CENTER_NAME": "Earth", "REF_FRAME": "GCRF"}
    rows = "".join(f"2026-03-14T09:0{minute}:00 7000 {450 * minute} 10 0 7.5 0\n" for minute in range(4))
    return f"CCSDS_OEM_VERS = 2.0\nMETA_START\n{kvn(metadata | {'TIME_SYSTEM': 'UTC'} | changes)}META_STOP\n{rows}"


def sp3(system="GPS"):
    text = f"#cP2020  3 14  9  0  0.00000000       3 ORBIT IGb14 FIT TEST\n%c G  cc {system} ccc\n%c cc cc ccc ccc\n"
    for minute in range(3):
        text += f"*  2020  3 14  9 {minute:2}  0.00000000\n"
        text += f"PG01{-15000:14.6f}{20000 + minute:14.6f}{9000:14.6f}{0:14.6f}\n"
        text += f"P  2{0 if minute == 1 else 26000:14.6f}{0:14.6f}{0:14.6f}{0:14.6f}\n"
    return text + "EOF\n"

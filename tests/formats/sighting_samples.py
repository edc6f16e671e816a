"""Small files of sightings in other people's formats, made up for these tests."""

from tests.formats.samples import kvn, xml

CSV = """time,ra,dec,mag,object
2026-03-14T09:00:00.25,187.5,-0.5,11.5,probe
2026-03-14T09:00:10.25,188.25,20.75,,probe
2026-03-14T09:00:20.25,189,30.125,12,probe
"""
RADAR_CSV = """UTC,Az (deg),El (deg),Range (km),Range rate (km/s),Station
2026-03-14 09:00:00,10.5,20.25,1500.125,-6.5,dish
2026-03-14 09:00:10,11.5,,1435.5,,dish
"""
IOD = """01234 26 001A   4321 G 20260314090000250 17 15 1230000-003000 38 S+115 05
01234 26 001A   4321 G 2026031409001025  17 25 1233000+204500 38
01234 26 001A   4321 G 20260314090020250 17 75 1236000+301250 38 S+12
"""
MPC = """COD Z99
     probe    C2026 03 14.37500012 30 00.000-00 30 00.00         11.5 V      Z99
     probe    C2026 03 14.37625 12 33 00.00 +20 45 00.0                      Z99
01234         C2026 03 14.3775  12 36.0     +30 07.5             12.0 R      Z99
"""
OPM_HEAD = {"OBJECT_NAME": "PROBE", "OBJECT_ID": "2026-001A", "CENTER_NAME": "EARTH", "REF_FRAME": "GCRF"}
OPM_STATE = {"EPOCH": "2026-03-14T09:00:37", "X": 7000, "Y": 1.5, "Z": 0, "X_DOT": 0, "Y_DOT": 7.5, "Z_DOT": 0.25}
OPM_SPREAD = {"CX_X": 0.09, "CY_Y": 0.16, "CZ_Z": 0, "CX_DOT_X_DOT": 1e-6, "CY_DOT_Y_DOT": 0, "CZ_DOT_Z_DOT": 0}


def opm(**changes):
    return "CCSDS_OPM_VERS = 3.0\n" + kvn(OPM_HEAD | {"TIME_SYSTEM": "TAI"} | OPM_STATE | OPM_SPREAD | changes)


def opm_xml():
    data = f"<stateVector>{xml(OPM_STATE)}</stateVector><covarianceMatrix>{xml(OPM_SPREAD)}</covarianceMatrix>"
    segment = f"<metadata>{xml(OPM_HEAD | {'TIME_SYSTEM': 'TAI'})}</metadata><data>{data}</data>"
    return f'<?xml version="1.0"?>\n<opm version="3.0"><body><segment>{segment}</segment></body></opm>'


def crd(version=2, event=2, norad=8820, flags="0 0 0 1", seconds=(86390.0, 10.0)):
    """A pass of LAGEOS-1 over midnight, with flights of 40 ms."""
    station = "HILL 7001 1 1 4" + " NET" * (version == 2)
    ranges = "".join(f"11 {second} 0.040000000000 std {event} 120 50 30 0 0 0 0 0\n" for second in seconds)
    return (
        f"H1 CRD {version} 2026 03 15 01\nH2 {station}\nH3 lageos1 7603901 1155 {norad} 0 1\n"
        f"H4 1 2026 03 14 23 59 00 2026 03 15 00 01 00 0 {flags} 0 2 0\nC0 0 532.000 std\n"
        f"20 86380 1013.25 288.15 50 0\n{ranges}H8\nH9\n"
    )


def cpf():
    rows = "".join(f"10 0 61113 {60 * row}.0 0 12270000.0 {300_000.0 * row} 1000.0\n" for row in range(12))
    head = "H2 9900101 1155 43210 2026 3 14 0 0 0 2026 3 14 0 12 0 60 1 1 2 0 0 1"
    return f"H1 CPF 2 ABC 2026 3 13 0 1 1 ball\n{head}\nH5 0.125\nH9\n{rows}99\n"

"""Writes a close approach as a CCSDS Conjunction Data Message, version 1.0."""

import numpy as np

from boresight.approaches.assessment import Conjunction, encounter_of
from boresight.approaches.cdm import COVARIANCE_UNITS, LOWER, rtn_to_gcrf
from boresight.approaches.encounter import Party
from boresight.astro.propagation import POSITION_XYZ, VELOCITY_XYZ
from boresight.formats.ccsds.keywords import STATE_UNITS
from boresight.formats.ccsds.writing import block, epoch_text, keyword_lines, message_text, quantity_line

_METHODS = {"hall_3d": "HALL-2021", "foster_2d": "FOSTER-1992"}


def cdm_text(row: Conjunction, xml: bool = False) -> str:
    encounter = encounter_of(row)
    relative = rtn_to_gcrf(encounter.parties[0].state).T @ encounter.relative
    comments = [f"HBR = {encounter.radius_m:g} [m]", f"The 2D probability is {row['probability_2d']:.4e}"]
    comments += ["The hard-body radius is assumed"] * (encounter.radius_source == "assumed")
    vector = [
        quantity_line(f"RELATIVE_{kind}_{axis}", f"{value:.3f}", unit, xml)
        for kind, unit, part in (("POSITION", "m", relative[POSITION_XYZ]), ("VELOCITY", "m/s", relative[VELOCITY_XYZ]))
        for axis, value in zip("RTN", part, strict=True)
    ]
    probability = {
        "COLLISION_PROBABILITY": f"{row['probability']:.6e}",
        "COLLISION_PROBABILITY_METHOD": _METHODS[row["method"]],
    }
    both = [
        *keyword_lines({"TCA": epoch_text(row["time"])}, xml, comments),
        quantity_line("MISS_DISTANCE", f"{row['miss_m']:.3f}", "m", xml),
        quantity_line("RELATIVE_SPEED", f"{row['relative_speed_mps']:.3f}", "m/s", xml),
        *block("relativeStateVector", vector, xml),
        *keyword_lines(probability, xml),
    ]
    segments = [_segment(number, party, xml) for number, party in enumerate(encounter.parties, 1)]
    opening = block("relativeMetadataData", both, xml)
    return message_text("CDM", segments, [], xml, version="1.0", message_id=row["conjunction_id"], opening=opening)


def _segment(number: int, party: Party, xml: bool) -> list[str]:
    metadata = {
        "OBJECT": f"OBJECT{number}",
        "OBJECT_DESIGNATOR": party.object_id,
        "CATALOG_NAME": "SATCAT" if party.object_id.isdigit() else "BORESIGHT",
        "OBJECT_NAME": party.name or party.track_id or party.object_id,
        "INTERNATIONAL_DESIGNATOR": "UNKNOWN",
        "EPHEMERIS_NAME": "NONE",
        "COVARIANCE_METHOD": "DEFAULT" if party.guessed else "CALCULATED",
        "MANEUVERABLE": "N/A",
        "REF_FRAME": "GCRF",
    }
    turn = rtn_to_gcrf(party.state)
    state = zip(STATE_UNITS.items(), party.state / 1e3, strict=True)
    covariance = zip(COVARIANCE_UNITS.items(), np.asarray(turn.T @ party.covariance @ turn)[LOWER], strict=True)
    data = [
        *block("stateVector", [quantity_line(name, f"{x:.15e}", unit, xml) for (name, unit), x in state], xml),
        *block(
            "covarianceMatrix", [quantity_line(name, f"{x:.15e}", unit, xml) for (name, unit), x in covariance], xml
        ),
    ]
    return [*block("metadata", keyword_lines(metadata, xml), xml), *block("data", data, xml)]

"""Laser targets by ILRS id: the NORAD number, and how far the centre of mass is behind the mirrors."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field

from boresight.errors import FormatError
from boresight.formats.ilrs.lines import Line

# The ILRS's standard corrections for its spheres. A station's own differs by up to a few centimetres.
_SPHERES = {
    7501001: (7646, 0.075),  # Starlette
    7603901: (8820, 0.251),  # LAGEOS-1
    8606101: (16908, 1.010),  # Ajisai
    8900103: (19751, 0.576),  # Etalon-1
    8903903: (20026, 0.576),  # Etalon-2
    9207002: (22195, 0.251),  # LAGEOS-2
    9306102: (22824, 0.075),  # Stella
    1200601: (38077, 0.133),  # LARES
    2208001: (53105, 0.174),  # LARES-2
}


def target_of(header: Line) -> tuple[int, int | None]:
    """The ILRS id, and the NORAD number if it has one, of a CRD's H3 or a CPF's H2."""
    first = _place_of_id(header)
    ilrs_id, norad = header.whole(first, "ILRS id", 0), header.text(first + 2, "NORAD id")
    return ilrs_id, None if norad.lower() == "na" else max(header.whole(first + 2, "NORAD id"), 0) or None


def is_transponder(header: Line) -> bool:
    """By the target class of a CRD's H3."""
    place = _place_of_id(header) + 4
    return header.fields[place : place + 1] in (["3"], ["4"])


def _place_of_id(header: Line) -> int:
    first = 1 if header.kind == "H2" else 2
    while first > 1 and first < len(header.fields) - 5 and len(header.fields[first]) < 5:  # a name with a space in it
        first += 1
    return first


@dataclass
class Targets:
    numbers: dict[int, int] = field(default_factory=lambda: {key: known[0] for key, known in _SPHERES.items()})
    depths_m: dict[int, float] = field(default_factory=lambda: {key: known[1] for key, known in _SPHERES.items()})

    def learn(self, lines: Iterable[Line]) -> None:
        """From the headers of CRDs and CPFs. Their own readers say what is wrong with them."""
        is_cpf, ilrs_id = False, 0
        for line in lines:
            with suppress(FormatError):
                if line.kind == "H1":
                    is_cpf, ilrs_id = line.text(1, "format").upper() == "CPF", 0
                elif line.kind == ("H2" if is_cpf else "H3"):
                    ilrs_id, norad = target_of(line)
                    if norad and ilrs_id:
                        self.numbers[ilrs_id] = norad
                elif line.kind == "H5" and is_cpf and ilrs_id:
                    self.depths_m[ilrs_id] = line.value(1, "offset", 0, 100)

    def object_id(self, header: Line) -> str:
        ilrs_id, norad = target_of(header)
        return str(norad or self.numbers.get(ilrs_id) or f"ILRS-{ilrs_id:07}")

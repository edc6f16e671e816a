"""Where telescopes in orbit were, from their OEMs."""

from collections import defaultdict
from collections.abc import Callable
from pathlib import Path

import numpy as np

from boresight.astro.propagation import POSITION_XYZ, VELOCITY_XYZ
from boresight.astro.reference_orbit import ReferenceOrbit, Segments
from boresight.formats.parsing import Item, parse_value
from boresight.messages import RaDec


class ObserverOrbits:
    """An OEM belongs to the sensor that its OBJECT_ID names, or to the participant whose EPHEMERIS_NAME it is."""

    def __init__(self, on_warning: Callable[[str], None]) -> None:
        self._on_warning = on_warning
        self._files: dict[Path, Segments] = {}
        self._owners: dict[str, dict[Path, str]] = defaultdict(dict)
        self._orbits: dict[str, ReferenceOrbit] = {}
        self.used: set[Path] = set()

    def add(self, path: Path, sensor_id: str | None = None) -> None:
        """Raises UserError for a file that cannot be read."""
        from boresight.formats.references import read_references  # slow to load, and most runs have no OEM

        if (whole := path.resolve()) not in self._files:
            self._files[whole] = read_references(path, self._on_warning)
        names = list(self._files[whole])
        for owner, name in [(sensor_id, names[0])] if sensor_id and len(names) == 1 else zip(names, names, strict=True):
            self._owners[owner][whole] = name
            self._orbits.pop(owner, None)

    def place(self, items: list[Item]) -> None:
        """Give each sighting that has none the state of its sensor, where that is known at its time."""
        wanted: dict[str, list[tuple[int, RaDec]]] = defaultdict(list)
        for index, item in enumerate(items if self._owners else ()):
            if type(item) is RaDec and item.position_m is None and item.sensor_id in self._owners:
                wanted[item.sensor_id].append((index, item))
        for sensor_id, sightings in wanted.items():
            states = self._orbit(sensor_id).states(np.array([seen.time_ns for _, seen in sightings]))
            for (index, seen), state in zip(sightings, states.tolist(), strict=True):
                if not np.isnan(state[0]):
                    own = {"type": "radec", "position_m": state[POSITION_XYZ], "velocity_mps": state[VELOCITY_XYZ]}
                    items[index] = parse_value(seen.model_dump(exclude_unset=True) | own)

    def _orbit(self, sensor_id: str) -> ReferenceOrbit:
        if sensor_id not in self._orbits:
            sources = self._owners[sensor_id]
            segments = [segment for path, name in sources.items() for segment in self._files[path][name]]
            self._orbits[sensor_id] = ReferenceOrbit(segments)
            self.used.update(sources)
        return self._orbits[sensor_id]

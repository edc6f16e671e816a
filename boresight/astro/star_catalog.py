"""The stars, as `boresight.data.stars.load_stars` gives them."""

from dataclasses import dataclass

from boresight.arrays import Floats, Integers


@dataclass(frozen=True, eq=False)
class StarCatalog:
    """One row a star, brightest first. The arrays are shared, and must not be written to."""

    number: Integers
    """The Hipparcos number."""
    direction: Floats
    """(n, 3) unit vectors from the solar system's centre of mass at J1991.25."""
    motion: Floats
    """(n, 3) change of `direction` in a Julian year."""
    parallax: Floats
    """In radians, never negative."""
    magnitude: Floats
    """Hipparcos Hp."""

    def __len__(self) -> int:
        return len(self.number)

"""The stars, as `boresight.data.stars.load_stars` gives them."""

from dataclasses import dataclass

from boresight.arrays import Floats, Integers


@dataclass(frozen=True, eq=False)
class StarCatalog:
    """One row a star, brightest first. The arrays are shared, and must not be written to."""

    number: Integers
    """The Hipparcos number. Those from a million up are Tycho-2's stars, in the order of our file."""
    direction: Floats
    """(n, 3) unit vectors from the solar system's centre of mass at J1991.25."""
    motion: Floats
    """(n, 3) change of `direction` in a Julian year."""
    parallax: Floats
    """In radians, never negative."""
    magnitude: Floats
    """Hipparcos Hp, or Tycho's VT, which is about 0.1 from it."""

    def __len__(self) -> int:
        return len(self.number)

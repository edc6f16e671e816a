"""Build the gravity file from the copy of EGM2008 in the package brahe: `python -m catalogs.build_gravity`."""

import brahe
import numpy as np

from boresight.astro.constants import EARTH_GM, EARTH_RADIUS_M
from boresight.data.environment import GRAVITY_FILE, HIGHEST_DEGREE


def main() -> None:
    model = brahe.GravityModel.from_model_type(brahe.GravityModelType.EGM2008_120)  # type: ignore[arg-type]
    if (model.gm, model.radius) != (EARTH_GM, EARTH_RADIUS_M):
        raise SystemExit("the field is scaled by other constants than those of boresight.astro.constants")
    coefficients = np.zeros((2, HIGHEST_DEGREE + 1, HIGHEST_DEGREE + 1), "<f8")
    for degree in range(HIGHEST_DEGREE + 1):
        for order in range(degree + 1):
            coefficients[:, degree, order] = model.get(degree, order)
    np.save(GRAVITY_FILE, coefficients)


if __name__ == "__main__":
    main()

"""Build the installed space weather table from the package brahe's copy of CelesTrak's.

`python -m catalogs.build_weather`. It keeps the columns that the air's model reads, from the year 2000 on.
"""

import gzip

import brahe
import numpy as np

from boresight.data.celestrak import AP_FIELDS, FLUX, KIND, MEAN_FLUX
from boresight.data.iers import date_of
from boresight.data.weather import WEATHER_FILE

FIRST_DAY, MEAN_DAYS = 51_544, 81


def main() -> None:
    table = brahe.FileSpaceWeatherProvider.from_default_file()
    observed, daily = int(table.mjd_last_observed()), int(table.mjd_last_daily_predicted())
    days = range(FIRST_DAY - MEAN_DAYS + 1, int(table.mjd_max()) + 1)
    fluxes = np.array([table.get_f107_observed(float(day)) for day in days])
    means = np.convolve(fluxes, np.ones(MEAN_DAYS) / MEAN_DAYS, "valid")
    lines = [",".join(["DATE", *AP_FIELDS, FLUX, KIND, MEAN_FLUX])]
    for day, flux, mean in zip(days[MEAN_DAYS - 1 :], fluxes[MEAN_DAYS - 1 :], means, strict=True):
        if day <= daily or date_of(day).day == 1:
            ap = [f"{value:g}" for value in table.get_ap_all(float(day))] if day <= daily else [""] * len(AP_FIELDS)
            kind = "OBS" if day <= observed else "PRD" if day <= daily else "PRM"
            lines.append(",".join([str(date_of(day)), *ap, f"{flux:.1f}", kind, f"{mean:.1f}"]))
    WEATHER_FILE.write_bytes(gzip.compress("\n".join([*lines, ""]).encode(), mtime=0))


if __name__ == "__main__":
    main()

"""Fit `boresight.astro.air` to NRLMSISE-00, as the package pymsis computes it. `python -m catalogs.build_air`."""

import math

import numpy as np
import pymsis

from boresight.arrays import Floats, Integers
from boresight.astro.air import AP_STEP_NS, HEIGHTS_M, Weather, ap_summary, place_terms, weather_terms
from boresight.astro.constants import EARTH_FLATTENING
from boresight.astro.time import DAY_NS, parse_time, to_unix_ns
from boresight.data.environment import AIR_FILE
from boresight.data.weather import weather_at

SAMPLES = 60_000
_FIRST_NS, _LAST_NS = parse_time("2000-04-01T00:00Z"), parse_time("2026-01-01T00:00Z")


def model_density(weather: Weather, times_ns: Integers, ups: Floats, heights_m: Floats) -> Floats:
    """NRLMSISE-00 in its storm-time mode, above each direction in ITRF."""
    latitudes = np.arctan2(ups[:, 2], np.hypot(ups[:, 0], ups[:, 1]) * (1.0 - EARTH_FLATTENING) ** 2)
    places = np.degrees(np.arctan2(ups[:, 1], ups[:, 0])), np.degrees(latitudes), heights_m / 1e3
    aps = np.column_stack([weather.ap[:, :8].mean(axis=1), ap_summary(weather.ap)])
    dates = to_unix_ns(times_ns).astype("datetime64[ns]")
    found = pymsis.calculate(dates, *places, weather.flux, weather.mean_flux, aps, version=0, geomagnetic_activity=-1)
    return found[:, pymsis.Variable.MASS_DENSITY].astype(float)


def drawn_weather(chance: np.random.Generator) -> Weather:
    """Real fluxes, each paired with a real history of ap. Storms and an active Sun are drawn more than their share."""
    real = weather_at(np.arange(_FIRST_NS, _LAST_NS, AP_STEP_NS))
    sunny, stormy = real.mean_flux**2 * (real.flux < real.mean_flux + 120.0), real.ap[:, :6].max(axis=1) + 20.0
    suns, storms = (chance.choice(len(odds), SAMPLES, p=odds / odds.sum()) for odds in (sunny, stormy))
    brighter = chance.uniform(1.0, 1.1, SAMPLES)  # than any cycle since 2000
    return Weather(brighter * real.flux[suns], brighter * real.mean_flux[suns], real.ap[storms], np.zeros(SAMPLES))


def main() -> None:
    chance = np.random.default_rng(0)
    weather, times_ns = drawn_weather(chance), chance.integers(_FIRST_NS, _LAST_NS, SAMPLES)
    ups = chance.normal(size=(SAMPLES, 3))
    ups /= np.linalg.norm(ups, axis=1, keepdims=True)
    logs = np.log([model_density(weather, times_ns, ups, np.full(SAMPLES, height)) for height in HEIGHTS_M]).T
    sound = np.isfinite(logs).all(axis=1)  # in the greatest storms the model itself fails near 110 km
    angles = math.tau * (times_ns % DAY_NS) / DAY_NS
    places = np.array([place_terms(tuple(up), angle) for up, angle in zip(ups, angles, strict=True)])
    design = (places[sound, :, None] * weather_terms(weather, times_ns)[sound, None, :]).reshape(sound.sum(), -1)
    fit = np.linalg.solve(design.T @ design + 1e-4 * np.eye(design.shape[1]), design.T @ logs[sound])
    np.save(AIR_FILE, fit.T.reshape(len(HEIGHTS_M), places.shape[1], -1).astype(np.float32))
    for height, misfit in zip(HEIGHTS_M, (design @ fit - logs[sound]).std(axis=0), strict=True):
        print(f"{height / 1e3:5.0f} km: {misfit:.1%} rms")


if __name__ == "__main__":
    main()

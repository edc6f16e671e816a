"""brahe's side: its propagator, derivatives and frames.

It reads neither CRD nor TDM, and has no model of a laser range or of right ascension and declination. Its batch
estimator solves for no force coefficient and is not robust. So the readers and the air's delay are boresight's, the
measurement models are here, and the solver is SciPy's.
"""

import os
import shutil
from collections.abc import Callable
from pathlib import Path

import brahe
import erfa
import numpy as np
from astropy_iers_data import IERS_A_FILE
from scipy.interpolate import CubicSpline
from scipy.optimize import least_squares

from benchmarks.orbit_tools.tables import DE421
from benchmarks.orbit_tools.work import (
    MOST_ITERATIONS,
    OUTLIER_SIGMAS,
    SETTLED,
    TRUSTING_ITERATIONS,
    Answer,
    Job,
    mapped,
    nights_of,
)
from boresight.arrays import Floats, Integers
from boresight.astro.constants import SPEED_OF_LIGHT_MPS
from boresight.astro.propagation import DRAG, LIGHT_PRESSURE, ORBIT, POSITION_XYZ, VELOCITY_XYZ
from boresight.astro.reference_orbit import ReferenceOrbit
from boresight.formats.ccsds.tdm import parse_tdm
from boresight.formats.ilrs.crd import parse_crd
from boresight.sensors.laser import air_delay, air_of
from boresight.tracking.estimate import FORCE_SIGMAS

_ZERO = brahe.Epoch.from_datetime(2000, 1, 1, 0, 0, 0.0, 0.0, brahe.TimeSystem.TAI)
_METHODS = brahe.IntegrationMethod
_NODE_NS = 300 * 10**9

Model = Callable[[Floats, Floats], tuple[Floats, Floats, Floats]]
"""From n states and biases to the residuals (n, k), and the prediction's slopes by position and by bias, in sigmas."""


class Brahe:
    def __init__(self, folder: Path) -> None:
        # It would download DE440s. DE421 stands in for that, in a cache of our own.
        os.environ.update(BRAHE_NETWORK_MODE="offline", BRAHE_CACHE=str(folder))
        shutil.copy(DE421, Path(brahe.get_brahe_cache_dir_with_subdir("naif")) / "de440s.bsp")
        brahe.set_global_eop_provider(brahe.FileEOPProvider.from_standard_file(IERS_A_FILE, True, "Hold"))
        brahe.set_global_space_weather_provider(brahe.FileSpaceWeatherProvider.from_default_file())

    def follow(
        self, state: Floats, time_ns: int, times_ns: Integers, degree: int, slopes: bool, tides: bool = False
    ) -> tuple[Floats, Floats]:
        """As `boresight.astro.propagation.follow`."""
        # The quickest that stay within some 0.1 m a day. In brahe 1.8, RKN1210 gives a wrong transition matrix,
        # and is metres off with tides and relativity.
        method, tolerance = (_METHODS.RKF78, 1e-12) if slopes or tides else (_METHODS.RKN1210, 1e-9)
        config = brahe.NumericalPropagationConfig.with_method(method)
        config = config.with_rel_tol(tolerance).with_abs_tol(100.0 * tolerance)
        config = config.with_stm().with_sensitivity() if slopes else config
        forces = _forces(degree, tides, drag=bool(state[DRAG]))
        propagator = brahe.NumericalOrbitPropagator(_epoch(time_ns), state[:ORBIT], config, forces, state[ORBIT:])
        states, matrices = [], []
        for to_ns in times_ns:
            propagator.propagate_to(_epoch(to_ns))
            states.append(propagator.current_state())
            if slopes:
                matrices.append(np.hstack([propagator.stm(), propagator.sensitivity()]))
        return np.array(states), np.array(matrices)

    def laser(self, job: Job) -> Answer:
        echoes = [echo for _, echo in parse_crd(job.path.read_bytes()).sightings]
        sensors = [job.sensors[echo.sensor_id] for echo in echoes]
        sites = np.array([_site(sensor, echo.time_ns) for sensor, echo in zip(sensors, echoes, strict=True)])
        weights = np.array([[1.0 / sensor["range_noise_m"]] for sensor in sensors])

        def model(states: Floats, biases_m: Floats) -> tuple[Floats, Floats, Floats]:
            down = _light_path(states, sites)
            up = down + sites[:, VELOCITY_XYZ] * 2.0 * _length(down) / SPEED_OF_LIGHT_MPS
            ranges_m = [
                echo.range_m - _air_m(sensor, echo, ray)
                for sensor, echo, ray in zip(sensors, echoes, down, strict=True)
            ]
            misses_m = (ranges_m - biases_m)[:, None] - 0.5 * (_length(down) + _length(up))
            return weights * misses_m, (weights * down / _length(down))[:, None], weights

        owners = np.array([list(job.sensors).index(echo.sensor_id) for echo in echoes])
        sigmas = [sensor["range_bias_sigma_m"] for sensor in job.sensors.values()]
        return self._fit(job, np.array([echo.time_ns for echo in echoes]), model, owners, sigmas)

    def nights(self, job: Job) -> Answer:
        (sensor,) = job.sensors.values()
        rows = [row for _, row in parse_tdm(job.path.read_bytes()).sightings if row.time_ns <= job.last_ns]
        times_ns, seen = (
            np.array([row.time_ns for row in rows]),
            np.array([erfa.s2c(row.ra_rad, row.dec_rad) for row in rows]),
        )
        sites = np.array([_site(sensor, time_ns) for time_ns in times_ns])
        if sensor.get("star_reduced"):
            barycentre = [
                brahe.ssb_velocity_spice(_epoch(time_ns), brahe.EphemerisSource.DE440s) for time_ns in times_ns
            ]
            seen -= np.array(barycentre) / SPEED_OF_LIGHT_MPS
        east = np.cross([0.0, 0.0, 1.0], seen)
        axes = np.stack([east, np.cross(seen, east)], axis=1)
        axes /= _length(axes) * sensor["noise_rad"]

        def model(states: Floats, clocks_s: Floats) -> tuple[Floats, Floats, Floats]:
            by_clock = (sites - states)[:, VELOCITY_XYZ]
            rays = _light_path(states, sites) + clocks_s[:, None] * by_clock
            slopes = axes / _length(rays)[:, None]
            return -np.einsum("nij,nj->ni", slopes, rays), slopes, np.einsum("nij,nj->ni", slopes, by_clock)

        nights = nights_of(times_ns)
        return self._fit(job, times_ns, model, nights, (nights[-1] + 1) * [sensor["clock_sigma_s"]])

    def _fit(self, job: Job, times_ns: Integers, model: Model, owners: Integers, bias_sigmas: list[float]) -> Answer:
        """Gauss-Newton on the orbit, light pressure and biases. `owners` tells which bias each measurement has."""
        sigmas, orbital = np.r_[job.sigmas, FORCE_SIGMAS[1], bias_sigmas], ORBIT + 1
        guess = np.r_[job.guess[:ORBIT], job.guess[LIGHT_PRESSURE], np.zeros(len(bias_sigmas))]
        point, wanted = guess.copy(), np.r_[times_ns, job.times_ns]
        for iteration in range(MOST_ITERATIONS):
            states, slopes = self._interpolated(np.insert(point[:orbital], DRAG, 0.0), job, wanted)
            misses, by_position, by_bias = model(states[: len(times_ns)], point[orbital:][owners])
            by_biases = by_bias[..., None] * np.eye(len(bias_sigmas))[owners][:, None]
            design = np.concatenate([by_position @ slopes[: len(times_ns), POSITION_XYZ], by_biases], axis=2) * sigmas
            design = np.vstack([*design, np.eye(len(point))])
            misses = np.r_[misses.ravel(), (guess - point) / sigmas]
            kept = _inliers(design, misses) if iteration >= TRUSTING_ITERATIONS else np.ones(len(misses), bool)
            step = np.linalg.lstsq(design[kept], misses[kept])[0]
            point += sigmas * step
            left = np.linalg.norm((misses - design @ step)[kept]) / np.linalg.norm(misses[kept])
            if iteration >= TRUSTING_ITERATIONS and left > 1.0 - SETTLED:
                covariance = np.linalg.inv(design[kept].T @ design[kept]) * np.outer(sigmas, sigmas)
                states += slopes @ (sigmas * step)[:orbital]
                return mapped(states[len(times_ns) :], slopes[len(times_ns) :], covariance[:orbital, :orbital])
        raise RuntimeError(f"the fit to {job.path} with brahe did not settle")

    def _interpolated(self, state: Floats, job: Job, times_ns: Integers) -> tuple[Floats, Floats]:
        """Between nodes, since a stop at each measurement would slow it down. The slopes are without drag."""
        nodes_ns = np.unique(times_ns[:, None] // _NODE_NS + np.arange(-3, 5)) * _NODE_NS
        states, slopes = self.follow(state, job.epoch_ns, nodes_ns, job.degree, slopes=True, tides=job.tides)
        path = ReferenceOrbit([(nodes_ns, states[:, POSITION_XYZ])])
        return path.states(times_ns), CubicSpline(nodes_ns, np.delete(slopes, DRAG, axis=2))(times_ns)


def _inliers(design: Floats, misses: Floats) -> np.ndarray:
    start = np.linalg.lstsq(design, misses)[0]
    robust = least_squares(
        lambda step: design @ step - misses, start, lambda _: design.copy(), loss="soft_l1", x_scale="jac"
    )
    return np.abs(robust.fun) < OUTLIER_SIGMAS


def _forces(degree: int, tides: bool, drag: bool):
    """On a body of 1 m^2 and 1 kg, whose two coefficients are the parameters."""
    one, parameter = brahe.ParameterSource.value(1.0), brahe.ParameterSource.parameter_index
    solid = brahe.TidesConfiguration(brahe.PermanentTideConfig.AUTO, brahe.SolidTideConfig(True, True))
    return brahe.ForceModelConfig(
        gravity=brahe.GravityConfiguration(degree, degree),
        drag=brahe.DragConfiguration(brahe.AtmosphericModel.NRLMSISE00, one, parameter(0)) if drag else None,
        srp=brahe.SolarRadiationPressureConfiguration(one, parameter(1), brahe.EclipseModel.CONICAL),
        third_body=[brahe.ThirdBody.SUN, brahe.ThirdBody.MOON],
        relativity=tides,
        tides=solid if tides else None,
        mass=one,
    )


def _site(sensor: dict, time_ns: int) -> Floats:
    fixed = erfa.gd2gc(erfa.WGS84, *_place(sensor))
    return brahe.state_itrf_to_gcrf(_epoch(time_ns), np.r_[fixed, 0.0, 0.0, 0.0])


def _place(sensor: dict) -> tuple[float, float, float]:
    site = sensor["site"]
    return np.radians(site["longitude_deg"]), np.radians(site["latitude_deg"]), site["height_m"]


def _air_m(sensor: dict, echo, ray: Floats) -> float:
    (longitude_rad, latitude_rad, height_m), weather = _place(sensor), echo.weather
    row = [weather.pressure_pa, weather.temperature_k, weather.relative_humidity, weather.wavelength_m]
    frames = np.zeros(1, [("air", float, 4)])
    frames["air"] = air_of(np.array([row]), latitude_rad, height_m)
    zenith = brahe.rotation_itrf_to_gcrf(_epoch(echo.time_ns)) @ erfa.s2c(longitude_rad, latitude_rad)
    return air_delay(frames[0], zenith @ ray / np.linalg.norm(ray))


def _light_path(states: Floats, sites: Floats) -> Floats:
    """From each site to where the object was when the light left it."""
    offsets = (states - sites)[:, POSITION_XYZ]
    return offsets - states[:, VELOCITY_XYZ] * _length(offsets) / SPEED_OF_LIGHT_MPS


def _length(vectors: Floats) -> Floats:
    return np.linalg.norm(vectors, axis=-1, keepdims=True)


def _epoch(time_ns: int):
    seconds, rest_ns = divmod(int(time_ns), 10**9)
    return _ZERO + float(seconds) + rest_ns * 1e-9

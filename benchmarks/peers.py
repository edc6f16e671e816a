"""The bare filter loops of two other libraries. Their sightings are made ready beforehand, outside the timing."""

import time
from datetime import datetime, timedelta

import numpy as np
from filterpy.kalman import ExtendedKalmanFilter
from stonesoup.base import Property
from stonesoup.models.measurement.nonlinear import NonLinearGaussianMeasurement
from stonesoup.models.transition.nonlinear import GaussianTransitionModel
from stonesoup.predictor.kalman import UnscentedKalmanPredictor
from stonesoup.types.array import CovarianceMatrix, StateVector, StateVectors
from stonesoup.types.detection import Detection
from stonesoup.types.hypothesis import SingleHypothesis
from stonesoup.types.state import GaussianState
from stonesoup.updater.kalman import UnscentedKalmanUpdater

from boresight.arrays import Floats, Records
from boresight.astro.constants import EARTH_GM

_PRIOR = np.diag(3 * [1e6] + 3 * [1e2])
_ACCELERATION_NOISE = 1e-3  # these loops know nothing of the Earth's shape


def _fall(state: Floats, step_s: float) -> Floats:
    pull = -EARTH_GM * state[:3] / np.sum(state[:3] ** 2, axis=0) ** 1.5
    return np.concatenate([state[:3] + step_s * (state[3:] + 0.5 * step_s * pull), state[3:] + step_s * pull])


def _noise(step_s: float) -> Floats:
    return _ACCELERATION_NOISE * np.kron([[step_s**3 / 3, step_s**2 / 2], [step_s**2 / 2, step_s]], np.eye(3))


def _angles(sightings: Records) -> Floats:
    x, y, z = np.einsum("nij,nj->in", sightings["camera_to_gcrf"], sightings["ray"])
    return np.column_stack([np.arcsin(z), np.arctan2(y, x)])


class _TwoBody(GaussianTransitionModel):
    @property
    def ndim_state(self) -> int:
        return 6

    def function(self, state: GaussianState, noise: bool = False, **named: timedelta) -> StateVectors:
        return StateVectors(_fall(np.asarray(state.state_vector, float), named["time_interval"].total_seconds()))

    def covar(self, **named: timedelta) -> CovarianceMatrix:
        return CovarianceMatrix(_noise(named["time_interval"].total_seconds()))


class _Angles(NonLinearGaussianMeasurement):
    """Elevation, and bearing less the measured one. Plain floats make the loop twice as fast as Stone Soup's angles."""

    sensor: np.ndarray = Property()
    bearing: float = Property()

    @property
    def ndim_meas(self) -> int:
        return 2

    def function(self, state: GaussianState, noise: bool = False, **_: object) -> StateVectors:
        x, y, z = np.asarray(state.state_vector)[:3] - self.sensor
        turn = (np.arctan2(y, x) - self.bearing + np.pi) % (2 * np.pi) - np.pi
        return StateVectors(np.array([np.arctan2(z, np.hypot(x, y)), turn]))


def stone_soup_rate(sightings: Records, start: Floats) -> float:
    """Sightings a second through a six-state UKF, for one object's sightings in time order."""
    epoch = datetime(2026, 1, 1)
    detections = [
        Detection(
            StateVector([elevation, 0.0]),
            timestamp=epoch + timedelta(seconds=(sighting["time_ns"] - sightings["time_ns"][0]) * 1e-9),
            measurement_model=_Angles(
                ndim_state=6,
                mapping=(0, 1, 2),
                noise_covar=sighting["noise"] ** 2 * np.eye(2),
                sensor=sighting["position"][:, None],
                bearing=bearing,
            ),
        )
        for sighting, (elevation, bearing) in zip(sightings, _angles(sightings), strict=True)
    ]
    predictor, updater = UnscentedKalmanPredictor(_TwoBody()), UnscentedKalmanUpdater(None)
    state = GaussianState(StateVector(start), _PRIOR, timestamp=epoch)
    began = time.perf_counter()
    for detection in detections:
        state = updater.update(SingleHypothesis(predictor.predict(state, timestamp=detection.timestamp), detection))
    return len(sightings) / (time.perf_counter() - began)


def filterpy_rate(sightings: Records, start: Floats) -> float:
    """The same through a six-state EKF."""

    def expected(state: Floats, sensor: Floats) -> Floats:
        x, y, z = state[:3] - sensor
        return np.array([np.arctan2(z, np.hypot(x, y)), np.arctan2(y, x)])

    def jacobian(state: Floats, sensor: Floats) -> Floats:
        x, y, z = state[:3] - sensor
        flat = x * x + y * y
        scale = (flat + z * z) * flat**0.5
        return np.array([[-x * z / scale, -y * z / scale, flat / scale, 0, 0, 0], [-y / flat, x / flat, 0, 0, 0, 0]])

    def residual(measured: Floats, predicted: Floats) -> Floats:
        return (measured - predicted + np.pi) % (2 * np.pi) - np.pi

    steps_s = (np.diff(sightings["time_ns"], prepend=sightings["time_ns"][0]) * 1e-9).tolist()
    models = {step_s: (np.eye(6) + step_s * np.eye(6, k=3), _noise(step_s)) for step_s in set(steps_s)}
    ekf = ExtendedKalmanFilter(6, 2)
    ekf.x, ekf.P, ekf.R = start.copy(), _PRIOR.copy(), sightings["noise"][0] ** 2 * np.eye(2)
    ready = list(zip(steps_s, _angles(sightings), sightings["position"], strict=True))
    began = time.perf_counter()
    for step_s, angles, sensor in ready:
        if step_s:
            (ekf.F, ekf.Q), moved = models[step_s], _fall(ekf.x, step_s)
            ekf.predict()
            ekf.x = moved
        ekf.update(angles, jacobian, expected, args=(sensor,), hx_args=(sensor,), residual=residual)
    return len(sightings) / (time.perf_counter() - began)

"""Orekit's side: its own readers, measurement models and batch least squares. Import it once Java has started."""

import math
from pathlib import Path

import numpy as np
from java.io import File
from jpype import JDouble
from org.hipparchus.geometry.euclidean.threed import Vector3D
from org.hipparchus.linear import QRDecomposer
from org.hipparchus.optim.nonlinear.vector.leastsquares import EvaluationRmsChecker, GaussNewtonOptimizer
from org.orekit import bodies, data, forces, frames, orbits, propagation, time, utils
from org.orekit.estimation import leastsquares, measurements
from org.orekit.files import ccsds, ilrs
from org.orekit.models import earth
from scipy.linalg import block_diag

from benchmarks.orbit_tools.tables import write_orekit_data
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
from boresight.astro.constants import EARTH_GM, EARTH_RADIUS_M, SPEED_OF_LIGHT_MPS
from boresight.astro.propagation import DRAG, LIGHT_PRESSURE, ORBIT, POSITION_XYZ, VELOCITY_XYZ, radian_time
from boresight.data.environment import GRAVITY_FILE

TOLERANCE_M = 0.001
LAGEOS_DEPTH_M = 0.251
_LONGEST_STEP_RAD = 0.125  # longer steps stride over the field, and put a low orbit 0.5 m or more off in a day
_IERS = utils.IERSConventions.IERS_2010
_DRAG, _LIGHT = forces.drag.DragSensitive.DRAG_COEFFICIENT, forces.radiation.RadiationSensitive.REFLECTION_COEFFICIENT
_ELEMENTS, _ANGLE = orbits.OrbitType.EQUINOCTIAL, orbits.PositionAngleType.TRUE


class Orekit:
    def __init__(self, folder: Path) -> None:
        write_orekit_data(folder)
        data.DataContext.getDefault().getDataProvidersManager().addProvider(data.DirectoryCrawler(File(str(folder))))
        self._gcrf, self._itrf = frames.FramesFactory.getGCRF(), frames.FramesFactory.getITRF(_IERS, True)
        self._earth = earth.ReferenceEllipsoid.getWgs84(self._itrf)
        self._sun, self._moon = bodies.CelestialBodyFactory.getSun(), bodies.CelestialBodyFactory.getMoon()
        self._zero = time.AbsoluteDate(2000, 1, 1, time.TimeScalesFactory.getTAI())
        weather = earth.atmosphere.data.CssiSpaceWeatherData
        self._air = earth.atmosphere.NRLMSISE00(weather(weather.DEFAULT_SUPPORTED_NAMES), self._sun, self._earth)
        self._satellite = measurements.ObservableSatellite(0)

    def follow(
        self, state: Floats, time_ns: int, times_ns: Integers, degree: int, slopes: bool, tides: bool = False
    ) -> tuple[Floats, Floats]:
        """As `boresight.astro.propagation.follow`."""
        builder = self._builder(state, time_ns, degree, tides)
        builder.addForceModel(forces.drag.DragForce(self._air, forces.drag.IsotropicDrag(1.0, state[DRAG])))
        _select(builder, *([_DRAG, _LIGHT] if slopes else []))
        return self._sample(builder.buildPropagator(), times_ns, slopes)

    def laser(self, job: Job) -> Answer:
        tide = earth.displacement.TidalDisplacement(
            utils.Constants.EIGEN5C_EARTH_EQUATORIAL_RADIUS,
            self._sun.getGM() / (EARTH_GM + self._moon.getGM()),
            EARTH_GM / self._moon.getGM(),
            *(self._sun, self._moon, _IERS, False),
        )
        stations = {name: self._station(name, sensor, tide) for name, sensor in job.sensors.items()}
        biases = {name: measurements.modifiers.Bias([name], [0.0], [1.0], [-1e3], [1e3]) for name in stations}
        ranges = []
        for block in ilrs.CRDParser().parse(data.DataSource(str(job.path))).getDataBlocks():
            name = str(block.getHeader().getSystemIdentifier())
            station, noise_m = stations[name], job.sensors[name]["range_noise_m"]
            biases[name].getParametersDrivers()[0].setSelected(True)
            depth_m = 0.0 if block.getHeader().isCenterOfMassCorrectionApplied() else LAGEOS_DEPTH_M
            for point in block.getRangeData():
                flight_s = point.getTimeOfFlight()
                received = point.getDate().shiftedBy(0.5 * flight_s * point.getEpochEvent())
                range_m = 0.5 * SPEED_OF_LIGHT_MPS * flight_s + depth_m
                ranges.append(measurements.Range(station, True, received, range_m, noise_m, 1.0, self._satellite))
                ranges[-1].addModifier(_troposphere(block, point, job.sensors[name]["site"]["height_m"]))
                ranges[-1].addModifier(measurements.modifiers.ShapiroRangeModifier(EARTH_GM))
                ranges[-1].addModifier(biases[name])
        return self._fit(job, ranges)

    def nights(self, job: Job) -> Answer:
        ((name, sensor),) = job.sensors.items()
        (segment,) = (
            ccsds.ndm.ParserBuilder().buildTdmParser().parseMessage(data.DataSource(str(job.path))).getSegments()
        )
        rows = [row for row in segment.getData().getObservations() if self._time_ns(row.getEpoch()) <= job.last_ns]
        nights = nights_of(np.array([self._time_ns(row.getEpoch()) for row in rows[::2]]))
        stations = [self._station(f"{name} {night}", sensor) for night in range(nights[-1] + 1)]
        for station in stations[1:]:  # with no priors, the fit is singular unless one night's clock is held
            station.getClockOffsetDriver().setSelected(True)
        sightings = []
        for night, first, second in zip(nights, rows[::2], rows[1::2], strict=True):
            angles = [first.getMeasurement(), second.getMeasurement()]
            if sensor.get("star_reduced"):
                aberration = measurements.modifiers.AberrationModifier
                angles = aberration.naturalToProper(angles, stations[night], first.getEpoch(), self._gcrf)
            sigmas = [sensor["noise_rad"] / math.cos(angles[1]), sensor["noise_rad"]]
            where = (stations[night], self._gcrf, first.getEpoch())
            sightings.append(measurements.AngularRaDec(*where, angles, sigmas, [1.0, 1.0], self._satellite))
        return self._fit(job, sightings)

    def _fit(self, job: Job, observed: list) -> Answer:
        builder = self._builder(job.guess, job.epoch_ns, job.degree, job.tides)
        _select(builder, _LIGHT)
        estimator = leastsquares.BatchLSEstimator(GaussNewtonOptimizer(QRDecomposer(1e-11), False), builder)
        estimator.setConvergenceChecker(EvaluationRmsChecker(SETTLED))
        estimator.setMaxIterations(MOST_ITERATIONS)
        estimator.setMaxEvaluations(MOST_ITERATIONS)
        outliers = measurements.modifiers.OutlierFilter(TRUSTING_ITERATIONS, OUTLIER_SIGMAS)
        for measurement in observed:
            measurement.addModifier(outliers)
            estimator.addMeasurement(measurement)
        # It takes no prior, so the guess goes in as one more measurement.
        guess = (self._date(job.epoch_ns), *_vectors(job.guess))
        estimator.addMeasurement(measurements.PV(*guess, job.sigmas.tolist(), 1.0, self._satellite))
        (fitted,) = estimator.estimate()
        to_cartesian = block_diag(_by_elements(fitted.getInitialState()), 1.0)
        covariance = np.array(estimator.getPhysicalCovariances(1e-14).getData())[: ORBIT + 1, : ORBIT + 1]
        states, slopes = self._sample(builder.buildPropagator(), job.times_ns, slopes=True)
        return mapped(states, slopes @ to_cartesian, covariance)

    def _builder(self, state: Floats, time_ns: int, degree: int, tides: bool):
        """With all forces but drag, on a body of 1 m^2 and 1 kg."""
        orbit = orbits.EquinoctialOrbit(
            utils.PVCoordinates(*_vectors(state)), self._gcrf, self._date(time_ns), EARTH_GM
        )
        step_s = _LONGEST_STEP_RAD * radian_time(state)
        integrator = propagation.conversion.DormandPrince853IntegratorBuilder(0.001, step_s, TOLERANCE_M)
        builder = propagation.conversion.NumericalPropagatorBuilder(
            _ELEMENTS.convertType(orbit), integrator, _ANGLE, 1.0
        )
        builder.setMass(1.0)
        gravity, tide_free = forces.gravity, forces.gravity.potential.TideSystem.TIDE_FREE
        triangles = (
            [row[: n + 1].tolist() for n, row in enumerate(part[: degree + 1])] for part in np.load(GRAVITY_FILE)
        )
        field = gravity.potential.GravityFieldFactory.getNormalizedProvider(
            EARTH_RADIUS_M, EARTH_GM, tide_free, *triangles
        )
        sphere = forces.radiation.IsotropicRadiationSingleCoefficient(1.0, state[LIGHT_PRESSURE])
        models = [
            gravity.HolmesFeatherstoneAttractionModel(self._itrf, field),
            gravity.ThirdBodyAttraction(self._sun),
            gravity.ThirdBodyAttraction(self._moon),
            forces.radiation.SolarRadiationPressure(self._sun, self._earth, sphere),
        ]
        if tides:
            ut1 = time.TimeScalesFactory.getUT1(_IERS, True)
            solid = gravity.SolidTides(
                self._itrf, EARTH_RADIUS_M, EARTH_GM, tide_free, _IERS, ut1, self._sun, self._moon
            )
            models += [solid, gravity.Relativity(EARTH_GM)]
        for model in models:
            builder.addForceModel(model)
        return builder

    def _sample(self, propagator, times_ns: Integers, slopes: bool) -> tuple[Floats, Floats]:
        """From one run to the last time. The slopes are by the first state in Cartesian form, then by the forces."""
        harvester = propagator.setupMatricesComputation("slopes", None, None) if slopes else None
        from_cartesian = np.linalg.inv(_by_elements(propagator.getInitialState()))
        generator = propagator.getEphemerisGenerator() if len(times_ns) > 1 else None
        found = [propagator.propagate(self._date(times_ns[-1]))]
        if generator:
            ephemeris = generator.getGeneratedEphemeris()
            found = [ephemeris.propagate(self._date(time_ns)) for time_ns in times_ns]
        states = [_cartesian(state) for state in found]
        matrices = [
            _by_elements(state)
            @ np.hstack([
                np.array(harvester.getStateTransitionMatrix(state).getData())[:ORBIT, :ORBIT] @ from_cartesian,
                np.array(harvester.getParametersJacobian(state).getData())[:ORBIT],
            ])
            for state in (found if harvester else [])
        ]  # fmt: skip
        return np.array(states), np.array(matrices)

    def _station(self, name: str, sensor: dict, *displacements):
        site = sensor["site"]
        point = bodies.GeodeticPoint(*np.radians([site["latitude_deg"], site["longitude_deg"]]), site["height_m"])
        history = frames.FramesFactory.getEOPHistory(_IERS, True)
        return measurements.GroundStation(frames.TopocentricFrame(self._earth, point, name), history, *displacements)

    def _date(self, time_ns: int):
        seconds, rest_ns = divmod(int(time_ns), 10**9)
        return self._zero.shiftedBy(float(seconds)).shiftedBy(rest_ns * 1e-9)

    def _time_ns(self, date) -> int:
        return round(date.durationFrom(self._zero) * 1e9)


def _vectors(state: Floats) -> tuple:
    return Vector3D(*state[POSITION_XYZ]), Vector3D(*state[VELOCITY_XYZ])


def _cartesian(state) -> list[float]:
    return [*state.getPosition().toArray(), *state.getVelocity().toArray()]


def _by_elements(state) -> Floats:
    """The derivatives of position and velocity by the elements."""
    jacobian = JDouble[:, :](ORBIT * [ORBIT * [0.0]])
    _ELEMENTS.convertType(state.getOrbit()).getJacobianWrtParameters(_ANGLE, jacobian)
    return np.array(jacobian)


def _select(builder, *names: str) -> None:
    for driver in builder.getPropagationParametersDrivers().getDrivers():
        driver.setSelected(driver.getName() in names)


def _troposphere(block, point, height_m: float):
    meteo, weather = block.getMeteoData().getMeteo(point.getDate()), earth.weather
    pressure_pa, temperature_k = 1e5 * meteo.getPressure(), meteo.getTemperature()
    vapour_pa = weather.water.CIPM2007().waterVaporPressure(pressure_pa, temperature_k, 0.01 * meteo.getHumidity())
    air = weather.PressureTemperatureHumidity(height_m, pressure_pa, temperature_k, vapour_pa, math.nan, math.nan)
    model = earth.troposphere.MendesPavlisModel(
        weather.ConstantPressureTemperatureHumidityProvider(air), block.getWavelength(point), utils.units.Unit.METRE
    )
    return measurements.modifiers.RangeTroposphericDelayModifier(model)

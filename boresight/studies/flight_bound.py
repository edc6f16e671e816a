"""The least error that any tracker could have on a simulated run."""

import math

import numpy as np

from boresight.analysis.track_bound import Witness, track_bound
from boresight.arrays import Floats, Integers
from boresight.astro.constants import EARTH_GM
from boresight.bias.batch_model import COSINE, FREQUENCY, SINE, SensorModel, SensorPrior
from boresight.data.environment import load_environment
from boresight.records import SIGHTING, key_of
from boresight.simulation.sky import STAR
from boresight.studies.flight import Flight, camera_axes


def flight_bound(flight: Flight, times_ns: Integers) -> Floats:
    """The PCRLB (times, 6, 6) of the first object, from the sensors of its group and the priors that they declare."""
    simulation, owners = flight.simulation, flight.detection_frames()
    frames, sensors, sources = flight.column("frames"), flight.column("sensors"), flight.column("sources")
    detections, biases, cameras = flight.column("detections"), flight.column("biases"), simulation.cameras
    true_ns = frames["time_ns"] - np.rint(biases[:, 3] * 1e9).astype(np.int64)
    witnesses = {}
    for index, camera in enumerate(flight.scenario.sensors.members(flight.scenario.sensors.count)):
        own = np.flatnonzero(sensors == index)
        pixels = np.column_stack([detections["x_px"], detections["y_px"]])
        points = (pixels - (cameras.size_px[index] - 1) / 2) / cameras.focal_px[index]
        stars, seen = ((sensors[owners] == index) & (sources == source) for source in (STAR, 0))
        sightings = np.zeros(seen.sum(), SIGHTING)
        sightings["time_ns"], sightings["ray"] = true_ns[owners[seen]], np.c_[points[seen], np.ones(seen.sum())]
        sightings["position"], sightings["velocity"] = (frames[name][owners[seen]] for name in ("position", "velocity"))
        sightings["camera_to_gcrf"] = camera_axes(flight, index, frames[owners[seen]])

        radius = np.linalg.norm(frames["position"][own[0]])
        prior = SensorPrior(
            (camera.bias_sigma_rad,) * 3,
            camera.clock_sigma_s,
            camera.bias_sigma_rad if camera.thermal_sigma_rad is None else camera.thermal_sigma_rad,
            camera.thermal_period_s or math.tau * math.sqrt(radius**3 / EARTH_GM),
        )
        model = SensorModel(prior, simulation.start_ns)
        values = _true_values(model, camera.bias.period_s[0], true_ns[own], biases[own])
        witnesses[index] = Witness(
            model, values, sightings, true_ns[owners[stars]], points[stars], camera.noise_rad, camera.jitter_rad
        )
    states, member = flight.truth.states, simulation.scenario.objects.members(simulation.scenario.objects.count)[0]
    first = states[states["object"] == key_of(simulation.object_ids[0])][0]
    state = np.r_[first["state"], member.drag_m2_per_kg, member.light_pressure_m2_per_kg]
    return track_bound(witnesses, state, np.r_[first["time_ns"], times_ns], load_environment())[1:]


def _true_values(model: SensorModel, period_s: float, times_ns: Integers, biases: Floats) -> Floats:
    """The parameters that come closest to a simulated bias."""
    values = model.mean.copy()
    values[FREQUENCY], linear = math.tau / period_s / model.rate, np.r_[:3, COSINE : SINE + 2]
    design = model.angles(values, times_ns)[1][:, :, linear].reshape(-1, len(linear))
    values[linear] = np.linalg.lstsq(design, biases[:, :3].ravel(), rcond=None)[0]
    return values

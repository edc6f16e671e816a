"""Programs written against a release keep working. `examples/` holds the examples of its docs, and never changes."""

import importlib
import subprocess
import sys
from pathlib import Path

import pytest

import boresight
from tests.examples import run_examples

RELEASED_NAMES = {
    "service": "process Run UserError Client",
    "service.client": "Client GatewayError Update",
    "schemas.messages": "Sensor Osm Cue RaDec Quaternion Gimbal Detection Site KnownBias",
    "schemas.results": "TrackRow BiasRow EventRow Counts Status Rejection Receipt CatalogReceipt",
    "schemas.elements": "read_elements",
    "schemas.references": "read_references",
    "catalogs.environment": "load_environment",
    "catalogs.stars": "load_stars",
    "workers.export": "export",
    "workers.satellite": "simulate messages write_files",
    "workers.calibration.run": "calibrate",
    "boresight.records": "SIGHTING",
    "boresight.bias.batch": "calibrate cramer_rao_bound SensorPrior ReferenceOrbit Calibration",
    "boresight.astro.frames": "eme2000_to_gcrf gcrf_to_eme2000 teme_to_gcrf gcrf_to_teme itrf_to_gcrf gcrf_to_itrf "
    "site_state",
    "boresight.astro.time": "parse_time format_time",
    "boresight.astro.camera": "apply_bias camera_to_gcrf ray_to_pixel",
    "boresight.astro.ephemeris": "barycentric_state",
    "boresight.astro.light": "object_direction star_direction",
    "boresight.astro.vectors": "rotate_back",
    "boresight.astro.propagation": "propagate trajectory",
    "boresight.analysis.bounds": "measurement_information pcrlb",
    "boresight.analysis.track_bound": "track_bound Witness",
    "boresight.analysis.consistency": "nees nees_interval",
    "boresight.baselines.bias": "no_correction sample_and_hold three_state_ekf corrected_directions",
    "boresight.baselines.crossing": "cross_rays",
    "boresight.baselines.trackers": "linear_filter fused_filters Track",
    "boresight.ground.model": "GroundModel Platform POSITION VELOCITY BIAS",
    "boresight.ground.filters": "locate GroundTrack",
    "boresight.ground.planning": "ground_bound Circuit mean_bound best_separation",
    "boresight.radar.sites": "Site look_to_enu enu_to_look",
    "boresight.radar.registration": "Radar register split_relative_bias Registration",
    "boresight.radar.reduced": "ReducedState",
    "boresight.radar.alpha_beta": "AlphaBeta",
}


@pytest.mark.parametrize("module", RELEASED_NAMES)
def test_released_names_are_where_they_were(module):
    found = importlib.import_module(module)
    assert [name for name in RELEASED_NAMES[module].split() if not hasattr(found, name)] == []


@pytest.mark.parametrize("page", sorted((Path(__file__).parent / "examples").iterdir()), ids=lambda page: page.stem)
def test_released_examples_run_unchanged(page, tmp_path):
    done = run_examples(page, tmp_path)
    assert done.returncode == 0, done.stderr


def test_the_library_works_beside_a_user_s_own_modules(tmp_path):
    for name in ("service", "workers", "schemas", "catalogs"):
        (tmp_path / f"{name}.py").write_text("raise RuntimeError('this module is the user\\'s own')")
    (tmp_path / "program.py").write_text(
        "import boresight\n"
        "from boresight.simulation.satellite import write_files\n"
        "[getattr(boresight, name) for name in boresight.__all__]\n"
        "write_files(boresight.simulate('pair', {'duration_s': 60}), 'simulated')\n"
        "assert boresight.process('simulated', 'results').rows()\n"
        "assert boresight.score('simulated', 'results')['tracks']['rows']\n"
    )
    done = subprocess.run([sys.executable, "program.py"], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_one_page_lists_every_name_of_the_front_door_and_of_the_release():
    page = (Path(__file__).parents[2] / "docs" / "python.md").read_text()
    modules = [module.removeprefix("boresight.") for module in RELEASED_NAMES]
    names = [*boresight.__all__, *modules, *" ".join(RELEASED_NAMES.values()).split()]
    assert [name for name in names if f"`{name}`" not in page] == []

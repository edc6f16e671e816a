"""The built-in scenarios."""

from typing import Any

from boresight.simulation.scenario import Scenario, scenario_from
from boresight.simulation.setting_types import ScenarioError

_LEO = {"groups": 8, "sensors.bias.amplitude_rad": 2e-4}
_ARC = _LEO | {"sensors.field_deg": 1.0, "objects.altitude_m": 1200e3, "objects.speed_mps": 5900.0}
_HARD = _LEO | {"groups": 4}
_UNLABELLED = {"objects.labelled": False}
_CLUTTER = _UNLABELLED | {
    "sensors.false_detections": 2.0,
    "sensors.hot_pixels": 2,
    "sensors.missed_share": 0.1,
    "uncatalogued_star_share": 0.2,
}
_REAL = _HARD | {"duration_s": 1200, "sensors.field_deg": 3.0, "sensors.bias.constant_spread_rad": [5e-4, 5e-4, 0]}

_HOUR_S, _DAY_S = 3600, 86_400
_CAMPAIGN = {
    "start": "2026-03-14T00:00:00Z",
    "duration_s": 2 * _DAY_S,
    "truth_after_s": _DAY_S,
    "visits": {},
    "sensors": {"count": 1, "field_deg": 3, "frame_period_s": 5},
    "sensors.elements": {"semi_major_axis_m": 7160e3, "inclination_deg": 98.5},
    "sensors.bias": {"amplitude_rad": 2e-4, "constant_spread_rad": 5e-4},
    "objects": {"layout": "scattered", "magnitude": [10, 12], "coefficient_spread_share": 0.3},
}
# The field's fine detail dies away long before it reaches high objects.
_HIGH = _CAMPAIGN | {"gravity_degree": 12, "objects.light_pressure_m2_per_kg": 0.025}
_LOW = _CAMPAIGN | {
    "gravity_degree": 50,
    "drag.wander_share": 0.15,
    "sensors.count": 4,
    "sensors.elements.semi_major_axis_m": 7400e3,
    "visits.revisit_s": 3 * _HOUR_S,
    "objects.count": 4,
    "objects.cue": {"position_sigma_m": 300, "velocity_sigma_mps": 0.2},
}
_RADAR = {"range_bias_spread_m": 60, "bias_spread_rad": 1.5e-3}

_SETTINGS: dict[str, tuple[str, dict[str, Any]]] = {
    "pair": ("Two satellites follow one object for ten minutes", _LEO | {"groups": 1, "duration_s": 600}),
    "arc-0": ("Eight pairs, each on a free-flight arc, with no bias", _ARC | {"sensors.bias.amplitude_rad": 0}),
    "arc-200": ("The arcs with a sinusoid of 0.2 mrad", _ARC),
    "arc-2000": ("The arcs with a sinusoid of 2 mrad", _ARC | {"sensors.bias.amplitude_rad": 2e-3}),
    "arc-2000-constant": (
        "The arcs with a constant of 2 mrad and a sinusoid of 0.2 mrad",
        _ARC | {"sensors.bias.constant_rad": [2e-3, 0, 0]},
    ),
    "leo-200": ("Eight pairs, each on a satellite at 780 km, with 0.2 mrad", _LEO),
    "leo-2000": ("The satellites at 780 km with 2 mrad", _LEO | {"sensors.bias.amplitude_rad": 2e-3}),
    "low": ("Satellites at 300 km, where drag is strong", _HARD | {"objects.altitude_m": 300e3}),
    "geo": (
        "One sensor, a cue and a geostationary object, for five hours",
        _HARD
        | {
            "duration_s": 18_000,
            "sensors": {"count": 1, "frame_period_s": 10, "field_deg": 1.4},
            "objects.elements": {"semi_major_axis_m": 42_164e3, "inclination_deg": 0.1},
            "objects.cue": {"position_sigma_m": 3000, "velocity_sigma_mps": 0.5},
        },
    ),
    "clutter": (
        "No labels; false detections, hot pixels, uncatalogued stars and misses",
        _HARD | _CLUTTER | {"sensors.bias.amplitude_rad": 2e-3},
    ),
    "empty": ("An hour of clutter with no object", _HARD | _CLUTTER | {"objects.count": 0, "duration_s": 3600}),
    "crowd": (
        "No labels; six objects within a few km of each other",
        _HARD | _UNLABELLED | {"groups": 3, "objects.count": 6, "objects.layout": "crowd"},
    ),
    "survey": (
        "Three staring cameras, no labels, and a catalog of 5,000 objects to name them from",
        _UNLABELLED
        | {
            "duration_s": 400,
            "gravity_degree": 30,
            "sensors": {
                "count": 3,
                "pointing": "stare",
                "field_deg": 8,
                "noise_rad": 2.5e-5,
                "limiting_magnitude": 6.5,
            },
            "sensors.bias.amplitude_rad": 2e-4,
            "objects": {"count": 5000, "layout": "catalog", "altitude_m": [450e3, 1200e3]},
        },
    ),
    "images": (
        "Two satellites take images of one object for five minutes",
        _LEO
        | {
            "groups": 1,
            "duration_s": 300,
            "images": {"exposure_s": 4, "zero_point": 18},
            "sensors": {"field_deg": 3, "width_px": 512, "height_px": 512, "frame_period_s": 5, "hot_pixels": 20},
            "sensors.limiting_magnitude": 8,
        },
    ),
    "burn": ("A burn of 1 m/s at 900 s", _HARD | {"objects.burns": [{"at_s": 900, "along_mps": 1.0}]}),
    "rough": (
        "A bias with a second harmonic, a random walk and a step of 0.1 mrad at 900 s",
        _HARD
        | {
            "sensors.bias": {
                "amplitude_rad": 2e-3,
                "harmonic_rad": 1e-4,
                "wander_rad": 2e-7,
                "steps": [{"at_s": 900, "azimuth_rad": 1e-4}],
            }
        },
    ),
    "gaps": (
        "No stars for six minutes, then for ten",
        _HARD | {"sensors.star_gaps_s": [[400, 760], [1000, 1600]]},
    ),
    "clock": (
        "The follower's time stamps are 10 ms late",
        _HARD | {"sensors.only.2": {"bias.clock_s": 0.01, "clock_sigma_s": 0.02}},
    ),
    "starless": (
        "Imagers of 60 degrees that see no stars, with 3 mrad on each axis",
        {
            "groups": 4,
            "sensors": {"sees_stars": False, "field_deg": 60, "aim_wander_share": 0.5, "noise_rad": 5e-5},
            "sensors.jitter_rad": 0,
            "sensors.bias_sigma_rad": 3e-3,
            "sensors.thermal_sigma_rad": 0,
            "sensors.bias.constant_spread_rad": 3e-3,
        },
    ),
    "late": (
        "Sensors out of step, whose frames come up to 4 s out of order, and 2% twice",
        _HARD | {"sensors": {"in_step": False, "disorder_s": 4, "repeated_share": 0.02}},
    ),
    "lens": (
        "A lens of 16 degrees whose focal length is 0.5% off, with barrel distortion",
        _REAL
        | {
            "sensors": {"field_deg": 16, "noise_rad": 4e-5, "limiting_magnitude": 5.5, "aim_wander_share": 0.6},
            "sensors.lens": {"focal_length_share": 0.005, "distortion.k1": -0.1, "k1_spread": 0.02},
            "sensors.focal_length_sigma_px": 27,
            "sensors.distortion_sigma": 0.15,
        },
    ),
    "attitude": (
        "The reported attitude wanders by 30 microradians over a minute",
        _REAL
        | {
            "sensors": {"attitude_sigma_rad": 3e-5, "attitude_correlation_s": 60},
            "sensors.errors": {"attitude_rad": 3e-5, "attitude_correlation_s": 60},
        },
    ),
    "mount": (
        "The mount is 1 mrad askew, which turns in the image as the gimbal moves",
        _REAL | {"sensors.errors.mount_spread_rad": 1e-3, "sensors.mount_sigma_rad": 1e-3},
    ),
    "own-orbit": (
        "Each sensor knows its own position to 30 m",
        _REAL | {"sensors": {"errors.position_m": 30, "position_sigma_m": 30, "position_correlation_s": 600}},
    ),
    "undeclared": (
        "More noise, another focal length and a wandering attitude, none declared; wild centroids and wrong labels",
        _REAL
        | {
            "sensors.lens.focal_length_share": 0.003,
            "sensors.errors": {"noise_factor": 2.5, "attitude_rad": 3e-5, "attitude_correlation_s": 60},
            "sensors.errors.wild_share": 0.02,
            "sensors.errors.wrong_label_share": 0.01,
        },
    ),
    "nights": (
        "One telescope on three nights, with outliers, slow errors and a clock that differs by night",
        _HIGH
        | {
            "start": "2026-03-14T03:00:00Z",
            "duration_s": 4 * _DAY_S,
            "visits": None,
            "sensors.count": 0,
            "objects.count": 3,
            "objects.layout": "belt",
            "objects.longitude_deg": [125, 165],
            "objects.inclination_deg": [0, 40],
            "objects.eccentricity": [0, 0.07],
            "telescopes": [
                {
                    "site": {"latitude_deg": -35.0, "longitude_deg": 147.0, "height_m": 300},
                    "cloudy_nights": [3],
                    "slow_error_rad": 1.5e-5,
                    "wild_share": 0.02,
                    "nightly_clock_spread_s": 0.15,
                    "clock_sigma_s": 1.0,
                    "revisit_s": 2 * _HOUR_S,
                }
            ],
        },
    ),
    "visits": (
        "Four cameras visit four labelled objects in low orbit, for 30 s every three hours or so",
        _LOW | {"objects.altitude_m": [600e3, 900e3]},
    ),
    "discovery": (
        "No labels and no catalog: twenty high objects, each visited every two hours or so",
        _HIGH
        | _UNLABELLED
        | {
            "objects.count": 20,
            "objects.altitude_m": [20_000e3, 37_000e3],
            "objects.inclination_deg": [0, 60],
            "objects.eccentricity": [0, 0.1],
        },
    ),
    "geo-catalog": (
        "No labels: 24 geostationary satellites in clusters of three, to name from TLEs up to ten days old",
        _HIGH
        | _UNLABELLED
        | {
            "visits.revisit_s": 4 * _HOUR_S,
            "objects.count": 24,
            "objects.layout": "belt",
            "objects.cluster_size": 3,
            "objects.catalogued": True,
            "objects.catalog_age_s": [0.5 * _DAY_S, 10 * _DAY_S],
            "objects.catalog_error_m": 1000,
        },
    ),
    "geo-keeping": (
        "Twelve geostationary satellites in pairs, visited every four hours; about half make an unannounced burn",
        _HIGH
        | {
            "duration_s": 4 * _DAY_S,
            "visits.revisit_s": 4 * _HOUR_S,
            "objects.count": 12,
            "objects.layout": "belt",
            "objects.cluster_size": 2,
            "objects.cue": {"position_sigma_m": 3000, "velocity_sigma_mps": 0.3},
            "objects.keeping": {"share": 0.5, "between_s": [1.5 * _DAY_S, 3 * _DAY_S]},
        },
    ),
    "thrust": (
        "Electric orbit raising from 550 km, which starts and stops unannounced",
        _LOW
        | {
            "duration_s": 3 * _DAY_S,
            "objects.altitude_m": 550e3,
            "objects.thrusts": [{"from_s": _DAY_S, "until_s": 2 * _DAY_S, "along_mps2": 1e-4, "spread_s": 6 * _HOUR_S}],
        },
    ),
    "storm": (
        "Objects at 400 to 500 km through a storm that triples the drag",
        _LOW
        | {"duration_s": 3 * _DAY_S, "objects.altitude_m": [400e3, 500e3], "drag.storms": [{"at_s": 1.25 * _DAY_S}]},
    ),
    "radar": (
        "Two biased radars and a camera in orbit, on six labelled objects with no cues",
        _LOW
        | {
            "sensors.count": 1,
            "objects.count": 6,
            "objects.cue": None,
            "objects.altitude_m": [500e3, 1000e3],
            "objects.inclination_deg": [55, 100],
            "radars": [
                _RADAR | {"site": {"latitude_deg": 64.0, "longitude_deg": 19.0, "height_m": 300}},
                _RADAR | {"site": {"latitude_deg": -44.0, "longitude_deg": 170.5, "height_m": 700}},
            ],
        },
    ),
    "fleet": (
        "A thousand sensors that cycle through 5,000 objects",
        _LEO | {"groups": 500, "duration_s": 300, "gravity_degree": 20, "objects.count": 10, "sensors.dwell_s": 30},
    ),
    "demo": (
        "Three pairs and a radar, no labels, clutter and one burn; the objects stay in view for two days",
        _UNLABELLED
        | {
            "groups": 3,
            "duration_s": 172_800,
            "sensors": {"field_deg": 1.2, "false_detections": 0.3, "tasking.follows_plan": False},
            "sensors.bias": {"amplitude_rad": 1e-3, "constant_spread_rad": 3e-4},
            "objects.altitude_m": 1350e3,
            "objects.burns": [{"at_s": 900, "cross_mps": 1.0, "group": 1}],
            "radars": [_RADAR | {"site": {"latitude_deg": 61.0, "longitude_deg": 24.0, "height_m": 150}}],
            "radars.1.tasking.follows_plan": False,
        },
    ),
    "demo-survey": (
        "A camera on its own round and one that can follow a plan, on six high objects, of which one is unknown",
        _HIGH
        | {
            "id_prefix": "upper-",
            "start": "2026-03-14T05:00:00Z",
            "duration_s": 52 * _HOUR_S,
            "visits.revisit_s": 3600,
            "sensors.count": 2,
            "sensors.only.1.tasking": {"follows_plan": False},
            "sensors.only.2.tasking": {"min_range_m": 1.7e7, "slew_rate_radps": 0.01},
            "objects.count": 6,
            "objects.altitude_m": [22_000e3, 30_000e3],
            "objects.inclination_deg": [10, 60],
            "objects.cue": {"position_sigma_m": 3000, "velocity_sigma_mps": 0.3},
            "objects.only.6": {"labelled": False, "cue": None},
        },
    ),
}

SCENARIOS = {name: about for name, (about, _) in _SETTINGS.items()}
"""What each built-in scenario is."""


def built_in(name: str) -> Scenario:
    if name not in _SETTINGS:
        raise ScenarioError(f"there is no built-in scenario {name!r}; they are {', '.join(SCENARIOS)}")
    about, settings = _SETTINGS[name]
    return scenario_from(settings | {"about": about})

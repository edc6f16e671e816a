"""The paper's orderings, each checked on scenes that differ in one thing."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from boresight.analysis.consistency import nees_interval
from boresight.ground.planning import best_separation, mean_bound
from boresight.reports.contents import Claim, Findings, Plot, Series, Table, Values
from boresight.studies.terrain.scene import Outcome, Scene, Squares, simulate
from boresight.studies.trials import Trials

_SMALL_BIAS_SHARE = 0.2
_NEAR_DEG = 15.0
_NEAR_BOUND = 1.3


def conduct(settings: Values, trials: Trials) -> Findings:
    base = Scene(**settings)
    small = replace(base, azimuth_bias_deg=base.azimuth_bias_deg * _SMALL_BIAS_SHARE)
    scenes = {
        "Joint": replace(base, method="joint"),
        "Compensated": replace(base, method="compensated"),
        "Angles only": replace(base, use_ranges=False),
        "Joint, moving": replace(base, method="joint", moving=True),
        "Compensated, moving": replace(base, method="compensated", moving=True),
        "Terrain as set": base,
        "Terrain error a third": replace(base, terrain_sigma_m=base.terrain_sigma_m / 3),
        "Terrain error doubled": replace(base, terrain_sigma_m=base.terrain_sigma_m * 2),
        "Terrain error ignored": replace(base, trust_terrain=True),
        **{f"{angle}° apart": replace(base, separation_deg=angle) for angle in (0, 45, 90, 135)},
        **{f"{angle}° apart, small bias": replace(small, separation_deg=angle) for angle in (0, 45, 90)},
    }
    distinct = list(dict.fromkeys(scenes.values()))
    by_scene = dict(zip(distinct, simulate(distinct, trials), strict=True))
    found = {name: by_scene[scene] for name, scene in scenes.items()}
    interval = nees_interval(2, trials.runs)
    claims = [*_separation_claims(base, small, found), *_terrain_claims(found), *_method_claims(found, interval)]
    return Findings(claims, [_table(found, interval)], _plots(base, small, found, interval))


def _separation_claims(base: Scene, small: Scene, found: Mapping[str, Outcome]) -> list[Claim]:
    best, best_small = (math.degrees(best_separation(scene.model, scene.circuit)) for scene in (base, small))
    together, square = found["0° apart"], found["90° apart"]
    gains, gain = _less(square.overall, together.overall, "m")
    small_together, small_square = found["0° apart, small bias"], found["90° apart, small bias"]
    still_gains, no_gain = _less(small_square.overall, small_together.overall, "m")
    fused = together.fused
    azimuth_gains, azimuth = _less(square.azimuth_bias.during(fused), together.azimuth_bias.during(fused), "deg")
    elevation_gains, elevation = _less(
        together.elevation_bias.during(fused), square.elevation_bias.during(fused), "deg"
    )
    return [
        Claim(
            "With a large azimuth bias, 90° of separation is best.",
            gains and abs(best % 180 - 90) < _NEAR_DEG,
            f"At {base.azimuth_bias_deg:g}° of bias the bound is least at {best:.0f}°. "
            f"Overall error at 90° and 0°: {gain}.",
        ),
        Claim(
            "With a small azimuth bias, separation no longer helps.",
            not still_gains and abs((best_small + 90) % 180 - 90) < _NEAR_DEG,
            f"At {small.azimuth_bias_deg:g}° of bias the bound is least at {(best_small + 180) % 360 - 180:.0f}°. "
            f"Overall error at 90° and 0°: {no_gain}. Final error: {small_square.final.rms:.3g} m against "
            f"{small_together.final.rms:.3g} m.",
        ),
        Claim("The azimuth bias is found better at 90° than at 0°.", azimuth_gains, f"Overall error: {azimuth}."),
        Claim("The elevation bias is found better at 0° than at 90°.", elevation_gains, f"Overall error: {elevation}."),
    ]


def _terrain_claims(found: Mapping[str, Outcome]) -> list[Claim]:
    usual, ignored = found["Terrain as set"], found["Terrain error ignored"]
    rising = [found[name].overall.rms for name in ("Terrain error a third", "Terrain as set", "Terrain error doubled")]
    helps, help_text = _less(usual.final, ignored.final, "m")
    return [
        Claim(
            "Allowing for the terrain error gives smaller errors than ignoring it.", helps, f"Final error: {help_text}."
        ),
        Claim(
            "Ignoring the terrain error makes the bound too hopeful.",
            ignored.final.bound < min(usual.final.bound, ignored.final.rms),
            f"It promises {ignored.final.bound:.3g} m at the end, where the true bound is {usual.final.bound:.3g} m "
            f"and the filter that believes it errs by {ignored.final.rms:.3g} m.",
        ),
        Claim(
            "A larger terrain error gives a larger position error.",
            rising[0] < rising[1] < rising[2],
            "Overall error at a third, once and twice the terrain error: {:.3g}, {:.3g} and {:.3g} m.".format(*rising),
        ),
    ]


def _method_claims(found: Mapping[str, Outcome], interval: tuple[float, float]) -> list[Claim]:
    ranges_help, ranges = _less(found["Terrain as set"].overall, found["Angles only"].overall, "m")
    claims = [Claim("The range sensor lowers the error.", ranges_help, f"Overall error with and without: {ranges}.")]
    for point, suffix in (("stationary", ""), ("moving", ", moving")):
        joint = found["Joint" + suffix]
        wins, text = _less(joint.final, found["Compensated" + suffix].final, "m")
        ratio = joint.final.rms / joint.final.bound
        claims += [
            Claim(f"For a {point} point, the joint filter beats the compensated one.", wins, f"Final error: {text}."),
            Claim(
                f"For a {point} point, the joint filter ends consistent and within {_NEAR_BOUND} times the bound.",
                interval[0] <= joint.nees[-1] <= interval[1] and ratio <= _NEAR_BOUND,
                f"Its error is {ratio:.2f} times the bound. NEES is {joint.nees[-1]:.2f}; a consistent filter's lies "
                f"between {interval[0]:.2f} and {interval[1]:.2f} for 19 seeds in 20.",
            ),
        ]
    return claims


def _less(first: Squares, second: Squares, unit: str) -> tuple[bool, str]:
    """Whether the first has the smaller error, and the two errors in words, with a warning if chance could decide."""
    differences = first.errors.mean(axis=1) - second.errors.mean(axis=1)
    clear = len(differences) > 1 and abs(differences.mean()) > 2 * differences.std(ddof=1) / math.sqrt(len(differences))
    warning = "" if clear else ", too close for this many runs to settle"
    return first.rms < second.rms, f"{first.rms:.3g} {unit} against {second.rms:.3g} {unit}{warning}"


def _table(found: Mapping[str, Outcome], interval: tuple[float, float]) -> Table:
    figures = {name: outcome.figures() for name, outcome in found.items()}
    return Table(
        "Errors and bounds",
        ["Case", *figures["Joint"]],
        [[name, *row.values()] for name, row in figures.items()],
        "Root mean squares. Overall figures and bias errors run from the first range to the end. NEES is of east and "
        f"north; its 95% interval is {interval[0]:.2f} to {interval[1]:.2f}.",
    )


def _plots(base: Scene, small: Scene, found: Mapping[str, Outcome], interval: tuple[float, float]) -> list[Plot]:
    def history(title: str, names: list[str], quantity: str = "position", unit: str = "m") -> Plot:
        series = []
        for colour, name in enumerate(names):
            times, squares = found[name].times_s, getattr(found[name], quantity)
            series.append(Series(name, times, np.sqrt(squares.errors.mean(axis=0)), colour=colour))
            if name != "Compensated":  # It has the joint filter's bound.
                series.append(Series("", times, np.sqrt(squares.bounds), "dashed", colour))
        return Plot(title, "Time (s)", f"RMS error ({unit})", series, "Dashed lines are the bounds.", log_y=True)

    angles = np.arange(0.0, 361.0, 5.0)
    bounds = [
        Series(
            f"Azimuth bias {scene.azimuth_bias_deg:g}°",
            angles,
            [mean_bound(scene.model, scene.circuit, angle) for angle in np.radians(angles)],
        )
        for scene in (base, small)
    ]
    filters = ["Joint", "Compensated", "Joint, moving", "Compensated, moving"]
    separations = ["0° apart", "45° apart", "90° apart"]
    consistency = [Series(name, found[name].times_s, found[name].nees) for name in filters]
    return [
        Plot("The bound against separation", "Separation (deg)", "Overall bound (m)", bounds),
        history("The two filters, and no ranges", ["Joint", "Compensated", "Angles only"]),
        history("Separation with a large azimuth bias", separations),
        history("Separation with a small azimuth bias", [f"{name}, small bias" for name in separations]),
        history("Azimuth bias", separations, "azimuth_bias", "deg"),
        history("Elevation bias", separations, "elevation_bias", "deg"),
        history("Terrain error", [name for name in found if name.startswith("Terrain")]),
        Plot(
            "Consistency", "Time (s)", "NEES", consistency, "The band is the 95% interval.", log_y=True, band=interval
        ),
    ]

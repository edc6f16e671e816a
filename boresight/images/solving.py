"""Finds an image's place on the sky: near where its header says, and failing that anywhere."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import islice

import numpy as np

from boresight.arrays import Floats
from boresight.data.stars import load_stars
from boresight.images.files import ImageError
from boresight.images.matching import FEWEST_STARS, LEAST_SHARE, Freedom, Match, Matcher, sky_at
from boresight.images.patterns import Guess, Patterns, build_patterns, guesses, shifted_guesses
from boresight.images.plate import Plate
from boresight.images.sources import Sources

MOST_CHANCE = 1e-7
"""A solution is given only if unrelated sources would fit as well less often than this."""
NARROWEST_BLIND_DEG = 3.3
"""As given, so that a field of 5 degrees is searched for even if its width is understated by a third."""
USUAL_TIME_NS = round(25 * 365.25 * 86_400e9)  # for proper motion, where an image has no date

_ROUGHLY, _WELL = 1.55, 1.05  # the factor by which a width may be wrong, as a user gives it and as a header does
_WIDTHS_DEG = (11.0, 6.0, 22.0, 45.0)
_NARROW_WIDTHS_DEG = (1.0, 2.2, 0.45, 0.2)
_SEARCH_RAD = math.radians(1.5)
_GUESSES_TRIED = 6
_CLOSE_ROLL_RAD, _CLOSE_SCALE = 0.02, 0.01


@dataclass(frozen=True)
class Hint:
    """What is known before the stars are read."""

    direction: Floats | None = None
    focal_length_px: float | None = None
    plate: Plate | None = None
    """Where the roll is known as well."""
    time_ns: int = USUAL_TIME_NS


def solve_plate(sources: Sources, hint: Hint, field_deg: float | None = None) -> Match:
    """Its `sources` are rows of `sources.found`. Raises `ImageError`, with the reason, unless it is sure."""
    rows = np.flatnonzero(~sources.found["moving"])
    stars, size = sources.found[rows], sources.cleaned.light.shape[::-1]
    trailed = f"; its stars are trails of about {sources.star_trail_px:.0f} px, and {sources.unmeasured_trails}"
    trailed = f"{trailed} of them are curved, blended or cut by an edge" if sources.star_trail_px else ""
    if len(stars) < FEWEST_STARS:
        raise ImageError(f"has too few stars that can be measured: {len(stars)} of the {FEWEST_STARS} needed{trailed}")
    matcher, partly = Matcher(stars, sources.cleaned.blind, hint.time_ns), False
    focal_length_px = hint.focal_length_px or (field_deg and _focal_length_px(field_deg, size))
    for found, freedom in _searches(stars["place"], size, hint, focal_length_px):
        for guess in islice(found, _GUESSES_TRIED):
            if match := matcher.grow(guess):
                chance, share = matcher.doubts(match.plate, _as_hinted(match.plate, hint.plate) or freedom)
                if chance < MOST_CHANCE and share >= LEAST_SHARE:
                    return replace(match, sources=rows[match.sources])
                partly |= chance < MOST_CHANCE
    if partly:
        raise ImageError("matches the sky only in part: cut away what is not one piece of sky")
    if hint.direction is not None:
        advice = "check the pointing and the scale in its header"
    elif focal_length_px and _width_deg(focal_length_px, size) < 5.0:
        advice = "a field under 5 degrees needs a pointing in its header"
    else:
        advice = "check --field-deg" if field_deg else "give --field-deg, or under 5 degrees a pointing in its header"
    raise ImageError(f"has {len(stars):,} sources, which match no part of the sky for sure: {advice}{trailed}")


def _focal_length_px(width_deg: float, size: tuple[int, int]) -> float:
    return 0.5 * size[0] / math.tan(0.5 * math.radians(width_deg))


def _width_deg(focal_length_px: float, size: tuple[int, int]) -> float:
    return math.degrees(2.0 * math.atan(0.5 * size[0] / focal_length_px))


def _searches(
    places: Floats, size: tuple[int, int], hint: Hint, focal_length_px: float | None
) -> Iterator[tuple[Iterator[Guess], Freedom]]:
    """The cheapest and likeliest first."""
    scale_range = _WELL if hint.focal_length_px else _ROUGHLY
    given = [(focal_length_px, scale_range)] if focal_length_px else []
    if hint.plate:
        radius = 1.5 * math.atan(hint.plate.corner)
        directions = sky_at(hint.plate.middle, radius, 60, hint.time_ns)[0]
        yield shifted_guesses(hint.plate, places[:20], directions), Freedom(4.0 * math.pi * radius**2)
    if hint.direction is not None:
        widths = () if hint.focal_length_px else _NARROW_WIDTHS_DEG
        others = [hint.focal_length_px * 2.0**step for step in (0, -1, 1) if hint.focal_length_px]
        others += [_focal_length_px(width, size) for width in widths]
        for focal_px, factor in given + [(other, _ROUGHLY) for other in others]:  # binning often goes unrecorded
            field_sr = size[0] * size[1] / focal_px**2
            corner = math.atan(0.5 * math.hypot(*size) / focal_px)
            for radius, stars_a_field, count in ((2 * corner, 12, 20), (2 * corner + _SEARCH_RAD, 25, 45)):
                sky_sr = 4.0 * math.pi * math.sin(0.5 * radius) ** 2
                wanted = min(round(3 * stars_a_field * sky_sr / field_sr), 50_000)
                if len(directions := sky_at(hint.direction, radius, wanted, hint.time_ns)[0]) >= FEWEST_STARS:
                    patterns = build_patterns(directions, field_sr, stars_a_field, _tolerance(field_sr))
                    for found in _at_each_scale(patterns, places, count, size, focal_px, factor):
                        yield found, Freedom(sky_sr)
    if hint.focal_length_px and _width_deg(hint.focal_length_px, size) < NARROWEST_BLIND_DEG:
        return
    ladder = [(_focal_length_px(width, size), _ROUGHLY) for width in _WIDTHS_DEG]
    for focal_px, factor in given + ladder:
        if _width_deg(focal_px, size) >= NARROWEST_BLIND_DEG:
            # In steps, so that images of much the same width share their patterns.
            area_step = round(2.0 * math.log2(max(size[0] * size[1] / focal_px**2, 2e-3)))
            for count in (16, 40):
                for found in _at_each_scale(_whole_sky(area_step), places, count, size, focal_px, factor):
                    yield found, Freedom(4.0 * math.pi)


def _at_each_scale(
    patterns: Patterns, places: Floats, count: int, size: tuple[int, int], focal_length_px: float, factor: float
) -> Iterator[Iterator[Guess]]:
    """In a wide field a wrong focal length bends the triangles, so there its range is taken in parts."""
    corner = 0.5 * math.hypot(*size) / focal_length_px
    reach = min(int(math.log(factor) * corner**2 / (4.0 * patterns.tolerance) + 0.5), 4)
    part = factor ** (1.0 / (2 * reach + 1))
    for step in sorted(range(-reach, reach + 1), key=abs):
        camera = Plate.pinhole(np.eye(3), focal_length_px * part ** (2 * step), size)
        yield guesses(patterns, places, count, camera, 1.03 * part)


def _tolerance(field_sr: float) -> float:
    """Of a triangle's shape. Wide lenses distort."""
    return min(0.005 + 0.03 * field_sr, 0.015)


@lru_cache(maxsize=5)
def _whole_sky(area_step: int) -> Patterns:
    field_sr, stars_a_field = 2.0 ** (0.5 * area_step), 11
    directions = load_stars().direction[: round(3 * stars_a_field * 4.0 * math.pi / field_sr) + 100]
    return build_patterns(directions, field_sr, stars_a_field, _tolerance(field_sr))


def _as_hinted(plate: Plate, hinted: Plate | None) -> Freedom | None:
    """A plate that bears the header out had few chances to fit by luck, however widely it was sought."""
    if hinted is None or plate.mirrored != hinted.mirrored:
        return None
    turn, reach = hinted.to_sky.T @ plate.to_sky, 0.5 * math.atan(plate.corner)
    close = (
        plate.middle @ hinted.middle > math.cos(reach)
        and abs(math.atan2(turn[1, 0], turn[0, 0])) < _CLOSE_ROLL_RAD
        and abs(math.log(plate.focal_length_px / hinted.focal_length_px)) < _CLOSE_SCALE
    )
    return Freedom(math.pi * reach**2, 2.0 * _CLOSE_ROLL_RAD, 2.0 * _CLOSE_SCALE) if close else None

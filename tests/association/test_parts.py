"""The numerical parts, against plain NumPy, SciPy and the full force model."""

from typing import NamedTuple

import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment
from scipy.spatial.transform import Rotation

from benchmarks.associations import Scene
from boresight.association.assignment import BIDDER, SMALLEST_BID, assign
from boresight.association.choosing import certain
from boresight.association.gaps import predict
from boresight.association.tables import FILTER
from boresight.astro.propagation import propagate
from boresight.astro.time import parse_time
from boresight.data.environment import load_environment
from boresight.estimation.arcs import Arc
from boresight.pipeline.stages.associate_pages import PAGE_WORDS, Pages
from boresight.records import SECOND_NS


@pytest.mark.parametrize("seed", range(20))
def test_the_auction_finds_the_best_assignment(seed):
    random = np.random.default_rng(seed)
    rows, items = random.integers(1, 12, 2)
    gains = random.uniform(-5, 10, (rows, items))
    bidders, owners = np.zeros(rows, BIDDER), np.empty(items, np.int64)
    bidders["count"], bidders["choices"][:, :items], bidders["gains"][:, :items] = items, np.arange(items), gains
    assign(bidders, int(rows), owners, np.empty(items))
    total = sum(gains[row, item] for item, row in enumerate(owners) if row >= 0)
    best = np.maximum(gains, 0)[linear_sum_assignment(np.maximum(gains, 0), maximize=True)].sum()
    assert total >= best - rows * SMALLEST_BID
    assert len(set(owners[owners >= 0])) == (owners >= 0).sum()


class Shifted(NamedTuple):
    ends: tuple[int, int]
    form: np.ndarray


def shifted_matches(seen, known, shift_sigma):
    """Places on a line, each measured to 1, with one unknown shift for all."""
    matches = []
    for index, place in enumerate(seen):
        for other, truth in enumerate(known):
            line = np.array([shift_sigma, place - truth])
            matches.append(Shifted((index, other), np.outer(line, line) - np.diag([0.0, 40.0])))
    return sorted(match.ends for match in certain(matches))


def test_a_pattern_is_matched_through_a_shift_larger_than_its_spacing():
    known = np.array([0.0, 20.0, 50.0, 95.0])
    assert shifted_matches(known + 300.0, known, 500.0) == [(0, 0), (1, 1), (2, 2), (3, 3)]
    assert shifted_matches(known[:1] + 300.0, known, 500.0) == []


def test_only_the_members_that_cannot_be_told_apart_are_held():
    known = np.array([0.0, 1.0, 50.0, 95.0])
    assert shifted_matches(known, known, 500.0) == [(2, 2), (3, 3)]


@pytest.mark.parametrize("radius_m, duration_s", [(6.8e6, 600), (7.2e6, -3000), (7.2e6, 6000), (4.2e7, 20_000)])
def test_the_light_orbit_model_covers_its_own_error(radius_m, duration_s):
    start_ns, speed = parse_time("2026-03-14T09:00:00Z"), np.sqrt(3.986e14 / radius_m)
    state, end_ns = np.array([radius_m, 0, 0, 0, 0.6 * speed, 0.8 * speed]), start_ns + duration_s * SECOND_NS
    track = np.zeros(1, FILTER)[0]
    track["time_ns"], track["mean"][:6] = start_ns, state
    predict(track, end_ns, 0.0)
    error = track["mean"][:6] - propagate(state, start_ns, end_ns, load_environment())[0][:6]
    assert error @ np.linalg.solve(track["covariance"][:6, :6], error) < 20


@pytest.mark.parametrize("target", [(1, 0, 0), (-1, 0, 0), (0, 1.7e-4, 1)], ids=["RA 0", "RA 180", "pole"])
def test_no_part_of_the_sky_is_special(target):
    """Turn a whole scene so that an object crosses the place. Only the Earth's flattening is left behind."""
    scene = Scene("crowd", {"duration_s": 40, "sensors.stars_from_s": 100})
    batch = scene.select(0, 40)
    frames = batch.frames
    turn = Rotation.align_vectors([target], [frames["camera_to_gcrf"][10, :, 2]])[0].as_matrix()
    frames["position"], frames["velocity"] = frames["position"] @ turn.T, frames["velocity"] @ turn.T
    frames["camera_to_gcrf"] = turn @ frames["camera_to_gcrf"]
    figures = scene.associate(parts=[batch]).figures()
    assert (figures["objects_tracked"], figures["repeated_tracks"], figures["wrong_sightings"]) == (6, 0, 0)


def test_fits_grow_with_the_tracks_and_not_their_square(monkeypatch):
    fits, normal = [], Arc.lines
    monkeypatch.setattr(Arc, "lines", lambda *arguments: fits.append(1) or normal(*arguments))
    counts = []
    for objects in (10, 100):
        field = {"sensors.field_deg": 8, "sensors.limiting_magnitude": 6, "objects.crowd_spread_m": 5e4}
        scene = Scene("crowd", field | {"duration_s": 25, "objects.count": objects, "objects.crowd_spread_mps": 100})
        fits.clear()
        assert len(set(scene.associate().sightings["track"])) == objects
        counts.append(len(fits))
    assert counts[1] < 15 * counts[0]


def test_only_changed_pages_are_written():
    checkpoint, array = {}, np.arange(5 * PAGE_WORDS + 3)
    pages = Pages(checkpoint, "table")
    pages.save(array)
    before = dict(checkpoint)
    array[2 * PAGE_WORDS] = -1
    pages.save(array)
    assert [name for name in checkpoint if checkpoint[name] is not before[name]] == ["table:2"]
    for size in (PAGE_WORDS + 1, 0, 3 * PAGE_WORDS):
        pages.save(array[:size])
        assert (Pages(checkpoint, "table").load(array[:0]) == array[:size]).all()
        assert len(checkpoint) == 1 + -(-size // PAGE_WORDS)

"""Kernels that are built our way do what the same lines do as Python."""

import numpy as np
import pytest
from numba.core.errors import TypingError

from boresight.compiled import compiled
from boresight.compiled.lanes import LANES, filled, lane, load, store

RECORD = np.dtype([("count", "i1"), ("small", "f4", 3), ("grid", "f8", (2, 3, 4))], align=True)


def blend_rows(matrix, width, out) -> float:
    last = filled(0.0)
    for column in range(0, width, LANES):
        last = 2.0 * load(matrix, (1, column), width) - load(matrix, (0, column), width) * 3
        last += filled(0.5)
        store(out, (1, column), width, last)
    return lane(last, 0)


def walk(records, cube, strided, start, stop, step, out) -> int:
    count = 0
    for index in range(start, stop, step):
        record = records[index % 2 - 1]
        plane, whole = cube[index], record["grid"][:]
        out[count] = plane[-1, index] + cube[-1, index][-2] + whole[1][2, index] + strided[index, 1] + len(plane[0])
        record["small"][index % 3] += out[count] / 3
        record["grid"][0, -1, index] = index
        count += 1
    for index in range(stop):
        count += 100 * index
    return count


BLEND_ROWS, WALK = compiled(blend_rows), compiled(walk)


@pytest.mark.parametrize("width", [0, 1, 7, 8, 9, 16, 19])
def test_lanes_touch_a_row_up_to_its_width_and_nothing_else(width):
    matrix = np.random.default_rng(width).integers(-9, 9, (2, 19)).astype(float)
    matrix[:, width:] = np.nan
    expected = np.full((3, 19), 7.0)
    ours, plain = expected.copy(), expected.copy()
    expected[1, :width] = 2.0 * matrix[1, :width] - 3.0 * matrix[0, :width] + 0.5
    assert BLEND_ROWS(matrix, width, ours) == blend_rows(matrix, width, plain)
    assert ours.tolist() == plain.tolist() == expected.tolist()


def test_lanes_refuse_an_array_whose_numbers_are_not_neighbours():
    with pytest.raises(TypingError, match="contiguous"):
        BLEND_ROWS(np.zeros((2, 18))[:, ::2], 9, np.zeros((2, 9)))


@pytest.mark.parametrize("bounds", [(0, 4, 1), (3, -5, -1), (-4, 4, 3), (2, -3, -2), (2, 2, 1), (3, 1, 1), (1, 3, -1)])
def test_ranges_indices_and_fields(bounds):
    results = []
    for function in (walk, WALK):
        random = np.random.default_rng(1)
        records, out = np.zeros(2, RECORD), np.zeros(8)
        records["grid"] = 3 * random.integers(0, 99, (2, 2, 3, 4))
        cube, strided = 3.0 * random.integers(0, 99, (4, 5, 6)), (3.0 * random.integers(0, 99, (4, 6)))[:, ::2]
        count = function(records, cube, strided, *bounds, out)
        results.append((count, out.tolist(), records["grid"].tolist(), records["small"].tolist()))
    assert results[0] == results[1]

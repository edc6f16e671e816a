import json

import numpy as np
import pytest

from boresight.formats.weaving import number_column, spelled_column, symmetric_column, weave

TEXTS = ["", ",", 'a"],[0', "\n\\", "ünï ☄"]


@pytest.mark.parametrize("count", [0, 1, 2, 57])
def test_woven_lines_read_back_as_what_was_given(count):
    random = np.random.default_rng(count)
    wild = random.normal(size=(count, 4, 4)) * 10.0 ** random.integers(-300, 300, (count, 4, 4))
    symmetric, keys = wild + wild.transpose(0, 2, 1), random.integers(0, len(TEXTS), count)
    scalars = np.where(keys == 1, np.nan, wild[:, 0, 0])
    lines = weave({
        "text": spelled_column(keys, lambda distinct: [json.dumps(TEXTS[key]).encode() for key in distinct]),
        "": spelled_column(keys % 2, lambda distinct: [b',"odd":true' * key for key in distinct.tolist()]),
        "whole": number_column(keys - 2),
        "scalar": number_column(scalars),
        "oblong": number_column(wild[:, :2, 1:]),
        "symmetric": symmetric_column(symmetric),
    })  # fmt: skip
    assert [json.loads(line) for line in lines.splitlines()] == [
        {
            "text": TEXTS[key],
            **({"odd": True} if key % 2 else {}),
            "whole": key - 2,
            "scalar": None if key == 1 else scalars[row],
            "oblong": wild[row, :2, 1:].tolist(),
            "symmetric": symmetric[row].tolist(),
        }
        for row, key in enumerate(keys.tolist())
    ]

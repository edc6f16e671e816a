import threading

import pytest

from boresight.errors import UserError
from boresight.pipeline.ahead import map_ahead, read_ahead


def test_reading_ahead_keeps_the_order_and_raises_a_fault_in_its_turn():
    def items():
        yield from range(5)
        raise UserError("cut short")

    seen = []
    with pytest.raises(UserError, match="cut short"):
        for item in read_ahead(items()):
            seen.append(item)
    assert seen == [0, 1, 2, 3, 4]


def test_mapping_ahead_keeps_the_order_though_a_later_one_ends_first_and_takes_few_at_a_time():
    second_done, taken = threading.Event(), []

    def make(number):
        if number == 0:
            assert second_done.wait(60)
        second_done.set()
        return -number

    made = map_ahead(make, (taken.append(number) or number for number in range(20)))
    assert next(made) == 0 and len(taken) < 5
    assert list(made) == [-number for number in range(1, 20)]

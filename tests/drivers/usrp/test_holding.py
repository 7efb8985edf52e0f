import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from drivers.usrp.settings import RELEASED_AT_ONCE_S
from drivers.usrp.worker.holding import HeldSamples

RATE_HZ = 10e3


def put(held, first, count, value, final=0):
    """Sample n is due at n / RATE_HZ."""
    held.put(first, np.full((1, count), value, np.complex64), first / RATE_HZ, final)


def released(held, now_s):
    pairs = []
    while piece := held.release(now_s):
        pairs += enumerate(piece[1][0].real.tolist(), piece[0])
    return pairs


def test_samples_wait_until_they_are_due():
    held = HeldSamples(RATE_HZ)
    put(held, 1000, 500, 1)
    assert (released(held, 0.0999), held.due_s) == ([], 0.1)
    last_s = released(held, 0.12)[-1][0] / RATE_HZ
    assert 0.12 < last_s <= 0.12 + RELEASED_AT_ONCE_S


def test_final_samples_do_not_wait():
    held = HeldSamples(RATE_HZ)
    put(held, 1000, 500, 1)
    put(held, 1002, 500, 2, final=1003)
    assert released(held, 0.0) == [(1000, 1), (1001, 1), (1002, 2)]


@given(st.lists(st.tuples(st.integers(0, 60), st.integers(-40, 90), st.integers(1, 200))))
def test_each_index_leaves_once_with_the_last_value_that_came_in_time(steps):
    held, waiting, now, sent_to = HeldSamples(RATE_HZ), {}, 100, 0
    for value, (wait, ahead, count) in enumerate([*steps, (1000, 0, 1)]):
        now += wait
        for index, sample in released(held, now / RATE_HZ):
            assert index == min(waiting)
            assert sample == waiting.pop(index)
            sent_to = index + 1
        assert all(index >= now for index in waiting)
        first = now + ahead
        put(held, first, count, value)
        waiting = {index: old for index, old in waiting.items() if index < first}
        waiting |= dict.fromkeys(range(max(first, sent_to), first + count), value)

import math

import numpy as np
import pytest
from scipy import stats

from wmbench_schemes.trellis.tail import Tail, histogram


def tail_of(tables):
    tail = Tail()
    for table in tables:
        tail.add_histogram(histogram(np.asarray(table, np.int8)))
    return tail


def test_it_matches_a_plain_convolution_and_is_never_below():
    rng = np.random.default_rng(0)
    tables = [(rng.exponential(size, 500) - 20).clip(max=127).astype(int) for size in range(1, 31)]
    exact = np.ones(1)
    for table in tables:
        exact = np.convolve(exact, np.bincount(table + 20) / len(table))
    tail, beyond = tail_of(tables), exact[::-1].cumsum()[::-1]
    for total in [0, 200, 600, 1200, len(exact) - 601]:
        slack = tail.log_chance(total) - math.log(beyond[total + 600])
        assert -1e-9 < slack < 0.01
    assert tail.log_chance(-400) == 0


@pytest.mark.parametrize("count", [2048, 5000])
def test_many_tables_still_give_a_close_bound(count):
    tail = tail_of([[-20, 20]] * count)
    for heads in (count // 2 + 100, count // 2 + 250):
        exact = stats.binom.logsf(heads - 1, count, 0.5)
        assert 0 <= tail.log_chance(20 * (2 * heads - count)) - exact < 3.5


def test_tables_that_say_nothing_give_one():
    assert tail_of([]).log_chance(0) == 0
    assert tail_of([[3, 3], [-5, -5]]).log_chance(-2) == pytest.approx(0, abs=1e-9)

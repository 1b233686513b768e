from types import SimpleNamespace

import numpy as np
import pytest

import wmbench
from wmbench.check.simulation import made_up_tokenizer
from wmbench_metrics.edit_rate import EditRate


def edit_rate(before, after):
    metric = EditRate()
    metric.bench = wmbench.Workbench.for_tokenizer(made_up_tokenizer())
    text, attacked = (" ".join(f"w{token}" for token in ids) for ids in (before, after))
    return metric.score(SimpleNamespace(text=text, attacked=attacked))


def slow_distance(before, after):
    row = list(range(len(after) + 1))
    for i, old in enumerate(before, 1):
        above, row = row, [i]
        for j, new in enumerate(after):
            row.append(min(row[j] + 1, above[j + 1] + 1, above[j] + (old != new)))
    return row[-1]


def test_it_is_the_distance_in_tokens_over_the_length_before():
    rng = np.random.default_rng(0)
    for _ in range(30):
        before, after = (rng.integers(400, 404, rng.integers(1, 30)).tolist() for _ in range(2))
        assert edit_rate(before, after) == slow_distance(before, after) / len(before)


def test_the_extremes():
    assert edit_rate([1, 2], [1, 2]) == 0
    assert edit_rate([1, 2], []) == 1
    assert edit_rate([1], [1, 2, 3]) == 2
    assert edit_rate([], [1]) is None


def test_the_interval_may_pass_one_but_not_zero():
    estimate = EditRate().summarise([0.0, 1.5, 3.0])
    assert (estimate.low, estimate.value) == (0, pytest.approx(1.5))
    assert estimate.high > 1.5

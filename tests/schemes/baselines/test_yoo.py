from itertools import pairwise

import numpy as np
import pytest


@pytest.mark.parametrize("distinct", [False, True])
@pytest.mark.parametrize(("radix", "digits"), [(2, 15), (3, 10), (4, 8)])
def test_extraction_equals_a_plain_count(load, radix, digits, distinct):
    scheme = load(f"yoo:radix={radix}:distinct={distinct}", 15)
    positions, coins = scheme.key.stream("yoo/position"), scheme.key.stream("yoo/colour")
    for seed in range(4):
        text = np.random.default_rng(seed).integers(14 * seed, 14 * seed + 14, size=120).tolist()
        votes = np.zeros((digits, 4), int)
        for context, token in set(pairwise(text)) if distinct else pairwise(text):
            colour = coins.coin(token, context, 0) + 2 * coins.coin(token, context, 1)
            votes[positions.below(digits, context), colour] += 1
        best = [max(range(radix), key=lambda digit: (row[digit], digit)) for row in votes]
        assert scheme.extract(text).message == min(int("".join(map(str, best)), radix), 2**15 - 1)


def test_unseen_digits_are_the_highest_and_are_flagged(load):
    found = load("yoo", 5).extract([])
    assert (found.message, found.details) == (31, {"unseen_digits": [0, 1, 2]})


def test_the_p_value_is_tight(load):
    text = np.arange(200)
    p_values = [load("yoo", 20, key=b"%d" % key).extract(text).p_value for key in range(200)]
    assert np.mean(p_values) == pytest.approx(0.53, abs=0.07)

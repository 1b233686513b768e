from itertools import product

import numpy as np
import pytest

from wmbench_schemes._maxima import best_colour_distribution, best_list_distribution


def shares(maxima, tokens):
    return np.bincount(maxima, minlength=tokens + 1) / len(maxima)


@pytest.mark.parametrize(("candidates", "colours"), [(2, 2), (3, 4), (4, 4)])
@pytest.mark.parametrize("tokens", [0, 1, 6])
def test_the_best_colour_equals_enumeration(tokens, candidates, colours):
    texts = product(range(colours), repeat=tokens)
    maxima = [max(map(text.count, range(candidates))) for text in texts]
    found = best_colour_distribution(tokens, candidates, colours)
    assert found == pytest.approx(shares(maxima, tokens))


@pytest.mark.parametrize(("tokens", "lists"), [(0, 2), (5, 2), (3, 4)])
def test_the_best_list_equals_enumeration(tokens, lists):
    maxima = [max(map(int.bit_count, coins)) for coins in product(range(2**tokens), repeat=lists)]
    assert best_list_distribution(tokens, lists) == pytest.approx(shares(maxima, tokens))


def test_the_bound_for_long_texts_covers_the_true_tail():
    maxima = np.random.default_rng(0).multinomial(100, [0.25] * 4, 50_000).max(1)
    slack = (best_colour_distribution(100, 4, 4) - shares(maxima, 100))[::-1].cumsum()
    assert -0.003 < slack.min() <= slack.max() < 0.3


@pytest.mark.parametrize("tokens", [64, 200])
def test_the_far_tail_keeps_its_precision(tokens):
    assert best_colour_distribution(tokens, 4, 4)[-1] * 4.0**tokens == pytest.approx(4)
    assert best_list_distribution(tokens, 2)[-1] * 2.0**tokens == pytest.approx(2)

from itertools import permutations

import numpy as np
import pytest
import torch

from wmbench import Step, Unfit, Workbench
from wmbench_schemes.stealthink import StealthInk, mirror_mass

P = [0.1, 0.2, 0.3, 0.4]


def mirrored(p, start, stop):
    return mirror_mass(np.array([p], float), np.array([[start, stop]]))[0]


def plain_mirrored(p, red):
    """Each token's mass, less what is red, plus its overlap with the mirrored interval."""
    ends = np.cumsum(p)
    if not red.any():
        return p
    alpha, beta = (ends - p)[red][0], ends[red][-1]
    overlaps = np.minimum(ends, 1 - alpha) - np.maximum(ends - p, 1 - beta)
    return np.where(red, 0, p) + np.maximum(overlaps, 0)


def test_worked_example():
    assert mirrored(P, 0, 2) == pytest.approx([0, 0, 0.3, 0.7])
    assert mirrored(P, 2, 4) == pytest.approx([0.2, 0.4, 0.3, 0.1])


@pytest.mark.parametrize("red", [(0, 2), (2, 4)])
def test_the_mean_over_all_permutations_is_the_models_distribution(red):
    total = np.zeros(4)
    for order in map(list, permutations(range(4))):
        total[order] += mirrored(np.array(P)[order], *red)
    assert total / 24 == pytest.approx(P)


@pytest.mark.parametrize(("symbol_bits", "exact"), [(1, True), (2, False)])
def test_it_claims_to_be_unbiased_only_where_it_is(symbol_bits, exact):
    # Each token draws its own slice, which makes one-bit symbols exact for odd vocabularies too.
    p, total = np.array([0.6, 0.3, 0.1]), np.zeros(3)
    share = 0.5**symbol_bits
    for order in map(list, permutations(range(3))):
        for size, ways in enumerate([1, 3, 3, 1]):
            chance = ways * share**size * (1 - share) ** (3 - size)
            total[order] += chance / 6 * mirrored(p[order], 0, size)
    assert np.allclose(total, p, atol=1e-12) == exact
    assert StealthInk(symbol_bits=symbol_bits).unbiased == exact


def test_the_mean_over_all_symbols_is_the_models_distribution():
    p = np.random.default_rng(0).dirichlet(np.ones(9))
    slices = [(0, 2), (2, 2), (2, 6), (6, 9)]
    assert np.mean([mirrored(p, *red) for red in slices], axis=0) == pytest.approx(p)


@pytest.mark.parametrize("symbol_bits", [1, 2, 3])
def test_embedding_equals_shuffling_the_whole_vocabulary(symbol_bits):
    scheme = StealthInk(symbol_bits=symbol_bits).bind(bits=6, key=b"k", bench=Workbench())
    rng = np.random.default_rng(1)
    step = Step(rng.integers(64, size=8).tolist(), [[1]] * 8, range(8))
    for _ in range(3):
        step.append(rng.integers(99, size=8))
    ids, p = rng.permutation(80).reshape(8, 10), rng.dirichlet(np.ones(10), 8)
    marked = scheme.reweight(step, ids, torch.tensor(p))
    for row, context in enumerate(step.context(3)):
        position = int(scheme.key.stream("stealthink/position").below(6 // symbol_bits, context))
        symbol = int(f"{step.messages[row]:06b}"[position * symbol_bits :][:symbol_bits], 2)
        places = scheme.key.stream("stealthink/order").uniform(context, np.arange(80))
        order, whole = places.argsort(), np.bincount(ids[row], p[row], minlength=80)
        red = np.floor(places[order] * 2**symbol_bits) == symbol
        whole[order] = plain_mirrored(whole[order], red)
        assert marked[row].tolist() == pytest.approx(whole[ids[row]])


def test_symbols_that_do_not_divide_the_message_are_unfit():
    with pytest.raises(Unfit, match="5 bits do not split into symbols of 2"):
        StealthInk(symbol_bits=2).bind(bits=5, key=b"k", bench=Workbench())

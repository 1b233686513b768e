"""BiMark, and the layers that WeaveMark shares with it."""

from itertools import product

import numpy as np
import pytest
import torch

from wmbench import Step, Workbench, pairs
from wmbench_schemes._layers import shift_mass
from wmbench_schemes.bimark import BiMark

P = np.array([[0.1, 0.2, 0.3, 0.4]])


def plain_layer(p, inside, direction, strength):
    a, b = p[inside].sum(), p[~inside].sum()
    if min(a, b) < 1e-30:
        return p
    moved = (2 * direction - 1) * min(strength * a, b)
    return np.maximum(np.where(inside, p * (1 + moved / a), p * (1 - moved / b)), 0)


def plain_draws(scheme, context, token):
    """The position, and each layer's membership and mask."""
    position = int(scheme.key.stream("layers/positions").below(scheme.bits, context))
    sets = int(scheme.key.stream("layers/sets").word(token))
    masks = int(scheme.key.stream("layers/masks").word(context))
    return position, [(sets >> i & 1, masks >> i & 1) for i in range(scheme.layers)]


@pytest.mark.parametrize(
    ("direction", "expected"), [(1, [0.2, 1 / 15, 0.6, 2 / 15]), (0, [0, 1 / 3, 0, 2 / 3])]
)
def test_worked_example(direction, expected):
    marked = shift_mass(P, np.array([[1, 0, 1, 0]]), np.array([[direction]]), 1.0)
    assert marked[0].tolist() == pytest.approx(expected)


@pytest.mark.parametrize("inside", [0, 1])
def test_a_layer_with_an_empty_side_changes_nothing(inside):
    assert np.array_equal(shift_mass(P, np.full((1, 4), inside), np.array([[1]]), 1.0), P)


@pytest.mark.parametrize("strength", [0.2, 1.0])
def test_the_mean_over_all_masks_is_the_models_distribution(strength):
    rng = np.random.default_rng(0)
    p = rng.dirichlet(np.full(12, 0.3))
    directions = np.array(list(product([0, 1], repeat=10)))
    marked = np.tile(p, (len(directions), 1))
    for direction in directions.T[..., None]:
        marked = shift_mass(marked, rng.integers(2, size=12), direction, strength)
    assert marked.mean(0).tolist() == pytest.approx(p.tolist(), rel=1e-9)


@pytest.mark.parametrize(("layers", "strength"), [(10, 1.0), (20, 0.2), (64, 0.5)])
def test_embedding_equals_the_plain_algorithm(layers, strength):
    scheme = BiMark(layers=layers, strength=strength).bind(bits=7, key=b"k", bench=Workbench())
    rng = np.random.default_rng(1)
    step = Step([0b1011001, 0b0100110, 0b1110000], [[1]] * 3, range(3))
    for _ in range(2):
        step.append(rng.integers(99, size=3))
    ids, p = rng.permutation(24).reshape(3, 8), rng.dirichlet(np.ones(8), 3)
    marked = scheme.reweight(step, ids, torch.tensor(p))
    for row, context in enumerate(step.context(2)):
        positions, draws = zip(*(plain_draws(scheme, context, id) for id in ids[row]), strict=True)
        bit, expected = step.messages[row] >> (6 - positions[0]) & 1, p[row]
        for inside, masks in np.array(draws).transpose(1, 2, 0):
            expected = plain_layer(expected, inside == 1, bit ^ masks[0], strength)
        assert marked[row].tolist() == pytest.approx(expected)


def test_extraction_equals_the_plain_algorithm():
    scheme = BiMark().bind(bits=9, key=b"k", bench=Workbench())
    tokens = np.random.default_rng(2).integers(8, size=120)
    votes, seen = np.zeros((9, 2), int), set()
    for context, token, _ in zip(*pairs(tokens, 2), strict=True):
        if context not in seen:
            seen.add(context)
            position, draws = plain_draws(scheme, context, token)
            for inside, mask in draws:
                votes[position, inside ^ mask] += 1
    assert scheme.tally(tokens, 9).tolist() == votes.tolist()
    majorities = "".join(str(int(ones > zeros)) for zeros, ones in votes)
    assert scheme.extract(tokens).message == int(majorities, 2)

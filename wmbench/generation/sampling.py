"""Drawing tokens from given noise, so that a text does not depend on the rest of its batch.

A row in which no token can be drawn gets −1, since raising an error at once would mean waiting for
the GPU. `fetched` raises that error later.
"""

from collections.abc import Sequence

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor

from wmbench.maths.arrays import Floats, Ints
from wmbench.maths.keyed import Key

DRAWS = 32
"""How many uniform numbers each token gets, since `draw_nucleus` may have to draw again.

Each further draw shrinks the probability that remains outside the nucleus by a factor of about e.
"""
_NOISE = Key(b"public").stream("sampling noise")
_BLOCK = 256
_DRAWS_A_WAIT = 4
_ROUNDING = 1e-3


def noise(seeds: Sequence[int], positions: ArrayLike) -> Floats:
    """Uniform numbers [rows, DRAWS] from each row's 64-bit seed and its token position.

    `positions` is one number for all rows, or one for each row.
    """
    rows = np.array(seeds, np.uint64)[:, None]
    return _NOISE.uniform(rows, np.reshape(positions, (-1, 1)), np.arange(DRAWS))


def fetched(chosen: Tensor) -> Ints:
    """Copy the chosen tokens [rows] to the CPU. Raises an error if any row has no token."""
    tokens = chosen.cpu().numpy()
    if (tokens < 0).any():
        raise FloatingPointError(
            "no token can be chosen: the logits are all −inf or contain NaN; "
            "float16 can overflow, so try --dtype bfloat16 or float32"
        )
    return tokens


def draw(weights: Tensor, uniform: Tensor) -> Tensor:
    """Sample a column [rows] in each row of weights [rows, K], given uniform numbers [rows]."""
    width = weights.shape[1]
    if width <= 4 * _BLOCK:
        return _search(weights, uniform)[0]
    # First a block, then a token in it: summing is far cheaper than a running sum.
    whole = width - width % _BLOCK
    totals = weights[:, :whole].unflatten(1, (-1, _BLOCK)).sum(2)
    totals = torch.cat([totals, weights[:, whole:].sum(1, keepdim=True)], dim=1)
    block, rest = _search(totals, uniform)
    columns = block[:, None] * _BLOCK + torch.arange(_BLOCK, device=weights.device)
    inside = weights.gather(1, columns.clamp(0, width - 1)) * (columns < width)
    column = _search(inside, rest)[0]
    return (block * _BLOCK + column).masked_fill(block.minimum(column) < 0, -1)


def draw_nucleus(probabilities: Tensor, top_p: float, uniforms: Tensor) -> Tensor:
    """Sample a token [rows] from the nucleus, without sorting. `uniforms` is [rows, DRAWS].

    A token is drawn from the whole distribution. It is outside the nucleus if the strictly likelier
    tokens already hold `top_p`. All less likely tokens are then outside too, so the next draw is
    among the likelier tokens alone.
    """
    chosen = torch.empty(len(probabilities), dtype=torch.int64, device=probabilities.device)
    rows = torch.arange(len(probabilities), device=probabilities.device)
    outside = torch.ones_like(rows, dtype=torch.bool)
    attempt = 0
    while True:
        drawn = draw(probabilities, uniforms[rows, attempt % DRAWS])
        chosen[rows] = drawn.where(outside, chosen[rows])
        level = probabilities.gather(1, drawn.clamp(min=0)[:, None])
        outside &= (drawn >= 0) & _is_outside(probabilities, level, top_p)
        attempt += 1
        # On a GPU, drawing again for rows that are done costs less than finding out which they are.
        if probabilities.is_cpu or attempt % _DRAWS_A_WAIT == 0:
            left = outside.nonzero()[:, 0]
            if not len(left):
                return chosen
            rows, outside, level = rows[left], outside[left], level[left]
            probabilities = probabilities[left]
        probabilities = probabilities * (probabilities > level)


def _is_outside(probabilities: Tensor, level: Tensor, top_p: float) -> Tensor:
    if not probabilities.is_cpu:
        return (probabilities * (probabilities > level)).sum(1) >= top_p
    above = probabilities.new_zeros(len(level))
    for row, floor in enumerate(level[:, 0].tolist()):
        # A token with a probability above 1 − top_p is always in the nucleus.
        if floor < 1 - top_p + _ROUNDING:
            above[row] = torch.threshold(probabilities[row], floor, 0).sum()
    return above >= top_p


def _search(weights: Tensor, uniform: Tensor) -> tuple[Tensor, Tensor]:
    """The column in which each uniform falls, and how far into that column."""
    weights = weights.to(uniform.dtype)
    ends = weights.cumsum(1)
    total = ends[:, -1:]
    # Strictly below the total, so that rounding never lands on a trailing weight of 0.
    target = torch.minimum(uniform[:, None] * total, total.nextafter(torch.zeros_like(total)))
    column = torch.searchsorted(ends, target, right=True).clamp(max=weights.shape[1] - 1)
    rest = 1 - (ends.gather(1, column) - target) / weights.gather(1, column)
    return column.where(target < total, -1)[:, 0], rest[:, 0].clamp(min=0)

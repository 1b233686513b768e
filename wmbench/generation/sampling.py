"""Drawing tokens from given noise, so that a text does not depend on the rest of its batch."""

import torch
from torch import Tensor

DRAWS = 32
"""Uniform numbers for each token. Each redraw cuts the excess mass by a factor of about e."""
OVERFLOW_HINT = "float16 can overflow, so try --dtype bfloat16 or float32"
_BLOCK = 256


def draw(weights: Tensor, uniform: Tensor) -> Tensor:
    """A column of each row [rows], in proportion to weights [rows, K], from uniforms [rows]."""
    width = weights.shape[1]
    if width <= 4 * _BLOCK:
        return _search(weights, uniform)[0]
    # First a block, then a token in it: summing is far cheaper than a running sum.
    whole = width - width % _BLOCK
    totals = weights[:, :whole].unflatten(1, (-1, _BLOCK)).sum(2)
    totals = torch.cat([totals, weights[:, whole:].sum(1, keepdim=True)], dim=1)
    block, rest = _search(totals, uniform)
    columns = block[:, None] * _BLOCK + torch.arange(_BLOCK, device=weights.device)
    inside = weights.gather(1, columns.clamp(max=width - 1)) * (columns < width)
    return block * _BLOCK + _search(inside, rest)[0]


def draw_nucleus(probabilities: Tensor, top_p: float, uniforms: Tensor) -> Tensor:
    """A draw [rows] from the nucleus, without sorting. `uniforms` is [rows, DRAWS].

    A token is outside when the strictly likelier ones already hold `top_p`. So is every less
    likely token then, and the next draw is among the likelier ones alone.
    """
    chosen = torch.empty(len(probabilities), dtype=torch.int64, device=probabilities.device)
    rows = torch.arange(len(probabilities), device=probabilities.device)
    attempt = 0
    while len(rows):
        drawn = draw(probabilities, uniforms[rows, attempt % DRAWS])
        chosen[rows] = drawn
        level = probabilities.gather(1, drawn[:, None])
        outside = _mass_above(probabilities, level) >= top_p
        rows, probabilities = rows[outside], probabilities[outside]
        probabilities *= probabilities > level[outside]
        attempt += 1
    return chosen


def _mass_above(probabilities: Tensor, level: Tensor) -> Tensor:
    if probabilities.device.type != "cpu":
        return (probabilities * (probabilities > level)).sum(1)
    rows = zip(probabilities, level[:, 0].tolist(), strict=True)
    return torch.stack([torch.threshold(row, floor, 0).sum() for row, floor in rows])


def _search(weights: Tensor, uniform: Tensor) -> tuple[Tensor, Tensor]:
    """The column in which each uniform falls, and how far into that column."""
    weights = weights.to(uniform.dtype)
    ends = weights.cumsum(1)
    total = ends[:, -1:]
    # Strictly below the total, so that rounding never lands on a trailing weight of 0.
    target = torch.minimum(uniform[:, None] * total, total.nextafter(torch.zeros_like(total)))
    column = torch.searchsorted(ends, target, right=True)
    if bool((column == weights.shape[1]).any()):
        raise FloatingPointError(
            "no token can be drawn: the probabilities are all 0 or not numbers; " + OVERFLOW_HINT
        )
    weight = weights.gather(1, column)
    rest = 1 - (ends.gather(1, column) - target) / weight
    return column[:, 0], rest[:, 0].clamp(min=0)

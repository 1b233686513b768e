"""Interpolating a curve of match rate against cost, whose points are in order of strength.

Costs and rates have the shape [..., points], so that all resamples of a curve are handled at once.
"""

import numpy as np

from wmbench.maths.arrays import Floats


def weights_at(costs: Floats, rates: Floats, budget: float, bend: Floats | float = 0) -> Floats:
    """The weight of each point in the curve's value at the cost `budget`.

    The weights are linear in cost between the first two neighbouring points that bracket `budget`.
    If there are no such neighbours, the point with the best rate within the budget gets weight 1.

    Args:
        costs: Each point's cost [..., points].
        rates: Each point's match rate [..., points].
        budget: The cost at which to interpolate.
        bend: From -1 to 1, a number or [..., 1]. It allows for a curve that is not straight between
            its points. At ±1, the curve has one neighbour's rate already halfway between the two.

    Returns:
        The weights [..., points], which are NaN if no point is within the budget.
    """
    within, places = costs <= budget, np.arange(costs.shape[-1])
    crossings = within & ~np.roll(within, -1, -1) & (places < places[-1])
    crosses = crossings.any(-1, keepdims=True)
    first = np.where(crosses, crossings, np.where(within, rates, -1)).argmax(-1, keepdims=True)
    low, high = (np.take_along_axis(costs, at, -1) for at in (first, first + crosses))
    further = np.where(crosses, budget - low, 0) / np.where(crosses, high - low, 1)
    further = np.clip(further + 2 * further * (1 - further) * bend, 0, 1)
    weights = (places == first) * (1 - further) + (places == first + 1) * further
    return np.where(within.any(-1, keepdims=True), weights, np.nan)


def resampled_weights(costs: Floats, rates: Floats, budget: float, shapes: Floats) -> Floats:
    """`weights_at` for resamples [resamples, points]. `shapes` gives each a bend, from 0 to 1.

    A resample in which every point exceeds the budget is no evidence of a low rate, so its cheapest
    point is used.
    """
    weights = weights_at(costs, rates, budget, 2 * shapes[:, None] - 1)
    cheapest = np.arange(costs.shape[-1]) == costs.argmin(-1, keepdims=True)
    return np.where(np.isnan(weights), cheapest, weights)


def blend(weights: Floats, values: Floats) -> Floats:
    """The weighted mean over the last axis. It is exact for equal values, so 100% stays 100%."""
    base = np.take_along_axis(values, weights.argmax(-1, keepdims=True), -1)
    return np.asarray(base[..., 0] + (weights * (values - base)).sum(-1))


def rate_at(costs: Floats, rates: Floats, budget: float, bend: Floats | float = 0) -> Floats:
    """The rate [...] at the cost `budget`, with the arguments of `weights_at`."""
    return blend(weights_at(costs, rates, budget, bend), rates)


def cost_of(costs: Floats, rates: Floats, target: float, further: Floats | None = None) -> Floats:
    """The cost at which the rate first reaches `target`.

    Args:
        costs: Each point's cost [..., points].
        rates: Each point's match rate [..., points].
        target: The rate to reach.
        further: Where the target is reached between the two neighbouring points, from 0 to 1:
            [...]. By default it is interpolated linearly.

    Returns:
        The cost [...], which is infinite if no point reaches the target. If the weakest point
        reaches it, this is that point's cost, although a lower cost might be enough.
    """
    reached = rates >= target
    first = reached.argmax(-1, keepdims=True)
    around = np.concatenate([np.maximum(first - 1, 0), first], -1)
    (cheap, dear), (low, high) = (
        np.moveaxis(np.take_along_axis(it, around, -1), -1, 0) for it in (costs, rates)
    )
    if further is None:
        further = (target - low) / np.where(high > low, high - low, 1)
    return np.where(reached.any(-1), cheap + further * (dear - cheap), np.inf)

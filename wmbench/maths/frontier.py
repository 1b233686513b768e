"""Reading a curve of match rate against cost between its points, which rise in strength."""

import math

import numpy as np

from wmbench.maths.arrays import Floats


def weights_at(costs: Floats, rates: Floats, budget: float) -> Floats | None:
    """Each point's share: linear in cost between the first neighbours that bracket `budget`.

    Without such neighbours all goes to the best rate within the budget. None if no point is.
    """
    within, weights = costs <= budget, np.zeros(len(costs))
    if not within.any():
        return None
    if len(crossings := np.flatnonzero(within[:-1] & ~within[1:])):
        around = slice(crossings[0], crossings[0] + 2)
        further = np.interp(budget, costs[around], [0, 1])
        weights[around] = 1 - further, further
    else:
        weights[np.where(within, rates, -np.inf).argmax()] = 1
    return weights


def rate_at(costs: Floats, rates: Floats, budget: float) -> float | None:
    weights = weights_at(costs, rates, budget)
    return None if weights is None else blend(weights, rates)


def blend(weights: Floats, values: Floats) -> float:
    """Exact where the values agree, so that 100% and 100% make 100%."""
    used = values[weights > 0].tolist()
    return float(min(max(weights @ values, min(used)), max(used)))


def cost_of(costs: Floats, rates: Floats, target: float) -> float:
    """The cost at which the rate first reaches `target`: infinite if it never does.

    If the weakest point reaches it, this is that point's cost, and less may do.
    """
    reached = np.flatnonzero(rates >= target)
    if not len(reached):
        return math.inf
    around = slice(max(0, reached[0] - 1), reached[0] + 1)
    return float(np.interp(target, rates[around], costs[around]))

"""Reading a curve of match rate against cost between its points, which rise in strength."""

import math

import numpy as np

from wmbench.maths.arrays import Floats


def rate_at(costs: Floats, rates: Floats, budget: float) -> float | None:
    """Linear in cost between the first neighbours that bracket `budget`, and never beyond them.

    Without such neighbours it is the best rate within the budget, or None if no point is.
    """
    within = costs <= budget
    if not within.any():
        return None
    crossings = np.flatnonzero(within[:-1] & ~within[1:])
    if not len(crossings):
        return float(rates[within].max())
    around = slice(crossings[0], crossings[0] + 2)
    return float(np.interp(budget, costs[around], rates[around]))


def cost_of(costs: Floats, rates: Floats, target: float) -> float:
    """The cost at which the rate first reaches `target`: infinite if it never does.

    If the weakest point reaches it, this is that point's cost, and less may do.
    """
    reached = np.flatnonzero(rates >= target)
    if not len(reached):
        return math.inf
    around = slice(max(0, reached[0] - 1), reached[0] + 1)
    return float(np.interp(target, rates[around], costs[around]))

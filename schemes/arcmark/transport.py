"""Entropic optimal transport from a distribution on a circle to evenly spaced, equal targets."""

import math

import numpy as np

from wmbench import Floats, Ints

_TOLERANCE = 1e-5


def arcs(first: Floats, second: Floats) -> Floats:
    """The shorter arc in radians, between angles that are given as shares of a turn."""
    apart = first - second
    return np.asarray(2 * math.pi * np.abs(apart - np.rint(apart)))


def transported(
    p: Floats, angles: Floats, targets: int, chosen: Ints, regularisation: float, iterations: int
) -> Floats:
    """For each row of p [rows, K], the distribution that is sent to its chosen target."""
    marked = np.zeros_like(p)
    for row, live in enumerate(p > 0):
        costs = arcs(angles[row, live, None], np.arange(targets) / targets)
        plan = _plan(p[row, live], np.exp(-costs / regularisation), iterations)
        marked[row, live] = targets * plan[:, chosen[row]].clip(min=0)
    return marked


def _plan(p: Floats, kernel: Floats, iterations: int) -> Floats:
    """Sinkhorn's plan [K, targets], with margins that are then made exact.

    The scalings are those of the log domain. At the regularisations allowed they fit a float64.
    """
    share = 1 / kernel.shape[1]
    sums = kernel.sum(1)
    for _ in range(iterations):
        rows = p / sums
        columns = share / rows.dot(kernel)
        sums = kernel.dot(columns)
        excess = rows * sums - p
        if excess.dot(excess) < _TOLERANCE**2:
            break
    plan = np.minimum(rows, p / sums)[:, None] * kernel * columns
    lacking, unfilled = p - plan.sum(1), share - plan.sum(0)
    if lacking.sum() > 0:
        plan += np.outer(lacking, unfilled) / lacking.sum()
    return np.asarray(plan)

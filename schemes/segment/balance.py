"""Cutting a sequence of weights into groups that are as even as can be. All in integers."""

import math
from itertools import pairwise

import numpy as np

from wmbench import Ints


def balanced_cuts(weights: Ints, groups: int) -> list[int]:
    """Where each group but the first starts, so that the sum of squared group weights is least.

    With prefix sums S, D(i, j) = min over l of D(l, j−1) + (S_i − S_l)². The weights are
    positive, at least `groups` in number, and add up to less than 2^31. Then neither an empty
    group nor a step backwards is ever best, and l needs no constraint.
    """
    sums = np.concatenate([[0], np.cumsum(weights)])
    windows = _windows(sums, groups)
    costs = np.zeros(1, np.int64)
    choices = []
    for before, window in pairwise(windows):
        starts, ends = sums[before], sums[window]
        best = _best_starts(costs, starts, ends)
        costs = costs[best] + (ends - starts[best]) ** 2
        choices.append(best)
    cuts, place = [], 0
    for window, best in zip(windows[-2:0:-1], choices[:0:-1], strict=True):
        place = int(best[place])
        cuts.append(window.start + place)
    return cuts[::-1]


def _windows(sums: Ints, n: int) -> list[slice]:
    """For j from 0 to n, the places where the j-th group can end in a best partition.

    A best partition of the total T is no worse than cutting nearest to each j·T/n, whose groups g
    have the excess E = n·Σg² − T². By Cauchy-Schwarz, |n·S − j·T| ≤ √(E·j·(n−j)) at its cut j.
    """
    total, scaled = int(sums[-1]), n * sums
    nearest = np.searchsorted(scaled[:-1] + scaled[1:], 2 * total * np.arange(n + 1))
    excess = n * int((np.diff(sums[nearest]) ** 2).sum()) - total**2
    windows = []
    for j in range(n + 1):
        reach = math.isqrt(excess * j * (n - j))
        start, stop = np.searchsorted(scaled, [j * total - reach, j * total + reach + 1]).tolist()
        windows.append(slice(start, stop))
    return windows


def _best_starts(costs: Ints, starts: Ints, ends: Ints) -> Ints:
    """For each end, the first l that minimises costs[l] + (end − starts[l])².

    That l never decreases as the end grows. So divide and conquer, a whole level at a time: each
    end searches only between the answers of its two solved neighbours.
    """
    count = len(ends)
    best = np.zeros(count + 2, np.int64)
    best[-1] = len(starts) - 1
    for level in reversed(range(count.bit_length())):
        stride = 1 << level
        rows = np.arange(stride, count + 1, 2 * stride)
        lowest = best[rows - stride]
        spans = best[np.minimum(rows + stride, count + 1)] - lowest + 1
        offsets = np.cumsum(spans) - spans
        tried = np.arange(spans.sum()) + np.repeat(lowest - offsets, spans)
        totals = costs[tried] + (np.repeat(ends[rows - 1], spans) - starts[tried]) ** 2
        winners = np.flatnonzero(totals == np.repeat(np.minimum.reduceat(totals, offsets), spans))
        best[rows] = tried[winners[np.searchsorted(winners, offsets)]]
    return best[1:-1]

"""A p-value for schemes that vote on each symbol, from how uneven the votes are."""

import math
from functools import lru_cache

import numpy as np
from scipy.special import betainc, gammaln

from wmbench.maths.arrays import Floats, Ints
from wmbench.maths.pvalues import convolved_p_value

_MOST_EXACT_HITS = 512
_UNION_IS_TIGHT = 1e-6


def lopsided_p_value(tallies: Ints) -> float:
    """Test whether the votes on a message's symbols are more uneven than chance would make them.

    Without a watermark, each vote falls in any column of its row with the same chance. With two
    columns, this is also the test on the sum of the majorities.

    Args:
        tallies: The votes for each value of each symbol: [symbols, values]. The number of values is
            a power of two.

    Returns:
        The chance that the sum of the rows' smallest counts is this low or lower, given each
        row's total.
    """
    columns = tallies.shape[1]
    totals = tallies.sum(1)
    shortfall = int((totals // columns - tallies.min(1)).sum())
    laws = (_shortfall_law(total, columns) for total in totals.tolist() if total >= columns)
    return convolved_p_value(laws, shortfall)


@lru_cache(maxsize=512)
def _shortfall_law(hits: int, columns: int) -> Floats:
    """Entry s is the chance that the emptiest column holds s fewer than ⌊hits / columns⌋."""
    even = hits // columns
    # By Hoeffding's inequality, a larger shortfall is less likely than the smallest float.
    fewest = even - np.arange(1, min(even, 20 * math.isqrt(hits) + 20) + 1)
    # Pr[some column ≤ fewest], by the union bound. Two columns cannot both fall short: exact.
    tails = np.minimum(1, columns * betainc(hits - fewest, fewest + 1, 1 - 1 / columns))
    if columns > 2 and hits <= _MOST_EXACT_HITS:
        for place in np.flatnonzero(tails > _UNION_IS_TIGHT):
            tails[place] = 1 - _all_exceed(int(fewest[place]), hits, columns)
    return np.asarray(-np.diff(tails, prepend=1, append=0)).clip(min=0)


def _all_exceed(count: int, hits: int, columns: int) -> float:
    """Pr[every column > count]. The columns are independent Poisson counts, given their sum."""
    counts = np.arange(hits + 1)

    def poisson(mean: float) -> Floats:
        return np.asarray(np.exp(counts * math.log(mean) - mean - gammaln(counts + 1)))

    joint = np.where(counts > count, poisson(hits / columns), 0)
    for _ in range(columns.bit_length() - 1):
        joint = np.convolve(joint, joint)[: hits + 1]
    return float(joint[hits] / poisson(hits)[hits])

"""Ranges of ranks that hold for all schemes at once, from figures that were resampled together."""

import numpy as np
from scipy.special import polygamma, stdtrit

from wmbench.maths.arrays import Bools, Floats, Ints

LEVEL = 0.05
"""The chance that a table wrongly ranks any scheme above an equally good one."""


def ahead_of(
    figures: Floats, resampled: Floats, units: int, least_error: Floats | float = 0
) -> Bools:
    """Which scheme is ahead of which, beyond noise, where a higher figure is better.

    Each pair's difference gets Student's test, with Bonferroni's correction over all pairs. Its
    variance comes from the resamples, so noise that two schemes share cancels. Give the figures on
    a scale on which their noise is roughly normal and alike, such as ln(bits carried).

    Args:
        figures: [schemes].
        resampled: [resamples, schemes], each row from one draw of the same units for all schemes.
        units: How many keys each resample draws, or how many samples if there is only one key.
        least_error: A number or [schemes]: the standard error that a figure has at least, for
            figures such as a rate of 100%, which no resample changes.

    Returns:
        [schemes, schemes], true where the row's scheme is ahead of the column's. Clear the column
        of a figure that is only a lower bound, and the row of one that is only an upper bound.
    """
    count = len(figures)
    ahead = np.zeros((count, count), bool)
    if not (np.isfinite(figures).all() and np.isfinite(resampled).all()):
        raise ValueError("only finite figures can be ranked")
    if count < 2 or units < 2:
        return ahead
    first, second = np.triu_indices(count, 1)
    # A bootstrap's variance is too small by this factor.
    shared = np.cov(resampled, rowvar=False) * units / (units - 1)
    own, floors = np.diag(shared), np.broadcast_to(np.square(least_error), count)
    variances = np.maximum(own[first] + own[second] - 2 * shared[first, second], 0)
    variances, freedom = _moderated(variances, units - 1, count)
    errors = np.sqrt(np.maximum(variances, floors[first] + floors[second]))
    margins = stdtrit(freedom, 1 - LEVEL / 2 / len(first)) * errors
    gaps = figures[first] - figures[second]
    ahead[first, second], ahead[second, first] = gaps > margins, -gaps > margins
    return ahead


def rank_ranges(ahead: Bools) -> tuple[Ints, Ints]:
    """Each scheme's best and worst rank, both [schemes] and from 1, given what `ahead_of` found."""
    return 1 + ahead.sum(0), len(ahead) - ahead.sum(1)


def _moderated(variances: Floats, freedom: int, schemes: int) -> tuple[Floats, float]:
    """The variances, shrunk towards their mean, and their degrees of freedom.

    With eight keys, each pair's own variance is so noisy that only huge gaps would count. This is
    the empirical Bayes estimate of a moderated t-test: where the variances spread no more than
    chance explains, all pairs lend each other their degrees of freedom.
    """
    if schemes < 3 or not variances.any():
        return variances, freedom
    logs = np.log(variances[variances > 1e-9 * variances.max()])
    # A pair's variance is about the sum of two schemes' own, which spread twice as much.
    excess = 2 * (logs.var() * schemes / (schemes - 2) - polygamma(1, freedom / 2))
    choices = np.geomspace(0.01, freedom * (schemes - 2), 200)
    lent = float(np.interp(-excess, -polygamma(1, choices / 2), choices))
    return (lent * variances.mean() + freedom * variances) / (lent + freedom), lent + freedom

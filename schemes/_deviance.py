"""P-values from each bit's count of ones, which is Binomial(trials, ½) without a watermark."""

import math
import sys

import numpy as np
from scipy.special import betainc, gammaln, xlogy

import wmbench
from wmbench import Floats, Ints

_GRID = 4
"""Each bit's deviance is rounded to a quarter, so that the sum's law is an exact convolution."""


def bit_p_values(ones: Ints, trials: int) -> Floats:
    """The exact two-sided p-value of each bit."""
    if trials == 0:
        return np.ones(len(ones))
    fewer = np.minimum(ones, trials - ones)
    return np.asarray(2 * betainc(trials - fewer, fewer + 1, 0.5)).clip(sys.float_info.min, 1)


def deviances(ones: Ints, trials: int) -> Floats:
    """Twice the log-likelihood ratio of each count against a fair coin."""
    zeros = trials - ones
    return np.asarray(2 * (xlogy(ones, 2 * ones / trials) + xlogy(zeros, 2 * zeros / trials)))


def presence_p_value(ones: Ints, trials: int) -> float:
    """The chance that fair coins give as large a sum of rounded deviances."""
    bits = len(ones)
    total = int(_rounded(np.minimum(ones, trials - ones), trials).sum()) if trials else 0
    if total == 0:
        return 1.0
    # Pr[deviance ≥ x] ≤ 2·exp(−x/2). Where even that bound underflows, nothing is left to compute.
    bound = wmbench.gamma_p_value((total - bits / 2) / _GRID / 2 - bits * math.log(2), bits)
    if bound <= sys.float_info.min:
        return bound
    one_bit = summed = _law(trials, total)
    for digit in f"{bits:b}"[1:]:
        summed = _add(summed, summed, total)
        if digit == "1":
            summed = _add(summed, one_bit, total)
    return min(1.0, max(float(summed[total:].sum()), sys.float_info.min))


def _rounded(ones: Ints, trials: int) -> Ints:
    return np.rint(_GRID * deviances(ones, trials)).astype(np.int64)


def _law(trials: int, cap: int) -> Floats:
    """The distribution of one bit's rounded deviance. Values above `cap` are counted as `cap`."""
    # By Hoeffding's inequality, a count further from the middle has a chance that underflows.
    fewer = np.arange(max(0, trials // 2 - 20 * math.isqrt(trials) - 20), trials // 2 + 1)
    ways = gammaln(trials + 1) - gammaln(fewer + 1) - gammaln(trials - fewer + 1)
    chances = np.exp(ways - trials * math.log(2)) * np.where(2 * fewer == trials, 1, 2)
    return np.bincount(np.minimum(_rounded(fewer, trials), cap), chances).astype(np.float64)


def _add(first: Floats, second: Floats, cap: int) -> Floats:
    summed = np.convolve(first, second)
    return summed if len(summed) <= cap else np.append(summed[:cap], summed[cap:].sum())

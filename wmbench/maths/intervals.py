"""Summaries of per-text scores, each with a 95% interval."""

import math
from collections.abc import Sequence

import numpy as np
from pydantic import BaseModel, ConfigDict
from scipy.special import bdtr, ndtri, stdtrit

_TAIL = 0.025


class Estimate(BaseModel):
    """A value and its 95% interval. The ends are None when there are too few texts for one."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    value: float
    low: float | None = None
    high: float | None = None


def rate_estimate(outcomes: Sequence[float]) -> Estimate:
    """The share of ones among zeros and ones, with Wilson's interval."""
    count, share, z = len(outcomes), float(np.mean(outcomes)), float(ndtri(1 - _TAIL))
    pull = z * z / count
    centre = (share + pull / 2) / (1 + pull)
    half = z * math.sqrt((share * (1 - share) + pull / 4) / count) / (1 + pull)
    low = 0.0 if share == 0 else centre - half
    high = 1.0 if share == 1 else centre + half
    return Estimate(value=share, low=low, high=high)


def mean_estimate(
    values: Sequence[float], lowest: float = -math.inf, highest: float = math.inf
) -> Estimate:
    """The mean, with Student's interval, cut to the range that the values can take."""
    count, mean = len(values), float(np.mean(values))
    if count < 2:
        return Estimate(value=mean)
    half = float(stdtrit(count - 1, 1 - _TAIL) * np.std(values, ddof=1)) / math.sqrt(count)
    return Estimate(value=mean, low=max(lowest, mean - half), high=min(highest, mean + half))


def share_estimate(shares: Sequence[float]) -> Estimate:
    """The mean of per-text shares, for scores that are nearly always perfect.

    Student's interval has no width when all texts agree. This one also allows for the largest
    share of utterly different texts that the sample could have missed.
    """
    student = mean_estimate(shares, 0, 1)
    mean, missed = student.value, 1 - _TAIL ** (1 / len(shares))
    low, high = mean * (1 - missed), mean + (1 - mean) * missed
    if student.low is not None and student.high is not None:
        low, high = min(low, student.low), max(high, student.high)
    return Estimate(value=mean, low=low, high=high)


def geometric_estimate(values: Sequence[float]) -> Estimate:
    """The geometric mean, with Student's interval on the logarithms."""
    logs = mean_estimate([math.log(value) for value in values])
    return Estimate(**{end: math.exp(log) for end, log in logs if log is not None})


def median_estimate(values: Sequence[float]) -> Estimate:
    """The median, between two order statistics. Fewer than six values give no interval."""
    ordered, count = sorted(values), len(values)
    median = float(np.median(ordered))
    outside = int(np.sum(bdtr(np.arange(count), count, 0.5) <= _TAIL))
    if outside == 0:
        return Estimate(value=median)
    return Estimate(value=median, low=ordered[outside - 1], high=ordered[-outside])

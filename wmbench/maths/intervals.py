"""Summaries of per-text scores, each with a 95% interval."""

import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np
from numpy.typing import ArrayLike
from pydantic import BaseModel, ConfigDict
from scipy.special import bdtr, ndtr, ndtri, stdtrit

from wmbench.maths.arrays import Floats, Ints
from wmbench.maths.keyed import Key

_TAIL = 0.025
_RESAMPLES = 2000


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


def over_keys(estimate: Estimate, by_key: Sequence[float], ceiling: float = math.inf) -> Estimate:
    """The estimate, widened to include Student's interval over each key's own figure.

    The figures of one key alone say nothing about others, and give no interval.
    """
    keyed = mean_estimate(by_key)
    if keyed.high is None or estimate.low is None or estimate.high is None:
        return Estimate(value=estimate.value)
    half = keyed.high - keyed.value
    low, high = estimate.value - half, estimate.value + half
    if min(by_key) >= 0:
        low = max(low, min(0.0, estimate.low))
    high = min(high, ceiling)
    return Estimate(value=estimate.value, low=min(low, estimate.low), high=max(high, estimate.high))


def _resamples(samples: int, keys: int) -> Iterator[Ints]:
    """The samples of 2,000 draws with replacement: of whole keys, or with one key, of samples."""
    stream, units = Key(b"public").stream("bootstrap"), keys if keys > 1 else samples
    for draws in np.array_split(np.arange(_RESAMPLES), min(_RESAMPLES, 1 + samples // 64)):
        chosen = stream.below(units, draws[:, None], np.arange(units))
        for members in (chosen[..., None] + np.arange(0, samples, units)).reshape(len(draws), -1):
            yield members[members < samples]


def resampled_ends(
    figure: Callable[[Ints], ArrayLike],
    samples: int,
    keys: int = 1,
    *,
    then: Callable[[Floats], Floats] = np.asarray,
) -> tuple[Floats, Floats]:
    """The ends of the 95% bootstrap intervals of figures of some samples, which may be infinite.

    With several keys, the interval over keys is widened to include that over samples. Its tails
    are set as Student's would be, since few keys vary less among themselves than all keys do.
    `then` works on the figures of all resamples at once.
    """
    lows, highs = [], []
    for units in {1, keys}:
        tail = _TAIL
        if units > 1:
            tail = float(ndtr(stdtrit(units - 1, _TAIL) * math.sqrt(units / (units - 1))))
        figures = then(np.array([figure(it) for it in _resamples(samples, units)], float))
        lows.append(np.quantile(figures, tail, axis=0, method="lower"))
        highs.append(np.quantile(figures, 1 - tail, axis=0, method="higher"))
    return np.min(lows, axis=0), np.max(highs, axis=0)

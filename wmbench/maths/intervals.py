"""Summaries of per-text scores, each with a 95% interval."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike
from pydantic import BaseModel, ConfigDict
from scipy.special import bdtr, ndtr, ndtri, stdtrit

from wmbench.maths.arrays import Floats, Ints
from wmbench.maths.keyed import Key

_TAIL = 0.025
RESAMPLES = 2000


class Estimate(BaseModel):
    """A figure with its 95% interval.

    Attributes:
        value: The figure.
        low, high: The ends of the interval. They are None if there are too few texts for one.
    """

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    value: float
    low: float | None = None
    high: float | None = None


class _Positive(Estimate):
    """A geometric mean, or a median of positive values. Its interval is widened on logarithms."""


def rate_estimate(outcomes: Sequence[float]) -> Estimate:
    """Summarise outcomes that are each true or false.

    Args:
        outcomes: Zeros and ones, at least one.

    Returns:
        The share of ones, with Wilson's 95% interval.
    """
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
    """Summarise scores by their mean.

    Args:
        values: The scores, at least one.
        lowest, highest: The range that a score can take, to which the interval is cut.

    Returns:
        The mean, with Student's 95% interval. A single score gives no interval.
    """
    count, mean = len(values), float(np.mean(values))
    if count < 2:
        return Estimate(value=mean)
    half = float(stdtrit(count - 1, 1 - _TAIL) * np.std(values, ddof=1)) / math.sqrt(count)
    return Estimate(value=mean, low=max(lowest, mean - half), high=min(highest, mean + half))


def share_estimate(shares: Sequence[float]) -> Estimate:
    """Summarise scores from 0 to 1 that are nearly always perfect, such as bit accuracy.

    Student's interval has no width when all texts have the same score. So the interval is widened
    for the largest share of texts with a score of 0 or 1 that the sample could have missed.

    Args:
        shares: Each text's score, at least one.

    Returns:
        The mean, with a 95% interval.
    """
    student = mean_estimate(shares, 0, 1)
    mean, missed = student.value, 1 - _TAIL ** (1 / len(shares))
    low, high = mean * (1 - missed), mean + (1 - mean) * missed
    if student.low is not None and student.high is not None:
        low, high = min(low, student.low), max(high, student.high)
    return Estimate(value=mean, low=low, high=high)


def geometric_estimate(values: Sequence[float]) -> Estimate:
    """Summarise ratios, such as perplexities, by their geometric mean.

    Args:
        values: Positive scores, at least one.

    Returns:
        The geometric mean, with Student's 95% interval on the logarithms.
    """
    logs = mean_estimate([math.log(value) for value in values])
    return _exponential(logs)


def _logarithm(estimate: Estimate) -> Estimate:
    return Estimate(**{end: math.log(it) for end, it in estimate if it is not None})


def _exponential(logs: Estimate) -> Estimate:
    # Two keys that differ widely can give an end beyond any float.
    ends = ((end, log) for end, log in logs if log is not None)
    return _Positive(**{end: math.exp(max(-700, min(log, 700))) for end, log in ends})


def median_estimate(values: Sequence[float]) -> Estimate:
    """Summarise scores that have outliers, such as times, by their median.

    Args:
        values: The scores, at least one.

    Returns:
        The median, with a 95% interval between two of the scores. Fewer than six give no interval.
    """
    ordered, count = sorted(values), len(values)
    median = float(np.median(ordered))
    outside = int(np.sum(bdtr(np.arange(count), count, 0.5) <= _TAIL))
    if outside == 0:
        return Estimate(value=median)
    kind = _Positive if ordered[0] > 0 else Estimate
    return kind(value=median, low=ordered[outside - 1], high=ordered[-outside])


def over_keys(estimate: Estimate, by_key: Sequence[float], ceiling: float = math.inf) -> Estimate:
    """The estimate, widened to include Student's interval over each key's own figure.

    Args:
        estimate: The figure of all texts. A geometric mean or a median of positive values is
            widened on logarithms.
        by_key: The same figure for the texts of each key.
        ceiling: The most that the figure can be.

    Returns:
        The estimate with the same value. It has no interval if only one key has a figure.
    """
    if isinstance(estimate, _Positive):
        logs = _widened(_logarithm(estimate), np.log(by_key).tolist(), -math.inf, math.log(ceiling))
        return _exponential(logs).model_copy(update={"value": estimate.value})
    return _widened(estimate, by_key, 0 if min(by_key) >= 0 else -math.inf, ceiling)


def _widened(estimate: Estimate, by_key: Sequence[float], floor: float, ceiling: float) -> Estimate:
    keyed = mean_estimate(by_key)
    if keyed.high is None or estimate.low is None or estimate.high is None:
        return Estimate(value=estimate.value)
    half = keyed.high - keyed.value
    low, high = max(estimate.value - half, floor), min(estimate.value + half, ceiling)
    return Estimate(value=estimate.value, low=min(low, estimate.low), high=max(high, estimate.high))


def no_lower_than(floor: float, estimate: Estimate) -> Estimate:
    """The estimate, with the lower end of its interval raised to `floor` if it lies below."""
    if estimate.low is None or estimate.low >= floor:
        return estimate
    return estimate.model_copy(update={"low": min(floor, estimate.value)})


def _draws(units: int) -> Iterator[Ints]:
    """Yield 2,000 fixed bootstrap resamples of `units` numbers, in parts of [draws, units]."""
    stream = Key(b"public").stream("bootstrap")
    for draws in np.array_split(np.arange(RESAMPLES), min(RESAMPLES, 1 + units // 64)):
        yield stream.below(units, draws[:, None], np.arange(units))


def _resamples(samples: int, keys: int) -> Iterator[Ints]:
    """Yield each resample's sample numbers. With several keys, whole keys are resampled."""
    units = keys if keys > 1 else samples
    for part in _draws(units):
        for chosen in part:
            members = (chosen[:, None] + np.arange(0, samples, units)).ravel()
            yield members[members < samples]


def resampled_sums(values: Floats, keys: int = 1) -> Floats:
    """Sum the values in each bootstrap resample. All calls use the same resamples.

    Args:
        values: [..., samples].
        keys: If above 1, whole keys are drawn, and sample i has key i mod `keys`.

    Returns:
        [resamples, ...].
    """
    units = keys if keys > 1 else values.shape[-1]
    by_unit = np.zeros((units, *values.shape[:-1]))
    np.add.at(by_unit, np.arange(values.shape[-1]) % units, np.moveaxis(values, -1, 0))
    sums = []
    for part in _draws(units):
        places = part + units * np.arange(len(part))[:, None]
        counts = np.bincount(places.ravel(), minlength=part.size).reshape(part.shape)
        sums.append(np.tensordot(counts.astype(float), by_unit, 1))
    return np.concatenate(sums)


def ends_of(resampled: Mapping[int, Floats]) -> tuple[Floats, Floats]:
    """The ends of 95% bootstrap intervals that are wide enough for every way of resampling.

    A few keys vary less among themselves than all keys do. So the quantiles for resampled keys are
    moved outwards, as in Student's interval.

    Args:
        resampled: The resampled figures [resamples, ...] for each way of resampling. The dict's key
            is the number of keys that were resampled, or 1 if samples were.

    Returns:
        The low and the high ends, each [...].
    """
    lows, highs = [], []
    for keys, figures in resampled.items():
        tail = _TAIL
        if keys > 1:
            tail = float(ndtr(stdtrit(keys - 1, _TAIL) * math.sqrt(keys / (keys - 1))))
        lows.append(np.quantile(figures, tail, axis=0, method="lower"))
        highs.append(np.quantile(figures, 1 - tail, axis=0, method="higher"))
    return np.min(lows, axis=0), np.max(highs, axis=0)


def resampled_ends(
    figure: Callable[[Ints], ArrayLike],
    samples: int,
    keys: int = 1,
    *,
    then: Callable[[Floats], Floats] = np.asarray,
) -> tuple[Floats, Floats]:
    """Compute 95% bootstrap intervals for any figures of a run's samples, such as an AUC.

    Args:
        figure: Takes the sample numbers [count] of one resample, and gives its figures [...], which
            may be infinite.
        samples: The number of samples.
        keys: The number of keys, where sample i has key i mod `keys`. With several, whole keys are
            resampled too, and the interval includes both results.
        then: A last step for the figures of all resamples at once, [resamples, ...].

    Returns:
        The low and the high ends, each [...].
    """
    return ends_of(
        {
            drawn: then(np.array([figure(it) for it in _resamples(samples, drawn)], float))
            for drawn in {1, keys}
        }
    )

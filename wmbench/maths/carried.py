"""Estimating the bits that a scheme carries from its match rates at several message lengths."""

import math
from typing import Literal, NamedTuple

import numpy as np
from scipy.special import expit, logit, stdtrit

from wmbench.maths.arrays import Floats, Ints
from wmbench.maths.intervals import Estimate, resampled_sums
from wmbench.maths.ranks import ahead_of, rank_ranges

Bound = Literal["at_least", "at_most"]
_USUAL_SLOPE = 4.0
_PENALTY = np.array([1 / 2.0**2, 1 / 0.6**2])
"""The precisions of weak priors on ln(length) and ln(slope), so that every fit has an answer."""
_NEAR = 0.4
"""For a level other than 50%, the width in ln(bits) of the weights around the answer."""
_STEPS, _LONGEST_STEP, _RESAMPLES = 30, 0.4, 500


class Carried(Estimate):
    """A message length with its 95% interval. A figure that is only a bound has one end."""

    bound: Bound | None = None
    """Set if the figure lies beyond the lengths tried. `value` is then the nearest of those."""


class Resampled(NamedTuple):
    """A figure with its bootstrap resamples and least standard error, for `rank_by_bits`."""

    figure: Carried
    logs: Floats
    """The logarithm of the figure in each resample: [resamples]."""
    least_error: float


def fit_length(
    lengths: Floats, matches: Floats, texts: Floats, level: float = 0.5
) -> tuple[Floats, Floats]:
    """Fit match = 2^−bits + (1 − 2^−bits)·σ(a − b·ln bits), and find where σ equals `level`.

    Real match rates approach 100% more slowly than σ does. So for a level other than 50%, the fit
    is repeated with most weight on the lengths near the answer.

    Args:
        lengths: [lengths], in bits.
        matches: [..., lengths], how many texts gave back the whole message.
        texts: [..., lengths], how many were read.
        level: Between 0 and 1.

    Returns:
        The logarithm of the length [...], which may lie beyond `lengths`, and its standard error
        [...] if all texts are independent.
    """
    found = _fit(lengths, matches, texts, level)
    for _ in range(0 if level == 0.5 else 2):
        logs = np.log(lengths)
        centre = found[0].clip(logs.min(), logs.max())
        weights = np.exp(-0.5 * ((logs - centre[..., None]) / _NEAR) ** 2)
        weights /= weights.max(-1, keepdims=True)
        found = _fit(lengths, matches * weights, texts * weights, level)
    return found


def bits_carried(
    bits: Ints, matched: Floats, groups: Ints, level: float = 0.5, all_groups: Ints | None = None
) -> Resampled:
    """The message length at which a share `level` of texts is read, not counting lucky guesses.

    Args:
        bits: [texts], the length of each text's message.
        matched: [texts], 1 where the whole message was read and else 0.
        groups: [texts], equal for texts that are related, such as those of one key.
        level: The share of texts. With 0.5, the figure is what the median text carries.
        all_groups: The sorted groups of all schemes of a table, so that they are resampled alike.

    Returns:
        The figure, which is never extrapolated, and its resamples.
    """
    lengths, column = np.unique(bits, return_inverse=True)
    units = np.unique(groups) if all_groups is None else all_groups
    counts = np.zeros((2, len(units), len(lengths)))
    cells = np.searchsorted(units, groups), column
    np.add.at(counts[0], cells, matched)
    np.add.at(counts[1], cells, 1)
    drawn = [resampled_sums(it.T)[:_RESAMPLES] for it in counts]
    sizes = lengths.astype(float)
    log, error = map(float, fit_length(sizes, counts[0].sum(0), counts[1].sum(0), level))
    logs, _ = fit_length(sizes, drawn[0], drawn[1], level)

    shortest, longest = float(sizes[0]), float(sizes[-1])
    count = len(np.unique(groups))
    if not shortest <= math.exp(log) <= longest:
        ends = np.exp(np.quantile(logs, [0.025, 0.975]))
        if math.exp(log) > longest:
            figure = Carried(value=longest, low=min(longest, ends[0]), bound="at_least")
        else:
            figure = Carried(value=shortest, high=max(shortest, ends[1]), bound="at_most")
        # The least possible error, which would hold if all texts had the most informative length.
        error = 2 / _USUAL_SLOPE / math.sqrt(len(bits))
        return Resampled(figure, logs.clip(math.log(shortest), math.log(longest)), error)
    if count < 2:
        return Resampled(Carried(value=math.exp(log)), logs, error)
    spread = max(error, float(logs.std()) * math.sqrt(count / (count - 1)))
    half = min(float(stdtrit(count - 1, 0.975)) * spread, 10.0)
    figure = Carried(value=math.exp(log), low=math.exp(log - half), high=math.exp(log + half))
    return Resampled(figure, logs, error)


def rank_by_bits(schemes: list[Resampled], groups: int) -> list[tuple[int, int]]:
    """Each scheme's best and worst rank, in ranges that hold for all schemes at once.

    Args:
        schemes: Each scheme's figure, all resampled with the same `all_groups`.
        groups: How many independent groups of texts a scheme has.

    Returns:
        Each scheme's best and worst rank, counted from 1. A scheme whose figure is only a lower
        bound may always rank first.
    """
    if not schemes:
        return []
    figures = np.log([it.figure.value for it in schemes])
    errors = np.array([it.least_error for it in schemes])
    ahead = ahead_of(figures, np.column_stack([it.logs for it in schemes]), groups, errors)
    ahead[:, [it.figure.bound == "at_least" for it in schemes]] = False
    ahead[[it.figure.bound == "at_most" for it in schemes]] = False
    best, worst = rank_ranges(ahead)
    return list(zip(best.tolist(), worst.tolist(), strict=True))


def _fit(lengths: Floats, matches: Floats, texts: Floats, level: float) -> tuple[Floats, Floats]:
    """Fisher scoring on (ln of the length at `level`, ln b), for all leading axes at once."""
    logs, lucky, odds = np.log(lengths), 2.0**-lengths, float(logit(level))
    centre = (texts * logs).sum(-1) / texts.sum(-1).clip(1e-9)
    usual = np.full_like(centre, math.log(_USUAL_SLOPE))
    place, steepness = centre, usual
    for _ in range(_STEPS):
        slope = np.exp(steepness)[..., None]
        lead = slope * (place[..., None] - logs)
        share = expit(odds + lead).clip(1e-12, 1 - 1e-12)
        rate = lucky + (1 - lucky) * share
        pull = (matches - texts * rate) * share / rate
        weight = texts * (1 - rate) * share**2 / rate
        first = (pull * slope).sum(-1) - _PENALTY[0] * (place - centre)
        second = (pull * lead).sum(-1) - _PENALTY[1] * (steepness - usual)
        a = (weight * slope**2).sum(-1) + _PENALTY[0]
        b = (weight * slope * lead).sum(-1)
        c = (weight * lead**2).sum(-1) + _PENALTY[1]
        moves = np.array([c * first - b * second, a * second - b * first]) / (a * c - b * b)
        # Short, damped steps, since the expected curvature misleads where the model fits badly.
        moves *= 0.7 * _LONGEST_STEP / np.abs(moves).max(0).clip(_LONGEST_STEP)
        place, steepness = place + moves[0], steepness + moves[1]
    return np.asarray(place), np.asarray(np.sqrt(c / (a * c - b * b)))

"""Tail probabilities that stay valid when the best of many messages was picked."""

import math
import sys
from collections.abc import Iterable

import numpy as np
from scipy.special import betainc, gammaln, logsumexp

from wmbench.maths.arrays import Floats


def union_p_value(log_tail: float, bits: float = 0) -> float:
    """Turn one message's tail probability into a p-value for the best of 2^bits messages.

    Args:
        log_tail: The natural logarithm of the chance that a fixed message scores this high.
        bits: The base-2 logarithm of the number of messages that were tried.

    Returns:
        min(1, 2^bits · tail). It is never 0.
    """
    return max(math.exp(min(0.0, log_tail + bits * math.log(2))), sys.float_info.min)


def log_binomial_tail(successes: int, trials: int, chance: float) -> float:
    """ln Pr[Binomial(trials, chance) ≥ successes], exact far below the smallest float."""
    if successes <= 0 or (chance >= 1 and successes <= trials):
        return 0.0
    if successes > trials or chance <= 0:
        return -math.inf
    # The closed form is ten times faster than the sum, and as exact until it nears underflow.
    if (tail := betainc(successes, trials - successes + 1, chance)) > 1e-200:
        return math.log(tail)
    counts = np.arange(successes, trials + 1)
    ways = gammaln(trials + 1) - gammaln(counts + 1) - gammaln(trials - counts + 1)
    terms = ways + counts * math.log(chance) + (trials - counts) * math.log1p(-chance)
    largest = float(terms.max())
    return min(0.0, largest + math.log(np.exp(terms - largest).sum()))


def binomial_p_value(greens: int, trials: int, chance: float = 0.5, bits: float = 0) -> float:
    """Compute the p-value of a count of green tokens.

    It is valid for any decoder if the trials are distinct pairs, each green by its own coin.

    Args:
        greens: How many of the trials are green under the decoded message.
        trials: How many tokens were scored.
        chance: The chance that a token is green without a watermark.
        bits: The base-2 logarithm of the number of messages among which the decoder chose.

    Returns:
        min(1, 2^bits · Pr[Binomial(trials, chance) ≥ greens]).
    """
    return union_p_value(log_binomial_tail(greens, trials, chance), bits)


def gamma_p_value(total: float, trials: int, bits: float = 0) -> float:
    """Compute the p-value of a sum of scores that are exponential, with mean 1, without a mark.

    Args:
        total: The sum of the scores under the decoded message.
        trials: How many independent scores were summed.
        bits: The base-2 logarithm of the number of messages among which the decoder chose.

    Returns:
        min(1, 2^bits · Pr[Gamma(trials, 1) ≥ total]).
    """
    if trials == 0 or total <= 0:
        return 1.0
    # Fewer than `trials` Poisson arrivals by the time `total`.
    counts = np.arange(trials)
    log_tail = logsumexp(counts * math.log(total) - gammaln(counts + 1)) - total
    return union_p_value(float(log_tail), bits)


def convolved_p_value(distributions: Iterable[Floats], total: int) -> float:
    """Compute the p-value of a sum of independent counts, each with its own distribution.

    Args:
        distributions: One array for each count, whose entry k is Pr[count = k] without a watermark.
        total: The sum that was seen.

    Returns:
        Pr[sum ≥ total]. It is never 0.
    """
    summed, least = np.ones(1), 0
    for distribution in distributions:
        support = np.flatnonzero(distribution)
        summed = np.convolve(summed, distribution[support[0] : support[-1] + 1])
        # Dropping the probabilities that underflowed to 0 keeps long texts cheap.
        alive = np.flatnonzero(summed)
        summed = summed[alive[0] : alive[-1] + 1]
        least += int(support[0] + alive[0])
    if total <= least:
        return 1.0
    return min(1.0, max(float(summed[total - least :].sum()), sys.float_info.min))

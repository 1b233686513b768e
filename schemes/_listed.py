"""Choosing among given messages, for the schemes whose evidence is a count of fair trials."""

import math
from collections.abc import Callable

import numpy as np

import wmbench
from wmbench import Bytes, Extraction, Ints

_MESSAGES_AT_ONCE = 1 << 12


def best_listed(
    digits: Bytes, successes: Callable[[Bytes], Ints], trials: int, chance: float = 0.5
) -> Extraction:
    """The first of the messages [messages, bits] with the most successes.

    Without the key, each message's successes must be Binomial(`trials`, `chance`).
    """
    starts = range(0, len(digits), _MESSAGES_AT_ONCE)
    counts = np.concatenate([successes(digits[at : at + _MESSAGES_AT_ONCE]) for at in starts])
    best = int(counts.argmax())
    p_value = wmbench.binomial_p_value(int(counts[best]), trials, chance, math.log2(len(digits)))
    return Extraction(wmbench.from_digits(digits[best]), p_value)


def symbols_of(digits: Bytes, count: int, width: int) -> Ints:
    """Messages [messages, bits] as `count` symbols of `width` bits, with leading zeros."""
    padded = np.zeros((count * width, len(digits)), np.uint8)
    padded[-digits.shape[1] :] = digits.T
    symbols = np.zeros((count, len(digits)), np.int64)
    for place in range(width):
        symbols = 2 * symbols + padded[place::width]
    return symbols.T


def total_votes(votes: Ints, symbols: Ints | Bytes) -> Ints:
    """Σ over p of votes[p, symbols[p]], for each row of symbols [messages, positions]."""
    positions, values = votes.shape
    return np.asarray(votes.take(symbols + values * np.arange(positions)).sum(1))

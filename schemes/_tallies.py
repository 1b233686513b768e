"""Splitting messages into symbols, and summing the votes for those symbols."""

import numpy as np

from wmbench import Bytes, Floats, Ints

_MESSAGES_AT_ONCE = 1 << 12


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


def best_by_table(scores: Floats, digits: Bytes, width: int) -> tuple[int, float]:
    """The row of digits with the largest sum of scores [positions, 2^width], and that sum."""
    totals = np.zeros(len(digits))
    for start in range(0, len(digits), _MESSAGES_AT_ONCE):
        some = slice(start, start + _MESSAGES_AT_ONCE)
        totals[some] = np.take_along_axis(
            scores.T, symbols_of(digits[some], len(scores), width), 0
        ).sum(1)
    return int(totals.argmax()), float(totals.max())

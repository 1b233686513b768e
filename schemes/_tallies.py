"""Messages as symbols, and the votes that a tally gives them."""

import numpy as np

from wmbench import Bytes, Ints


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

"""Choosing the best message: among some that are given, or among all."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from wmbench.interfaces.extraction import Extraction
from wmbench.maths.arrays import Bytes, Ints
from wmbench.maths.messages import from_digits
from wmbench.maths.pvalues import binomial_p_value

_MESSAGES_AT_ONCE = 1 << 12


def best_listed(
    digits: Bytes, successes: Callable[[Bytes], Ints], trials: int, chance: float = 0.5
) -> Extraction:
    """Pick the listed message with the most successes. This helps to write `Scheme.read_among`.

    Args:
        digits: The messages, as binary digits [messages, bits].
        successes: Takes some rows of `digits`, and gives each one's count [rows]. Without the key,
            each count must be Binomial(`trials`, `chance`).
        trials: How many tokens were scored.
        chance: The chance that a token is a success without a watermark.

    Returns:
        The first message with the most successes, and a p-value that is corrected for the number of
        messages.
    """
    starts = range(0, len(digits), _MESSAGES_AT_ONCE)
    counts = np.concatenate([successes(digits[at : at + _MESSAGES_AT_ONCE]) for at in starts])
    best = int(counts.argmax())
    p_value = binomial_p_value(int(counts[best]), trials, chance, math.log2(len(digits)))
    return Extraction(from_digits(digits[best]), p_value)


def search_messages(bits: int, scores: Callable[[range], ArrayLike], at_once: int = 1 << 16) -> int:
    """Try every message, a part at a time so that memory stays small.

    Args:
        bits: The length of a message.
        scores: Takes a range of messages, and gives each one's score [messages].
        at_once: The most messages in one call of `scores`.

    Returns:
        The first message with the highest score.
    """
    best, highest = 0, -math.inf
    for first in range(0, 1 << bits, at_once):
        found = np.asarray(scores(range(first, min(first + at_once, 1 << bits))))
        if found.max() > highest:
            best, highest = first + int(found.argmax()), found.max()
    return best

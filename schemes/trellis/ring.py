"""A message as a ring of overlapping windows, and the evidence for each value of each window."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from wmbench import Bytes, Floats, Ints, param, to_digits

Scores = NDArray[np.float32]
"""A score for each position and value, [bits, 2^window]. Integers, so that sums are exact."""

WINDOW = param(
    14, "Bits in a window; one more is stronger, and doubles the time to extract", ge=1, le=16
)
_CHUNK_CELLS = 1 << 18


@dataclass(frozen=True)
class Ring:
    """`bits` positions. Each holds the `window` bits that end there, wrapping around."""

    bits: int
    window: int

    def values(self, messages: Iterable[int]) -> Ints:
        """The value at each position: [messages, bits]."""
        return self.values_of_digits(to_digits(messages, self.bits))

    def values_of_digits(self, digits: Ints) -> Ints:
        """W[p] = Σ_{j < window} m[(p − j) mod bits]·2^j, for each row m of digits [rows, bits]."""
        unrolled = digits[:, np.arange(1 - self.window, self.bits)].astype(np.uint16)
        values = np.zeros(digits.shape, np.uint16)
        for start in range(self.window):
            values = 2 * values + unrolled[:, start : start + self.bits]
        return values.astype(np.int64)

    def totals(self, scores: Scores, digits: Ints | Bytes) -> Floats:
        """Sum the scores of each message, which is a row of digits [rows, bits]."""
        # A position at a time, so that a million messages need no table of all their values.
        columns = np.ascontiguousarray(digits.T, np.uint8)
        values, totals = np.zeros(len(digits), np.int64), np.zeros(len(digits))
        for position in range(1 - self.window, self.bits):
            values <<= 1
            values |= columns[position]
            values &= (1 << self.window) - 1
            if position >= 0:
                totals += scores[position].take(values)
        return totals

    def total(self, scores: Scores, message: int) -> int:
        return int(scores[np.arange(self.bits), self.values([message])[0]].sum(dtype=np.float64))

    def tally(self, positions: Ints, evidence: Callable[[slice], Iterable[Any]]) -> Scores:
        """Add each token's evidence to its position.

        `evidence` gives [tokens, 2^window] for a few tokens at a time, which bounds the memory.
        """
        scores = np.zeros((self.bits, 1 << self.window), np.float32)
        size = _CHUNK_CELLS >> self.window
        for start in range(0, len(positions), size):
            chunk = slice(start, start + size)
            for position, row in zip(positions[chunk].tolist(), evidence(chunk), strict=True):
                scores[position] += row
        return scores

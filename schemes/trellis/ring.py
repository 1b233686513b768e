"""A message as a ring of overlapping windows, and the evidence for each value of each window."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from wmbench import Ints, param, to_digits

Scores = NDArray[np.float32]
"""[bits, 2^window]. Whole numbers, so that every machine adds them up alike."""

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

    def tally(self, positions: Ints, evidence: Callable[[slice], NDArray[Any]]) -> Scores:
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

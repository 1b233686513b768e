"""Messages to Reed-Solomon codewords, and back."""

import operator
from functools import cached_property

import numpy as np

from wmbench import Bytes, Ints, from_digits, to_digits

from .._reed_solomon import ReedSolomon
from .shape import Shape

_IMPOSSIBLE = -(1 << 40)


class Code:
    """A systematic code for messages of `bits` bits, padded with leading zeros to k·m."""

    def __init__(self, shape: Shape, bits: int) -> None:
        self.shape, self.bits = shape, bits
        n, k, m = shape
        free_bits = [min(m, max(0, bits - m * later)) for later in reversed(range(k))]
        self.choices: Ints = 1 << np.array(free_bits + [m] * (n - k), np.int64)
        """How many values each symbol can take [n].

        Leading symbols have fewer if they hold padding.
        """
        self._possible = np.arange(1 << m) < self.choices[:, None]
        if n > k:
            self._codec = ReedSolomon(n - k, m)

    def encode(self, message: int) -> list[int]:
        """The codeword [n]."""
        _, k, m = self.shape
        return self._extend(to_digits([message], k, 1 << m)[0].tolist())

    def encode_many(self, symbols: Ints) -> Ints | Bytes:
        """The codewords [messages, n] of messages that are written in symbols [messages, k]."""
        if self.shape.n == self.shape.k:
            return symbols
        words = np.zeros((len(symbols), self.shape.n), np.uint8)
        for column, row in zip(symbols.T[::-1], self._generator, strict=True):
            words ^= self.products[:, row].take(column, axis=0)
        return words

    def message_of(self, codeword: list[int]) -> int:
        _, k, m = self.shape
        return from_digits(codeword[:k], 1 << m)

    def correct(self, word: list[int]) -> list[int]:
        """Get the codeword within t symbols of `word` [n].

        Failing that, encode its first k symbols.
        """
        uncorrected = self._extend(word[: self.shape.k])
        # Then at most t parity symbols are wrong, and the decoder would find the same.
        if sum(map(operator.ne, word, uncorrected)) <= self.shape.correctable:
            return uncorrected
        if (corrected := self._codec.correct(word)) is None:
            return uncorrected
        return uncorrected if self.message_of(corrected) >> self.bits else corrected

    def without_padding(self, counts: Ints) -> Ints:
        """Mask the counts [n, 2^m] of values that would set a padding bit, so they cannot win."""
        if self.shape.k * self.shape.m == self.bits:
            return counts
        return np.where(self._possible, counts, _IMPOSSIBLE)

    def _extend(self, symbols: list[int]) -> list[int]:
        if self.shape.n == self.shape.k:
            return symbols
        return self._codec.encode(symbols)

    @cached_property
    def products(self) -> Bytes:
        """The field's multiplication table [2^m, 2^m]."""
        return self._codec.products()

    @cached_property
    def _generator(self) -> Bytes:
        _, k, m = self.shape
        return np.array([self.encode(1 << m * place) for place in range(k)], np.uint8)

    def basis(self, places: Ints) -> Bytes:
        """Codewords [k, n], of which the i-th is 1 at `places[i]` and 0 at the other places.

        Any k symbols of a Reed-Solomon codeword fix the rest, so elimination always finds a pivot.
        """
        rows = self._generator.copy()
        for row, place in enumerate(places):
            found = row + int(np.flatnonzero(rows[row:, place])[0])
            rows[[row, found]] = rows[[found, row]]
            inverse = np.argmax(self.products[rows[row, place]] == 1)
            pivot = self.products[inverse, rows[row]]
            rows ^= self.products[rows[:, place, None], pivot]
            rows[row] = pivot
        return rows

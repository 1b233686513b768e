"""Messages to Reed-Solomon codewords, and back."""

import importlib.util
import operator
import threading
from functools import cache, cached_property
from typing import Any

import numpy as np

from wmbench import Bytes, Ints, from_digits, to_digits

from .shape import Shape

# The smallest primitive polynomial of each degree. Marked texts depend on them.
POLYNOMIALS = {2: 0x7, 3: 0xB, 4: 0x13, 5: 0x25, 6: 0x43, 7: 0x83, 8: 0x11D}
# reedsolo swaps each codec's tables into module globals for the length of a call.
_REEDSOLO = threading.Lock()
_IMPOSSIBLE = -(1 << 40)


@cache
def _reedsolo() -> Any:
    """A copy of the module for us alone. Codecs of wider symbols leave globals that break ours."""
    spec = importlib.util.find_spec("reedsolo")
    if spec is None or spec.loader is None:
        raise ModuleNotFoundError("No module named 'reedsolo'")
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


class Code:
    """A systematic code for messages of `bits` bits, padded with leading zeros to k·m."""

    def __init__(self, shape: Shape, bits: int) -> None:
        self.shape, self.bits = shape, bits
        n, k, m = shape
        free_bits = [min(m, max(0, bits - m * later)) for later in reversed(range(k))]
        self.choices: Ints = 1 << np.array(free_bits + [m] * (n - k), np.int64)
        """How many values each symbol can take [n]. Padding leaves the first ones fewer."""
        self._possible = np.arange(1 << m) < self.choices[:, None]
        if n > k:
            with _REEDSOLO:
                self._codec = _reedsolo().RSCodec(n - k, (1 << m) - 1, prim=POLYNOMIALS[m], c_exp=m)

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
        """The codeword within t symbols of a word [n], or else the one of its first k symbols."""
        uncorrected = self._extend(word[: self.shape.k])
        # Then at most t parity symbols are wrong, and the decoder would find the same.
        if sum(map(operator.ne, word, uncorrected)) <= self.shape.correctable:
            return uncorrected
        try:
            with _REEDSOLO:
                corrected = list(self._codec.decode(bytearray(word))[1])
        except _reedsolo().ReedSolomonError:
            return uncorrected
        return uncorrected if self.message_of(corrected) >> self.bits else corrected

    def without_padding(self, counts: Ints) -> Ints:
        """Counts [n, 2^m] in which no value that sets a padding bit can win."""
        if self.shape.k * self.shape.m == self.bits:
            return counts
        return np.where(self._possible, counts, _IMPOSSIBLE)

    def _extend(self, symbols: list[int]) -> list[int]:
        if self.shape.n == self.shape.k:
            return symbols
        with _REEDSOLO:
            return list(self._codec.encode(bytearray(symbols)))

    @cached_property
    def products(self) -> Bytes:
        """The field's multiplication table [2^m, 2^m]."""
        logs = np.array(self._codec.gf_log, np.int64)
        table: Bytes = np.array(self._codec.gf_exp, np.uint8)[logs[:, None] + logs]
        table[0] = table[:, 0] = 0
        return table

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

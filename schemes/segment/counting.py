"""The table COUNT[segment][value] of a text's green pairs."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from wmbench import Bools, Ints, Stream

from .shape import Shape

# Cipher blocks at a time. So few stay in the CPU's cache, however long the text.
_BLOCKS = 1 << 14
_BIT_MASKS = (1 << np.arange(128) % 8).astype(np.uint8)


class Counts(NamedTuple):
    """What a text's adjacent pairs say about each of the n segments."""

    pairs: Ints
    """Distinct pairs [n]."""
    distinct: Ints
    """Distinct pairs that are green under each value [n, 2^m]."""
    repeated: Ints
    """Like `distinct`, but with each pair counted as often as it occurs."""

    def greens(self, codeword: Sequence[int]) -> list[int]:
        """Distinct pairs that are green under a codeword [n]."""
        return [self.distinct.item(place) for place in enumerate(codeword)]


class PairCounter:
    """`Stream.coin(token, previous, value)` for every pair and value, added up by segment.

    On a short text each NumPy call costs about as much as the cipher, so the tables are made once.
    """

    def __init__(self, green: Stream, segment_of: Callable[[Ints], Ints], shape: Shape) -> None:
        self._green, self._segment_of, self._n = green, segment_of, shape.n
        self._at_once = _BLOCKS >> shape.m
        values = np.arange(1 << shape.m, dtype=np.uint64)
        self._values = np.tile(np.stack([np.zeros_like(values), values], axis=1), self._at_once)
        self._block_starts = 16 * np.arange(self._at_once)
        # Maps a pair to the counts that it adds to. Row p is for a repeated pair in segment p,
        # which adds to `repeated`. Row n + p is for a first occurrence, which adds to both counts.
        self._votes = np.kron([[0, 1], [1, 1]], np.eye(shape.n)).astype(np.float32)

    def __call__(self, tokens: Ints) -> Counts:
        n = self._n
        pairs = tokens[:-1] << 32 | tokens[1:]
        pairs.sort()
        kinds = self._segment_of(pairs >> 32) + n
        kinds[1:][pairs[1:] == pairs[:-1]] -= n
        counts = np.zeros((2 * n, len(self._values)), np.int64)
        for start in range(0, len(pairs), self._at_once):
            part = slice(start, start + self._at_once)
            # Floats multiply far faster than integers, and are exact at this size.
            coins = self._coins(pairs[part]).astype(np.float32)
            counts += (coins @ self._votes.take(kinds[part], axis=0)).T.astype(np.int64)
        return Counts(np.bincount(kinds, minlength=2 * n)[n:], counts[:n], counts[n:])

    def _coins(self, pairs: Ints) -> Bools:
        """Whether each pair is green under each value: [2^m, pairs]."""
        values, count = len(self._values), len(pairs)
        heads = np.empty(2 * count, np.int64)
        heads[0::2] = pairs >> 32
        # The block's index, token div 128, goes above the value's 32 bits.
        heads[1::2] = (pairs & 0xFFFFFF80) << 25
        counters = self._values[:, : 2 * count] | heads.view(np.uint64)
        blocks = self._green.encrypt(counters.reshape(values, count, 2)).reshape(values, -1)
        places = pairs & 127
        chosen = blocks.take(self._block_starts[:count] + (places >> 3), axis=1, mode="clip")
        return np.asarray(chosen & _BIT_MASKS.take(places) != 0)

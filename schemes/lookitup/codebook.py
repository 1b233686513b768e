"""A random linear code, and the nearest of its words by Hamming and by Levenshtein distance."""

import math
from functools import cached_property, lru_cache

import numpy as np
from scipy.special import gammaln, logsumexp

import wmbench
from wmbench import Bytes, Floats

MOST_BITS = 24
_TABLE_BITS = 16


class Codebook:
    """The words m·G mod 2. `offset` is what the scheme adds to each of them."""

    def __init__(self, generator: Bytes, offset: Bytes) -> None:
        self._generator, self._offset, self._bits = generator, offset, len(generator)
        if self._bits > MOST_BITS:
            raise wmbench.Unfit(
                f"its codebook holds at most {MOST_BITS} bits; set lookitup:code=bch"
            )

    def encode(self, message: int) -> Bytes:
        return np.asarray(
            wmbench.to_digits([message], self._bits)[0] @ self._generator % 2, np.uint8
        )

    def decode(self, word: Bytes) -> int:
        """Find the message whose codeword's start is nearest to `word`, by a Hadamard transform."""
        columns = (1 << np.arange(self._bits)[::-1]) @ self._generator[:, : len(word)]
        agreement = np.zeros(1 << self._bits, np.int32)
        np.add.at(agreement, columns, 1 - 2 * word.astype(np.int32))
        for _ in range(self._bits):
            even, odd = agreement.reshape(-1, 2).T
            agreement = np.concatenate([even + odd, even - odd])
        return int(agreement.argmax())

    def nearest_by_edits(self, word: Bytes) -> tuple[int, int]:
        """Find the message whose codeword plus offset is fewest edits away, and that number."""
        from rapidfuzz.distance import Levenshtein
        from rapidfuzz.process import cdist

        def scores(messages: range) -> Floats:
            words = (
                self._strings
                if not messages.start
                else _as_strings(self._table ^ self.encode(messages.start))
            )
            edits = cdist([word.tobytes()], words, scorer=Levenshtein.distance)[0]
            return -np.asarray(edits, np.float64)

        best = wmbench.search_messages(self._bits, scores, 1 << _TABLE_BITS)
        nearest = (self.encode(best) ^ self._offset).tobytes()
        return best, Levenshtein.distance(word.tobytes(), nearest)

    @property
    def _table(self) -> Bytes:
        """The words of the lowest messages, with the offset."""
        table = self._offset[None]
        for row in self._generator[::-1][:_TABLE_BITS]:
            table = np.concatenate([table, table ^ row])
        return table

    @cached_property
    def _strings(self) -> list[bytes]:
        return _as_strings(self._table)


def _as_strings(words: Bytes) -> list[bytes]:
    return list(words.view(f"V{words.shape[1]}").ravel().tolist())


@lru_cache(maxsize=1024)
def levenshtein_p_value(edits: int, read: int, size: int, bits: int) -> float:
    """A bound on the chance that one of 2^bits uniform words of `size` bits is this near.

    a deletions, s substitutions and i = size − read + a insertions reach at most
    C(read, a)·C(read − a, s)·Σ_{j ≤ i} C(size, j) words.
    """
    if not read:
        return 1.0
    inserted = np.logaddexp.accumulate(_log_ways(size, np.arange(size + 1)))
    terms = []
    for a in range(min(read, (edits - size + read) // 2) + 1):
        s = np.arange(min(edits - size + read - 2 * a, read - a) + 1)
        ways = _log_ways(read, a) + logsumexp(_log_ways(read - a, s))
        terms.append(ways + inserted[size - read + a])
    return wmbench.union_p_value(float(logsumexp(terms)) - size * math.log(2), bits)


def _log_ways(total: int, chosen: wmbench.Ints | int) -> Floats:
    return np.asarray(gammaln(total + 1) - gammaln(chosen + 1) - gammaln(total - chosen + 1))

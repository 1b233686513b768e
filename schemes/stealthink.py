"""StealthInk: Jiang, Wu, Kordi Boroujeny, Mark and Zeng, ICML 2025, arXiv 2506.05502."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

import wmbench
from wmbench import Bools, Bytes, Contexts, Extraction, Floats, Ints, Pairs, param

from . import _papers
from ._tallies import symbols_of, total_votes


def mirror_mass(p: Floats, red: Ints) -> Floats:
    """Move the red slice's mass, [α, β] on the cumulative scale, to [1 − β, 1 − α].

    `p` [rows, K] is in permuted order. `red` [rows, 2] holds the slice's first rank and the one
    after its last.
    """
    edges = np.pad(p.cumsum(1), ((0, 0), (1, 0)))
    alpha, beta = np.hsplit(np.take_along_axis(edges, red, 1), 2)
    total = edges[:, -1:]
    removed = np.diff(edges.clip(alpha, beta))
    added = np.diff(edges.clip(total - beta, total - alpha))
    return np.asarray((np.diff(edges) - removed + added).clip(min=0) * (p > 0))


class StealthInk(wmbench.NewContextScheme):
    """Empties the slice of a shuffled vocabulary that a symbol names (Jiang et al.)."""

    name = "stealthink"
    cites = _papers.STEALTHINK
    version = 1
    unbiased = True

    symbol_bits: int = param(1, "Bits in a symbol; only 1 is exactly unbiased", ge=1, le=8)
    context: int = param(3, "Previous tokens that seed the order and position", ge=1, le=32)
    worth_trying = {"symbol_bits": [1, 2], "context": [3, 4]}

    def validate(self) -> None:
        # Reversing the order swaps two slices, which evens out only if there are no others.
        self.unbiased = self.symbol_bits == 1

    def prepare(self) -> None:
        self._symbols, spare = divmod(self.bits, self.symbol_bits)
        self._radix = 1 << self.symbol_bits
        if spare:
            raise wmbench.Unfit(
                f"{self.bits} bits do not split into symbols of {self.symbol_bits}; "
                "set symbol_bits to a divisor"
            )

    def encode(self, messages: Sequence[int]) -> Ints:
        return wmbench.to_digits(messages, self._symbols, self._radix)

    def embed(self, symbols: Ints, contexts: Contexts, candidates: Ints, p: Floats) -> Floats:
        symbol = np.take_along_axis(symbols, self._positions(contexts)[:, None], 1)
        places = self._places(contexts[:, None], candidates)
        slices = self._slices(places)
        red = np.stack([(slices < symbol).sum(1), (slices <= symbol).sum(1)], axis=1)
        order, marked = places.argsort(1), np.empty_like(p)
        np.put_along_axis(marked, order, mirror_mass(np.take_along_axis(p, order, 1), red), 1)
        return marked

    def read(self, tokens: Ints) -> Extraction:
        hits = self._hits(tokens)
        return Extraction(
            wmbench.from_digits(hits.argmin(1), self._radix), wmbench.lopsided_p_value(hits)
        )

    def read_among(self, tokens: Ints, digits: Bytes) -> Extraction:
        hits = self._hits(tokens)
        scored = int(hits.sum())

        def misses(some: Bytes) -> Ints:
            return scored - total_votes(hits, symbols_of(some, self._symbols, self.symbol_bits))

        return wmbench.best_listed(digits, misses, scored, 1 - 1 / self._radix)

    def _hits(self, tokens: Ints) -> Ints:
        """How many tokens fell in each slice at each position: [symbols, radix]."""
        hits = np.zeros((self._symbols, self._radix), np.int64)
        for scored in self.scored(tokens).pieces():
            slices = self._slices(self._places(scored.contexts, scored.tokens))
            np.add.at(hits, (self._positions(scored.contexts), slices), 1)
        return hits

    def agrees(self, symbols: Ints, scored: Pairs) -> Bools:
        slices = self._slices(self._places(scored.contexts, scored.tokens))
        return np.asarray(slices != symbols[self._positions(scored.contexts)])

    def _positions(self, contexts: Contexts) -> Ints:
        return self.key.stream("stealthink/position").below(self._symbols, contexts)

    def _places(self, contexts: Contexts, tokens: Ints) -> NDArray[np.uint64]:
        """Get keyed sort keys, which define a uniform permutation without drawing all of it."""
        return self.key.stream("stealthink/order").word(contexts, tokens)

    def _slices(self, places: NDArray[np.uint64]) -> Ints:
        return (places >> np.uint64(64 - self.symbol_bits)).astype(np.int64)


@wmbench.hookimpl
def register_schemes(register: wmbench.Register) -> None:
    register(StealthInk)

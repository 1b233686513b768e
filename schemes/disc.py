"""DISC: Kordi Boroujeny, Jiang, Zeng and Mark, arXiv 2402.16578.

A token is chosen a bit at a time, by keyed uniforms y. The symbol M shifts them cyclically by Δ =
M/2^m.
"""

import math
from collections.abc import Sequence

import numpy as np

import wmbench
from wmbench import Bools, Bytes, Contexts, Extraction, Floats, Ints, Pairs, param

from . import _papers
from ._binary_walk import code_bits, code_width, walk
from ._scheduler import ScheduledScheme
from ._scores import gamma_score
from ._tallies import best_by_table

_MOST_SYMBOL_BITS, _MOST_LISTED_BITS = 20, 8
_SCORES_AT_ONCE = 1 << 18


def symbol_scores(y: Floats, bits: Bools, shifts: Floats) -> Floats:
    """For each Δ, the sum of −ln((y − Δ) mod 1) over the ones and −ln((Δ − y) mod 1) over zeros."""
    turned = (y.ravel() - shifts[:, None]) * np.where(bits.ravel(), 1, -1)
    return np.asarray(-np.log(turned + (turned < 0)).sum(1))


class Disc(ScheduledScheme):
    """Kordi Boroujeny et al.: a symbol shifts the keyed numbers that choose a token's bits."""

    name = "disc"
    cites = _papers.DISC
    version = 1
    unbiased = True
    symbol_bits: int = param(
        3, "Bits in a symbol; the paper has the whole message in one", ge=1, le=256
    )
    context: int = param(4, "Previous tokens that key each draw", ge=1, le=32)
    worth_trying = {"symbol_bits": [1, 2, 3, 4]}

    def prepare(self) -> None:
        if self.symbol_bits > _MOST_SYMBOL_BITS:
            raise wmbench.Unfit(
                f"it tries every value of a symbol; lower disc:symbol_bits to {_MOST_SYMBOL_BITS}"
            )
        self._width, self._radix = code_width(self.bench.tokenizer.size), 1 << self.symbol_bits

    def encode(self, messages: Sequence[int]) -> Ints:
        return wmbench.to_digits(messages, self.symbol_count, self._radix)

    def embed(self, symbols: Ints, contexts: Contexts, candidates: Ints, p: Floats) -> Floats:
        turned = (self._uniforms(contexts) - symbols / self._radix) % 1
        return walk(p, candidates, self._width, lambda place, share: turned[:, place] < share)

    def read(self, tokens: Ints) -> Extraction:
        scored = self.scored(tokens)
        positions = self.positions(scored)
        symbols, surprise = np.zeros(self.symbol_count, np.int64), 0.0
        seen = np.unique(positions).tolist()
        for position in seen:
            y, bits = self._evidence(scored, positions == position)
            # Zeros pad the front of the first symbol.
            free = self.symbol_bits - (0 if position else -self.bits % self.symbol_bits)
            symbols[position], total = self._best_symbol(y, bits, free)
            surprise -= math.log(wmbench.gamma_p_value(total, y.size, self.symbol_bits))
        # Positions share no draws, so their p-values combine as Fisher's do.
        return Extraction(
            wmbench.from_digits(symbols, self._radix),
            wmbench.gamma_p_value(surprise, len(seen)),
            score=gamma_score(surprise, len(seen)),
        )

    def read_among(self, tokens: Ints, digits: Bytes) -> Extraction | None:
        if self.symbol_bits > _MOST_LISTED_BITS:
            return None
        scored, shifts = self.scored(tokens), np.arange(self._radix) / self._radix
        positions, table = self.positions(scored), np.zeros((self.symbol_count, self._radix))
        for position, row in enumerate(table):
            row += symbol_scores(*self._evidence(scored, positions == position), shifts)
        best, total = best_by_table(table, digits, self.symbol_bits)
        p_value = wmbench.gamma_p_value(total, len(positions) * self._width, math.log2(len(digits)))
        return Extraction(wmbench.from_digits(digits[best]), p_value)

    def _evidence(self, scored: Pairs, own: Bools) -> tuple[Floats, Bools]:
        """The uniforms and the bits of some tokens."""
        return self._uniforms(scored.contexts[own]), code_bits(scored.tokens[own], self._width)

    def _best_symbol(self, y: Floats, bits: Bools, free: int) -> tuple[int, float]:
        def scores(symbols: range) -> Floats:
            return symbol_scores(y, bits, np.array(symbols) / self._radix)

        best = wmbench.search_messages(free, scores, max(1, _SCORES_AT_ONCE // y.size))
        return best, float(scores(range(best, best + 1))[0])

    def _uniforms(self, contexts: Contexts) -> Floats:
        return self.key.stream("disc/y").uniform(contexts[:, None], np.arange(self._width))


@wmbench.hookimpl
def register_schemes(register: wmbench.Register) -> None:
    register(Disc)

"""MirrorMark: Jiang, Kordi Boroujeny, Suresh Kumar and Zeng, arXiv 2601.22246. A reconstruction."""

import math
from collections.abc import Sequence

import numpy as np

import wmbench
from wmbench import Bytes, Contexts, Extraction, Floats, Ints, param

from . import _papers
from ._scheduler import ScheduledScheme
from ._tallies import best_by_table


def mirrored(u: Floats, symbols: Ints | int, symbol_bits: int) -> Floats:
    """v = (M/2^m − u) mod 1. A single bit takes u for 1, and 1 − u for 0."""
    if symbol_bits == 1:
        return np.where(symbols == 1, u, 1 - u)
    v = symbols / (1 << symbol_bits) - u
    return np.asarray(v + (v < 0))


def tournament(p: Floats, v: Floats) -> Floats:
    """The winner's distribution [rows, K], when two samples of p meet and the higher v wins."""
    order = v.argsort(1) + np.arange(0, p.size, p.shape[1])[:, None]
    ranked, won = p.take(order), np.empty(p.shape)
    won.put(order, ranked * (2 * ranked.cumsum(1) - ranked))
    return won


def _extraction(message: int, z: float, searched: float) -> Extraction:
    # A uniform is sub-Gaussian with variance 1/12, so exp(−z²/2) bounds each message's tail.
    return Extraction(message, wmbench.union_p_value(-(max(z, 0) ** 2) / 2, searched), score=z)


class MirrorMark(ScheduledScheme):
    """Jiang et al.: a symbol mirrors the keyed numbers of a tournament in many rounds."""

    name = "mirrormark"
    cites = _papers.MIRRORMARK
    provenance = "a reconstruction"
    version = 1
    unbiased = True
    layers: int = param(30, "Rounds of the tournament", ge=1, le=128)
    symbol_bits: int = param(2, "Bits in a symbol", ge=1, le=8)
    context: int = param(4, "Previous tokens that key each draw", ge=1, le=32)
    worth_trying = {"symbol_bits": [1, 2]}

    def prepare(self) -> None:
        self._spare = -self.bits % self.symbol_bits

    def encode(self, messages: Sequence[int]) -> Ints:
        padded = [message << self._spare for message in messages]
        return wmbench.to_digits(padded, self.symbol_count, 1 << self.symbol_bits)

    def embed(self, symbols: Ints, contexts: Contexts, candidates: Ints, p: Floats) -> Floats:
        u = self._uniforms(contexts[:, None], candidates)
        v = mirrored(u, symbols[..., None], self.symbol_bits)
        return wmbench.apply_layers(p, self.layers, lambda p, layer: tournament(p, v[..., layer]))

    def read(self, tokens: Ints) -> Extraction:
        sums = self._sums(tokens)
        message = wmbench.from_digits(sums.argmax(1), 1 << self.symbol_bits) >> self._spare
        return _extraction(message, sums.max(1).sum(), self.bits + self._spare)

    def read_among(self, tokens: Ints, digits: Bytes) -> Extraction:
        padded = np.pad(digits, ((0, 0), (0, self._spare)))
        best, z = best_by_table(self._sums(tokens), padded, self.symbol_bits)
        return _extraction(wmbench.from_digits(digits[best]), z, math.log2(len(digits)))

    def _sums(self, tokens: Ints) -> Floats:
        """C_j(M) [positions, 2^m], scaled so that a message's sum is its standard score."""
        scored, radix = self.scored(tokens), 1 << self.symbol_bits
        weights = np.linspace(10, 1, self.layers)
        gains = [
            np.stack([(mirrored(u, M, self.symbol_bits) - 0.5) @ weights for M in range(radix)], 1)
            for u in (self._uniforms(piece.contexts, piece.tokens) for piece in scored.pieces())
        ]
        sums = np.zeros((self.symbol_count, radix))
        np.add.at(sums, self.positions(scored), np.concatenate(gains))
        return sums / math.sqrt(max(1, len(scored.tokens)) * (weights**2).sum() / 12)

    def _uniforms(self, contexts: Contexts, tokens: Ints) -> Floats:
        """Get each token's keyed uniform in each layer: [..., layers]."""
        draws = self.key.stream("mirrormark/u").numbers(self.layers, 4, contexts, tokens)
        return np.asarray((draws + 0.5) / 2**32)


@wmbench.hookimpl
def register_schemes(register: wmbench.Register) -> None:
    register(MirrorMark)

"""ArcMark: Gilani, Vithana, Long, Kosut, Sankar and Calmon, arXiv 2602.07235.

Tokens lie at keyed angles on a circle. A linear code turns the message into a target for each
token, and optimal transport moves the draw towards it. Angles here are fractions of a full turn.
"""

import math
from collections.abc import Sequence
from typing import Literal

import numpy as np
from scipy.special import gammaln, logsumexp

import wmbench
from wmbench import Contexts, Extraction, Floats, Ints, Pairs, Step, param

from .. import _papers
from .._max_bits import max_bits_param
from .._scores import gamma_score
from .transport import arcs, transported

_MOST_BITS = 24
_ROUNDING = 1e-7
"""Totals this close are a tie, which goes to the lowest message."""


def distance_p_value(total: float, count: int, bits: float) -> float:
    """min(1, 2^bits · Pr[Gamma(count, 1) ≤ total]), which is Pr[Poisson(total) ≥ count]."""
    if total >= count:
        return 1.0
    arrivals = np.arange(count, count + 20 * math.isqrt(count) + 60)
    terms = arrivals * math.log(max(total, 1e-300)) - gammaln(arrivals + 1) - total
    return wmbench.union_p_value(float(logsumexp(terms)), bits)


class ArcMark(wmbench.NewContextScheme):
    """Gilani et al.: optimal transport draws each token near the angle of a code's symbol."""

    name = "arcmark"
    cites = _papers.ARCMARK
    version = 1
    unbiased = True
    alphabet: int = param(256, "Values of a symbol, a power of two", ge=2, le=4096)
    sides: int = param(256, "Values of the keyed side information", ge=2, le=4096)
    context: int = param(3, "Previous tokens that key each draw", ge=1, le=32)
    code: Literal["position", "context"] = param(
        "position", "Key a token's symbol by its position or its context"
    )
    regularisation: float = param(
        0.05, "The transport's entropic regularisation, in radians", ge=0.02, le=100
    )
    iterations: int = param(500, "Most rounds of Sinkhorn's scaling", ge=1, le=100_000)
    max_bits: int = max_bits_param(16, _MOST_BITS)
    worth_trying = (
        {"code": ["position", "context"]},
        {"code": ["position", "context"], "alphabet": [4], "sides": [4], "regularisation": [0.2]},
    )

    def validate(self) -> None:
        if self.alphabet.bit_count() != 1:
            raise wmbench.InputError(f"arcmark:alphabet={self.alphabet} is not a power of two")

    @property
    def needs_start(self) -> bool:
        return self.code == "position"

    def prepare(self) -> None:
        self._digits = -(-self.bits // (self.alphabet.bit_length() - 1))
        if self.bits > self.max_bits or self.alphabet**self._digits > 1 << _MOST_BITS:
            raise wmbench.Unfit(
                f"it tries all 2^{self.bits} messages; raise arcmark:max_bits, up to {_MOST_BITS} "
                "bits in whole symbols"
            )

    def encode(self, messages: Sequence[int]) -> Ints:
        return wmbench.to_digits(messages, self._digits, self.alphabet)

    def symbols_at(self, step: Step) -> Ints:
        columns = self._generator(step.context(self.context), np.full(step.rows, step.position))
        return np.asarray(
            (super().symbols_at(step) * columns).sum(1, keepdims=True) % self.alphabet
        )

    def embed(self, symbols: Ints, contexts: Contexts, candidates: Ints, p: Floats) -> Floats:
        angles = self._angles(contexts[:, None], candidates) - symbols / self.alphabet
        sides = self._side(contexts)
        return transported(p, angles, self.sides, sides, self.regularisation, self.iterations)

    def read(self, tokens: Ints) -> Extraction:
        scored, size = self.scored(tokens), self.alphabet
        # A token's distance is a function of G·m mod Q. So its spectrum lies along multiples of G,
        # and one inverse transform gives the sum over all tokens for every message.
        spectrum = np.zeros((size,) * self._digits, np.complex128)
        for piece in scored.pieces():
            columns = self._generator(piece.contexts, piece.offsets)
            places = tuple(columns.T[:, :, None] * np.arange(size) % size)
            np.add.at(spectrum, places, np.fft.fft(self._distances(piece, np.arange(size))))
        totals = np.fft.ifftn(spectrum).real.ravel()[: 1 << self.bits] * (spectrum.size / size)
        message = int((totals <= totals.min() + _ROUNDING).argmax())
        symbols = self._generator(scored.contexts, scored.offsets) @ self.encode([message])[0]
        total, count = float(self._distances(scored, symbols[:, None]).sum()), len(scored.tokens)
        p_value = distance_p_value(total, count, self.bits)
        return Extraction(message, p_value, score=-gamma_score(total, count))

    def _distances(self, scored: Pairs, symbols: Ints) -> Floats:
        """−ln(1 − d/π) for each token and some symbols: [tokens, symbols]."""
        own = (
            self._angles(scored.contexts, scored.tokens) - self._side(scored.contexts) / self.sides
        )
        near = 1 - arcs(own[:, None], symbols / self.alphabet) / math.pi
        return np.asarray(-np.log(np.maximum(near, 1e-12)))

    def _generator(self, contexts: Contexts, positions: Ints) -> Ints:
        """Each token's column of G: [tokens, digits]."""
        keys = positions if self.code == "position" else contexts
        return self.key.stream("arcmark/code").below(
            self.alphabet, keys[:, None], np.arange(self._digits)
        )

    def _angles(self, contexts: Contexts, tokens: Ints) -> Floats:
        return self.key.stream("arcmark/angle").uniform(contexts, tokens)

    def _side(self, contexts: Contexts) -> Ints:
        return self.key.stream("arcmark/side").below(self.sides, contexts)


@wmbench.hookimpl
def register_schemes(register: wmbench.Register) -> None:
    register(ArcMark)

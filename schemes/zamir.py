"""Zamir, "Excuse me, sir? Your language model is leaking (information)", arXiv 2401.10360.

The embedder runs the reader alongside, and always sends the symbol that the reader needs next: a
bit of the message, or an erasure of a wrong one.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np

import wmbench
from wmbench import Bools, Extraction, Floats, Ints, Step, param

from . import _papers
from ._binary_walk import code_bits, code_width, walk
from ._scores import gamma_score

if TYPE_CHECKING:
    from torch import Tensor

ERASE = 2
_TOKENS_AT_ONCE = 1024


@dataclass(slots=True)
class Reader:
    """The reader's state, which accumulates scores until it accepts a symbol.

    The embedder also gives it the `message`, only so that `active` can say which symbol to send
    next.
    """

    threshold: float
    message: Sequence[int] = ()
    output: list[int] = field(default_factory=list)
    right: int = 0
    """The length of the output's correct prefix. The message counts as followed by zeros."""
    count: int = 0
    scores: tuple[float, float, float] = (0, 0, 0)

    @property
    def active(self) -> int:
        if self.right < len(self.output):
            return ERASE
        return self.message[self.right] if self.right < len(self.message) else 0

    def hear(self, gains: Sequence[float]) -> None:
        """Take one bit of a token, as its score for each of the three symbols."""
        zero, one, erase = self.scores
        self.scores, self.count = (
            (zero + gains[0], one + gains[1], erase + gains[2]),
            self.count + 1,
        )
        if max(self.scores) <= (enough := self.count + self.threshold * math.sqrt(self.count)):
            return
        symbol = next(symbol for symbol, score in enumerate(self.scores) if score > enough)
        if symbol == ERASE:
            del self.output[-1:]
            self.right = min(self.right, len(self.output))
        else:
            self.right += symbol == self.active
            self.output.append(symbol)
        self.scores, self.count = (0, 0, 0), 0


def gains_of(u: Floats, bits: Bools) -> Floats:
    """The scores [..., 3] of bits [...] under each symbol's uniform [..., 3]."""
    return np.asarray(-np.log(np.where(bits[..., None], u, 1 - u)))


class Zamir(wmbench.DistributionScheme):
    """Zamir: the bits are sent one after another, and the reader's mistakes are erased."""

    name = "zamir"
    cites = _papers.ZAMIR
    version = 1
    unbiased = True
    on_host = True
    threshold: float = param(2.0, "Standard score at which the reader takes a symbol", gt=0, le=100)
    scored_bits: int | None = param(None, "Bits of a token that are read; by default all", ge=1)
    worth_trying = {"scored_bits": [None, 4], "threshold": [2, 1.7]}

    @property
    def needs_start(self) -> bool:
        return True

    def prepare(self) -> None:
        self._width = code_width(self.bench.tokenizer.size)
        self._heard = min(self._width, self.scored_bits or self._width)

    def reweight(self, step: Step, candidates: Ints, probabilities: Tensor) -> Tensor:
        digits = step.once("digits", lambda: wmbench.to_digits(step.messages, self.bits).tolist())
        readers = step.once("readers", lambda: [Reader(self.threshold, own) for own in digits])
        if step.position:
            written = self._gains(np.full(step.rows, step.position - 1), step.tokens[:, -1])
            for reader, token in zip(readers, written.tolist(), strict=True):
                for gains in token:
                    reader.hear(gains)
        trials = [replace(reader, output=reader.output.copy()) for reader in readers]
        u = self._uniforms(np.array([step.position]), self._width)[0]
        if_zero, if_one = (gains_of(u, np.full(self._width, bit)).tolist() for bit in (False, True))

        def choose(place: int, share: Floats) -> Bools:
            bits: Bools = u[place, [reader.active for reader in trials]] < share
            for reader, bit in (
                zip(trials, bits.tolist(), strict=True) if place < self._heard else ()
            ):
                reader.hear((if_one if bit else if_zero)[place])
            return bits

        marked = walk(probabilities.numpy(), self._codes(candidates), self._width, choose)
        return probabilities.new_tensor(marked)

    def read(self, tokens: Ints) -> Extraction:
        reader, count = Reader(self.threshold), len(tokens) * self._heard
        for gains in self._each_bit(tokens):
            reader.hear(gains)
        digits = [*reader.output, *[0] * self.bits][: self.bits]
        # The active symbol depends on earlier draws alone, so its scores are unit exponentials.
        embedder, total = Reader(self.threshold, digits), 0.0
        for gains in self._each_bit(tokens):
            total += gains[embedder.active]
            embedder.hear(gains)
        p_value = wmbench.gamma_p_value(total, count, self.bits)
        return Extraction(wmbench.from_digits(digits), p_value, score=gamma_score(total, count))

    def _each_bit(self, tokens: Ints) -> Iterator[list[float]]:
        for start in range(0, len(tokens), _TOKENS_AT_ONCE):
            piece = tokens[start : start + _TOKENS_AT_ONCE]
            yield from self._gains(start + np.arange(len(piece)), piece).reshape(-1, 3).tolist()

    def _gains(self, positions: Ints, tokens: Ints) -> Floats:
        bits = code_bits(self._codes(tokens), self._width)[:, : self._heard]
        return gains_of(self._uniforms(positions, self._heard), bits)

    def _uniforms(self, positions: Ints, width: int) -> Floats:
        """Get a keyed uniform for each position, bit and symbol: [positions, width, 3]."""
        stream = self.key.stream("zamir/u")
        return stream.uniform(positions[:, None, None], np.arange(width)[:, None], np.arange(3))

    def _codes(self, tokens: Ints) -> Ints:
        return self.key.stream("zamir/code").below(1 << self._width, tokens)


@wmbench.hookimpl
def register_schemes(register: wmbench.Register) -> None:
    register(Zamir)

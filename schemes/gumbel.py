"""Aaronson and Kirchner's sampling, as in Fernandez et al. (arXiv 2308.00113), and its shifts.

Each context has an unbounded sequence of uniforms u. Under message m, token x gets number x + m.
"""

from collections.abc import Sequence

import numpy as np

import wmbench
from wmbench import Bools, Contexts, Extraction, Floats, Ints, Pairs, param

from . import _papers
from ._max_bits import max_bits_param
from ._scores import gamma_score

_FINE_BITS = 44
_RESCORED = 16
_MOST_BITS = 30
_MIDDLES = (np.arange(256) + 0.5) / 256
_ROUGH_SCORES = np.rint(-32 * np.log1p(-_MIDDLES)).astype(np.uint8).tobytes()
"""An approximate −ln(1 − u) for each leading byte of u. One cipher block gives 16 such bytes."""


def winners(p: Floats, u: Floats, epsilon: float) -> Ints:
    """The column [rows] with the largest −ln(−ln u) + ln p / (1 + ε)."""
    return np.asarray((p ** (1 / (1 + epsilon)) / -np.log(u)).argmax(1))


class Gumbel(wmbench.NewContextScheme):
    """Aaronson and Kirchner: keyed numbers decide each draw, and there is no message."""

    name = "gumbel"
    cites = _papers.FERNANDEZ
    version = 1
    unbiased = True
    carries_message = False
    context: int = param(4, "Previous tokens that key each draw", ge=1, le=32)
    epsilon = 0.0

    def encode(self, messages: Sequence[int]) -> Ints:
        return np.array(messages, np.int64)[:, None]

    def embed(self, symbols: Ints, contexts: Contexts, candidates: Ints, p: Floats) -> Floats:
        u = self._uniforms(contexts[:, None], candidates + symbols)
        return np.asarray(winners(p, u, self.epsilon)[:, None] == np.arange(p.shape[1]), np.float64)

    def read(self, tokens: Ints) -> Extraction:
        return self._extraction(self.scored(tokens), 0)

    def agrees(self, symbols: Ints, scored: Pairs) -> Bools:
        return self._uniforms(scored.contexts, scored.tokens + symbols) > 0.5

    def _extraction(self, scored: Pairs, message: int) -> Extraction:
        total, count = self._total(scored, message), len(scored.tokens)
        p_value = wmbench.gamma_p_value(total, count, self.bits)
        return Extraction(message, p_value, score=gamma_score(total, count))

    def _total(self, scored: Pairs, message: int) -> float:
        return float(-np.log1p(-self._uniforms(scored.contexts, scored.tokens + message)).sum())

    def _uniforms(self, contexts: Contexts, places: Ints) -> Floats:
        leading = self.key.stream("gumbel/leading byte").number(places, 1, contexts)
        fine = self.key.stream("gumbel/fine bits").word(contexts, places) >> np.uint64(
            64 - _FINE_BITS
        )
        return np.asarray((leading + (fine + 0.5) / 2**_FINE_BITS) / 256)


class CycleShift(Gumbel):
    """Fernandez et al.: the message shifts Gumbel's numbers, and extraction tries every shift."""

    name = "cycleshift"
    cites = _papers.FERNANDEZ
    version = 1
    carries_message = True
    epsilon: float = param(0.0, "Above 0, a stronger mark at a higher temperature", ge=0, le=100)
    max_bits: int = max_bits_param(16, _MOST_BITS)
    sweep = wmbench.Sweep("epsilon", (0.1, 0.2, 0.3, 0.4, 0.5, 0.75, 1))

    def validate(self) -> None:
        self.unbiased = self.epsilon == 0

    def prepare(self) -> None:
        if self.bits > self.max_bits:
            raise wmbench.Unfit(
                f"it tries all 2^{self.bits} messages; raise max_bits, up to {_MOST_BITS}"
            )

    def read(self, tokens: Ints) -> Extraction:
        scored = self.scored(tokens)
        return self._extraction(
            scored, wmbench.search_messages(self.bits, lambda some: self._scores(scored, some))
        )

    def _scores(self, scored: Pairs, messages: range) -> Floats:
        """The exact totals of the messages whose leading bytes score best, and −∞ for the rest."""
        stream, count = self.key.stream("gumbel/leading byte"), len(messages)
        rough, blocks = np.zeros(count, np.int32), np.arange(count // 16 + 2)
        for context, start in zip(scored.contexts, scored.tokens + messages.start, strict=True):
            leading = stream.blocks(context, 0, start // 16 + blocks).tobytes()
            rough += np.frombuffer(leading.translate(_ROUGH_SCORES), np.uint8, count, start % 16)
        scores = np.full(count, -np.inf)
        floor = np.partition(rough, -min(count, _RESCORED))[-min(count, _RESCORED)]
        near = np.flatnonzero(rough >= floor)
        for place in near[np.argsort(-rough[near], kind="stable")[:_RESCORED]].tolist():
            scores[place] = self._total(scored, messages[place])
        return scores


@wmbench.hookimpl
def register_schemes(register: wmbench.Register) -> None:
    register(Gumbel)
    register(CycleShift)

"""`trellis-unbiased`: the ring's windows key an exponential race among the candidates."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

import wmbench
from wmbench import Bools, Contexts, Extraction, Floats, Ints, Pairs, Step

from .ring import WINDOW, Ring
from .search import best_message

if TYPE_CHECKING:
    from torch import Tensor

_FINE_BITS = 44
_CHUNK_CANDIDATES = 1 << 16


def score_table() -> NDArray[np.int8]:
    """32 times the log-likelihood ratio of each leading byte of u, marked against unmarked.

    A token of probability r wins with a u whose distribution function is u^(1/r). The reader
    does not know r, so this mixes several, and allows for a fifth of tokens being unmarked.
    """
    chances = np.array([0.9, 0.6, 0.3, 0.1, 0.03, 0.01])
    below = np.mean(np.linspace(0, 1, 257)[:, None] ** (1 / chances), axis=1)
    return np.asarray(np.rint(32 * np.log(0.2 + 0.8 * 256 * np.diff(below))), np.int8)


_SCORES = score_table().tobytes()


class TrellisUnbiased(wmbench.DistributionScheme):
    """The trellis with no distortion: the message decides how each token is sampled.

    Each candidate gets a uniform u, and the largest ln(u) / probability wins. Only u's leading
    byte depends on the message, so that one cipher block answers for 16 values of a window.
    Its other bits keep the sample exact for the rarest tokens.
    """

    name = "trellis-unbiased"
    version = 1
    unbiased = True
    window: int = WINDOW
    context: int = wmbench.param(2, "Tokens of context that key each draw", ge=1, le=8)

    def prepare(self) -> None:
        self.ring = Ring(self.bits, min(self.window, self.bits))
        self._tokens = self.key.stream("trellis-unbiased/token")
        self._leading = self.key.stream("trellis-unbiased/leading byte")

    def reweight(self, step: Step, candidates: Ints, probabilities: Tensor) -> Tensor:
        values = step.once("values", lambda: self.ring.values(step.messages))
        contexts, chances = step.context(self.context), probabilities.cpu().numpy()
        # A context that came before would repeat its draw, so those rows are sampled plainly.
        marked = np.flatnonzero(step.is_new_context(self.context))
        result = chances.copy()
        size = max(1, _CHUNK_CANDIDATES // candidates.shape[1])
        for start in range(0, len(marked), size):
            rows = marked[start : start + size]
            winners = self._race(contexts[rows], candidates[rows], chances[rows], values[rows])
            result[rows] = 0
            result[rows, winners] = 1
        return probabilities.new_tensor(result)

    def read(self, tokens: Ints) -> Extraction:
        pairs = self._scored(tokens)
        count = 1 << self.ring.window

        def score_by_value(chunk: slice) -> NDArray[np.int8]:
            leading = self._leading.coins(8 * count, pairs.contexts[chunk], pairs.tokens[chunk])
            # `translate` is a table look-up that needs no array of indices.
            return np.frombuffer(leading.tobytes().translate(_SCORES), np.int8).reshape(-1, count)

        positions, _ = self._position_and_fine_bits(pairs.contexts, pairs.tokens)
        message = best_message(self.ring, self.ring.tally(positions, score_by_value))
        total = float(-np.log1p(-self._uniforms_under(pairs, message)).sum())
        p_value = wmbench.gamma_p_value(total, len(positions), self.bits)
        return Extraction(message, p_value, {"scored": len(positions), "total": total})

    def green_tokens(self, tokens: Ints, message: int) -> Bools:
        """The scored tokens whose u is above one half."""
        pairs = self._scored(tokens)
        green = np.zeros(len(tokens), np.bool_)
        green[pairs.offsets] = self._uniforms_under(pairs, message) > 0.5
        return green

    def _scored(self, tokens: Ints) -> Pairs:
        return wmbench.pairs(tokens, self.context, keep="new_contexts")

    def _race(self, contexts: Contexts, candidates: Ints, chances: Floats, values: Ints) -> Ints:
        """The winning column of each row of candidates [rows, K]."""
        possible = chances > 0
        rows = np.repeat(np.arange(len(chances)), possible.sum(axis=1))
        uniforms = self._uniforms(contexts[rows], candidates[possible], values, rows)
        speeds = np.zeros(chances.shape)
        speeds[possible] = chances[possible] / -np.log(uniforms)
        return np.asarray(speeds.argmax(axis=1))

    def _uniforms_under(self, pairs: Pairs, message: int) -> Floats:
        return self._uniforms(pairs.contexts, pairs.tokens, self.ring.values([message]), 0)

    def _uniforms(self, contexts: Contexts, tokens: Ints, values: Ints, rows: Ints | int) -> Floats:
        """Each token's u, strictly between 0 and 1, under the message that `values[rows]` holds."""
        positions, fine = self._position_and_fine_bits(contexts, tokens)
        carried = values[rows, positions]
        blocks = self._leading.blocks(contexts, tokens, carried >> 4)
        leading = blocks[np.arange(len(blocks)), carried & 15]
        return np.asarray((leading + (fine + 0.5) / 2**_FINE_BITS) / 256)

    def _position_and_fine_bits(self, contexts: Contexts, tokens: Ints) -> tuple[Ints, Ints]:
        words = self._tokens.blocks(contexts, tokens).view("<u8")
        positions, fine = words[:, 0] % self.bits, words[:, 1] >> (64 - _FINE_BITS)
        return positions.astype(np.int64), fine.astype(np.int64)

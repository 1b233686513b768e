"""`trellis-unbiased`: the ring's windows key an exponential race among the candidates."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

import wmbench
from wmbench import Bools, Bytes, Contexts, Extraction, Floats, Ints, Pairs, Step

from .drawing import CONTEXT, CORRELATION, keyed_uniforms, run_race
from .ring import WINDOW, Ring
from .search import choose

if TYPE_CHECKING:
    from torch import Tensor


def score_table() -> NDArray[np.int8]:
    """32 times the log-likelihood ratio of each leading byte of u, marked against unmarked.

    A token of probability r wins with a u whose distribution function is u^(1/r). The reader does
    not know r, so the table mixes several values, and allows for a fifth of the tokens being
    unmarked.
    """
    chances = np.array([0.9, 0.6, 0.3, 0.1, 0.03, 0.01])
    below = np.mean(np.linspace(0, 1, 257)[:, None] ** (1 / chances), axis=1)
    return np.asarray(np.rint(32 * np.log(0.2 + 0.8 * 256 * np.diff(below))), np.int8)


_SCORES = score_table().tobytes()


def blind_scores(leading: Bytes) -> NDArray[np.int8]:
    """The score of each leading byte."""
    # `translate` is a table look-up that needs no array of indices.
    return np.frombuffer(leading.tobytes().translate(_SCORES), np.int8).reshape(leading.shape)


class TrellisUnbiased(wmbench.DistributionScheme):
    """The trellis with no distortion: the message decides how each token is sampled.

    Each candidate gets a uniform u, and the largest ln(u) / probability wins.
    """

    name = "trellis-unbiased"
    provenance = "wmbench's own"
    version = 1
    unbiased = True
    on_host = True
    window: int = WINDOW
    context: int = CONTEXT
    correlation: float = CORRELATION
    worth_trying = {"window": [12, 14], "context": [2, 4]}

    def prepare(self) -> None:
        self.ring = Ring(self.bits, min(self.window, self.bits))
        self._tokens = self.key.stream("trellis-unbiased/token")
        self._leading = self.key.stream("trellis-unbiased/leading byte")

    def reweight(self, step: Step, candidates: Ints, probabilities: Tensor) -> Tensor:
        values = step.once("values", lambda: self.ring.values(step.messages))
        contexts = step.context(self.context)

        def uniforms(rows: Ints, tokens: Ints) -> Floats:
            return self._uniforms(contexts[rows], tokens, values, rows)

        # A context that came before would repeat its draw, so those rows are sampled plainly.
        marked = step.is_new_context(self.context)
        return run_race(step, marked, candidates, probabilities, uniforms, self.correlation)

    def read(self, tokens: Ints) -> Extraction:
        return self._read(tokens)

    def read_among(self, tokens: Ints, digits: Bytes) -> Extraction:
        return self._read(tokens, digits)

    def green_tokens(self, tokens: Ints, message: int) -> Bools:
        """The scored tokens whose u is above one half."""
        pairs = self._scored(tokens)
        green = np.zeros(len(tokens), np.bool_)
        green[pairs.offsets] = self._uniforms_under(pairs, message) > 0.5
        return green

    def _read(self, tokens: Ints, among: Bytes | None = None) -> Extraction:
        pairs = self._scored(tokens)
        count = 1 << self.ring.window

        def score_by_value(chunk: slice) -> NDArray[np.int8]:
            leading = self._leading.coins(8 * count, pairs.contexts[chunk], pairs.tokens[chunk])
            return blind_scores(leading)

        positions, _ = self._position_and_fine_bits(pairs.contexts, pairs.tokens)
        message, searched = choose(self.ring, self.ring.tally(positions, score_by_value), among)
        total = float(-np.log1p(-self._uniforms_under(pairs, message)).sum())
        p_value = wmbench.gamma_p_value(total, len(positions), searched)
        return Extraction(message, p_value, {"scored": len(positions), "total": total})

    def _scored(self, tokens: Ints) -> Pairs:
        return wmbench.pairs(tokens, self.context, keep="new_contexts")

    def _uniforms_under(self, pairs: Pairs, message: int) -> Floats:
        return self._uniforms(pairs.contexts, pairs.tokens, self.ring.values([message]), 0)

    def _uniforms(self, contexts: Contexts, tokens: Ints, values: Ints, rows: Ints | int) -> Floats:
        """Each token's u, strictly between 0 and 1, under the message that `values[rows]` holds."""
        positions, fine = self._position_and_fine_bits(contexts, tokens)
        return keyed_uniforms(self._leading, contexts, tokens, values[rows, positions], fine)

    def _position_and_fine_bits(
        self, contexts: Contexts, tokens: Ints
    ) -> tuple[Ints, NDArray[np.uint64]]:
        words = self._tokens.blocks(contexts, tokens).view("<u8")
        return (words[:, 0] % self.bits).astype(np.int64), words[:, 1]

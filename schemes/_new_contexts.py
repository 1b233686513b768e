"""Schemes that mark a token only when its context is new, so that no keyed draw is used twice."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np

import wmbench
from wmbench import Bools, Contexts, Ints, Pairs, Step

if TYPE_CHECKING:
    from torch import Tensor

_WIDEST_BATCH = 2048
"""With more candidates a row than this, a nucleus is mostly padding, and rows go one by one."""
_TOKENS_AT_ONCE = 1 << 13


def in_pieces(scored: Pairs) -> Iterator[Pairs]:
    """A text's pairs, a few thousand at a time, so that a book takes little memory."""
    for start in range(0, len(scored.tokens), _TOKENS_AT_ONCE):
        piece = slice(start, start + _TOKENS_AT_ONCE)
        yield Pairs(scored.contexts[piece], scored.tokens[piece], scored.offsets[piece])


class NewContextScheme(wmbench.DistributionScheme):
    """Skips repeated contexts and the first `context` tokens, in embedding and in extraction."""

    context: int

    @abstractmethod
    def encode(self, messages: Sequence[int]) -> Ints:
        """The symbols [messages, positions] that the tokens carry."""

    @abstractmethod
    def embed(
        self, symbols: Ints, contexts: Contexts, candidates: Ints, probabilities: Tensor
    ) -> Tensor:
        """The marked probabilities [rows, K], for rows whose contexts [rows] are new."""

    @abstractmethod
    def agrees(self, symbols: Ints, scored: Pairs) -> Bools:
        """Whether each scored token speaks for one message's symbols [positions]."""

    def reweight(self, step: Step, candidates: Ints, probabilities: Tensor) -> Tensor:
        symbols = step.once("symbols", lambda: self.encode(step.messages))
        contexts = step.context(self.context)
        rows = np.flatnonzero(step.is_new_context(self.context))
        marked = probabilities.clone()
        if candidates.shape[1] > _WIDEST_BATCH:
            for row in rows.tolist():
                live = probabilities[row].nonzero()[:, 0]
                ids = candidates[row, live.cpu().numpy()]
                marked[row, live] = self.embed(
                    symbols[[row]], contexts[[row]], ids[None], probabilities[row, live][None]
                )[0]
        elif len(rows):
            marked[rows] = self.embed(
                symbols[rows], contexts[rows], candidates[rows], probabilities[rows]
            )
        return marked

    def scored(self, tokens: Ints) -> Iterator[Pairs]:
        """The tokens that the embedder would have marked, in pieces."""
        return in_pieces(wmbench.pairs(tokens, self.context, "new_contexts"))

    def green_tokens(self, tokens: Ints, message: int) -> Bools:
        symbols = self.encode([message])[0]
        green = np.zeros(len(tokens), np.bool_)
        for scored in self.scored(tokens):
            green[scored.offsets] = self.agrees(symbols, scored)
        return green

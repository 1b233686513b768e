"""Schemes that mark a token only when its context is new, so that no keyed draw is used twice."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np

from wmbench.generation.step import Step
from wmbench.interfaces.kinds import DistributionScheme
from wmbench.maths.arrays import Bools, Contexts, Floats, Ints
from wmbench.maths.contexts import Pairs, pairs
from wmbench.maths.messages import to_digits

if TYPE_CHECKING:
    from torch import Tensor

_NARROWEST = 64
_CANDIDATES_AT_ONCE = 1 << 14


class NewContextScheme(DistributionScheme):
    """A scheme that reweights in NumPy, and uses each keyed draw only once in a text.

    It neither marks nor scores the first `context` tokens, or a token whose context came before,
    which keeps an unbiased scheme unbiased over a whole text. A subclass sets `context`, and
    defines `embed` and `read`.
    """

    on_host = True
    context: int
    """How many preceding tokens make a context. It is usually declared with `param`."""

    def encode(self, messages: Sequence[int]) -> Ints:
        """Turn messages into the symbols that the tokens carry. By default these are the bits.

        Args:
            messages: The messages.

        Returns:
            The symbols [messages, positions].
        """
        return to_digits(messages, self.bits)

    def symbols_at(self, step: Step) -> Ints:
        """Get the symbols to pass to `embed`. Override this if they change as the text grows.

        Args:
            step: The batch. This method is called once for every step.

        Returns:
            Each row's symbols [rows, positions].
        """
        return step.once("symbols", lambda: self.encode(step.messages))

    @abstractmethod
    def embed(self, symbols: Ints, contexts: Contexts, candidates: Ints, p: Floats) -> Floats:
        """Mark the rows of one step whose contexts are new.

        Args:
            symbols: Each row's symbols [rows, positions].
            contexts: Each row's last tokens, as one number: [rows].
            candidates: The token ids [rows, K] that truncation has left.
            p: Their probabilities [rows, K]. Those that are 0 are padding, and must stay 0.

        Returns:
            The marked probabilities [rows, K].
        """

    def agrees(self, symbols: Ints, scored: Pairs) -> Bools | None:
        """Optional: say which tokens are evidence for a message, for the examples in a report.

        Args:
            symbols: One message's symbols [positions].
            scored: The tokens that are scored.

        Returns:
            A flag for each scored token [pairs], or None if the scheme cannot tell.
        """
        return None

    def reweight(self, step: Step, candidates: Ints, probabilities: Tensor) -> Tensor:
        symbols, contexts = self.symbols_at(step), step.context(self.context)
        p = probabilities.numpy()
        marked = p.copy()
        for rows, columns in _blocks(p, step.is_new_context(self.context)):
            block = rows[:, None], columns
            marked[block] = self.embed(symbols[rows], contexts[rows], candidates[block], p[block])
        return probabilities.new_tensor(marked)

    def scored(self, tokens: Ints) -> Pairs:
        """Find the tokens that `embed` would have marked, which are the ones to read.

        Args:
            tokens: The text's ids [length].

        Returns:
            Each distinct context, paired with the token that follows its first occurrence.
        """
        return pairs(tokens, self.context, "new_contexts")

    def green_tokens(self, tokens: Ints, message: int) -> Bools | None:
        symbols = self.encode([message])[0]
        green = np.zeros(len(tokens), np.bool_)
        for piece in self.scored(tokens).pieces():
            if (agreeing := self.agrees(symbols, piece)) is None:
                return None
            green[piece.offsets] = agreeing
        return green


def apply_layers(p: Floats, count: int, layer: Callable[[Floats, int], Floats]) -> Floats:
    """Reweight a distribution several times over.

    Each result is clamped and normalised again, or rounding errors would double with every layer.

    Args:
        p: The probabilities [rows, K].
        count: The number of layers.
        layer: Takes the probabilities and the layer's number from 0, and gives new ones [rows, K].

    Returns:
        The probabilities [rows, K] after the last layer.
    """
    is_candidate = p > 0
    for number in range(count):
        p = np.maximum(layer(p, number), 0) * is_candidate
        p /= p.sum(1, keepdims=True)
    return p


def _blocks(p: Floats, wanted: Bools) -> Iterator[tuple[Ints, Ints]]:
    """Yield (rows, columns) that cover the wanted rows' candidates with little padding.

    After top-p, most of `p` is padding, so rows with similar numbers of candidates are grouped.
    """
    sizes = np.count_nonzero(p > 0, axis=1)
    widths = 1 << np.ceil(np.log2(sizes.clip(min=_NARROWEST))).astype(np.int64)
    widths = np.where(wanted & (sizes > 1), widths.clip(max=p.shape[1]), 0)
    for width in np.unique(widths[widths > 0]).tolist():
        alike, count = np.flatnonzero(widths == width), max(1, _CANDIDATES_AT_ONCE // width)
        for rows in np.split(alike, range(count, len(alike), count)):
            if width == p.shape[1]:
                yield rows, np.arange(width)
            else:
                yield rows, np.argsort(p[rows] == 0, axis=1, kind="stable")[:, :width]

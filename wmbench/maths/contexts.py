"""Contexts as 64-bit numbers, and the (context, token) pairs of a text."""

from collections.abc import Iterator
from typing import Literal, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from wmbench.maths.arrays import Bools, Contexts, Ints
from wmbench.maths.keyed import Key

# This hash of a long context only has to avoid collisions, so its key is public. The secret key
# enters when the context is given to a stream.
_FOLD = Key(b"public").stream("context")
_PAIRS_AT_ONCE = 1 << 13


def context_ids(windows: Ints) -> Contexts:
    """One number for each window [..., h] of token ids. A single token is its own number."""
    width = windows.shape[-1]
    contexts = windows[..., 0].astype(np.uint64)
    if width > 1:
        contexts = contexts << np.uint64(32) | windows[..., 1].astype(np.uint64)
    for column in range(2, width):
        contexts = _FOLD.word(contexts, windows[..., column], column)
    return contexts


class Pairs(NamedTuple):
    """The tokens of a text that are scored, in their order. `pairs` makes them.

    Attributes:
        contexts: Each token's context as one number, as `Step.context` gives it: [pairs].
        tokens: The scored tokens' ids [pairs].
        offsets: The scored tokens' positions in the text [pairs].
    """

    contexts: Contexts
    tokens: Ints
    offsets: Ints

    def pieces(self) -> Iterator["Pairs"]:
        """Split the pairs, so that scoring a whole book takes little memory.

        Returns:
            Consecutive `Pairs` of at most 8,192 each. There is always one, even if it is empty.
        """
        for start in range(0, max(1, len(self.tokens)), _PAIRS_AT_ONCE):
            piece = slice(start, start + _PAIRS_AT_ONCE)
            yield Pairs(self.contexts[piece], self.tokens[piece], self.offsets[piece])

    def flags(self, chosen: Bools, length: int) -> Bools:
        """Spread a flag for each pair over the whole text, as `Scheme.green_tokens` needs it.

        Args:
            chosen: A flag for each pair: [pairs].
            length: The number of tokens in the text.

        Returns:
            A flag for each token [length], which is False for the tokens that are in no pair.
        """
        flags = np.zeros(length, np.bool_)
        flags[self.offsets] = chosen
        return flags


def pairs(
    tokens: Ints, width: int = 1, keep: Literal["all", "distinct", "new_contexts"] = "all"
) -> Pairs:
    """Find the (context, token) pairs of a text that a reader should score.

    Args:
        tokens: The text's ids [length].
        width: How many tokens make a context. The first `width` tokens are never scored.
        keep: "all" keeps every pair, and "distinct" the first of each repeated pair. "new_contexts"
            keeps the first token after each context, for which `Step.is_new_context` was true. A
            valid p-value needs one of the last two.

    Returns:
        The pairs, in the order of the text.

    Example:
        >>> wmbench.pairs(np.array([5, 6, 5, 6, 7]), keep="distinct").tokens
        array([6, 5, 7])
    """
    if len(tokens) <= width:
        return Pairs(np.empty(0, np.uint64), np.empty(0, np.int64), np.empty(0, np.int64))
    contexts = context_ids(sliding_window_view(tokens[:-1], width))
    scored = tokens[width:]
    if keep == "all":
        return Pairs(contexts, scored, np.arange(width, len(tokens)))
    columns = (scored, contexts) if keep == "distinct" else (contexts,)
    order = np.lexsort(columns)
    first = np.zeros(len(order), np.bool_)
    first[0] = True
    for column in columns:
        ordered = column[order]
        first[1:] |= ordered[1:] != ordered[:-1]
    kept = np.sort(order[first])
    return Pairs(contexts[kept], scored[kept], kept + width)

"""Contexts as 64-bit numbers, and the (context, token) pairs of a text."""

from collections.abc import Iterator
from typing import Literal, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from wmbench.maths.arrays import Bools, Contexts, Ints
from wmbench.maths.keyed import Key

# Folding only has to avoid collisions. The secret enters when a stream reads the result.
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
    """Scored tokens in the order of the text, each with its context and its offset there."""

    contexts: Contexts
    tokens: Ints
    offsets: Ints

    def pieces(self) -> Iterator["Pairs"]:
        """A few thousand pairs at a time, and at least once, so that a book takes little memory."""
        for start in range(0, max(1, len(self.tokens)), _PAIRS_AT_ONCE):
            piece = slice(start, start + _PAIRS_AT_ONCE)
            yield Pairs(self.contexts[piece], self.tokens[piece], self.offsets[piece])

    def flags(self, chosen: Bools, length: int) -> Bools:
        """For a text of `length` tokens, which of them are the chosen ones of these pairs."""
        flags = np.zeros(length, np.bool_)
        flags[self.offsets] = chosen
        return flags


def pairs(
    tokens: Ints, width: int = 1, keep: Literal["all", "distinct", "new_contexts"] = "all"
) -> Pairs:
    """Each token that has `width` tokens before it.

    "distinct" keeps the first of each (context, token), and "new_contexts" the first of each
    context: the tokens for which `Step.is_new_context` held.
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

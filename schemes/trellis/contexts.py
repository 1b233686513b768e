"""The context that keys each token of `race`: the shortest one that has not come before."""

import numpy as np

import wmbench
from wmbench import Contexts, Ints, Step

WIDEST = 8
"""The widest context. A token whose context repeats even so goes unmarked, so a loop can end."""


def next_contexts(step: Step, narrowest: int) -> tuple[Contexts, Ints]:
    """Each row's context for the coming token, and its width, or 0 if none is new: [rows]."""
    contexts, widths = np.zeros(step.rows, np.uint64), np.zeros(step.rows, np.int64)
    for width in range(narrowest, WIDEST + 1):
        found = step.is_new_context(width) & (widths == 0)
        if found.any():
            contexts[found], widths[found] = step.context(width)[found], width
        if widths.all():
            break
    return contexts, widths


def text_contexts(tokens: Ints, narrowest: int) -> tuple[Contexts, Ints]:
    """What `next_contexts` gave before each token of a text: [length]."""
    contexts, widths = np.zeros(len(tokens), np.uint64), np.zeros(len(tokens), np.int64)
    for width in range(narrowest, WIDEST + 1):
        new = wmbench.pairs(tokens, width, keep="new_contexts")
        found = widths[new.offsets] == 0
        contexts[new.offsets[found]], widths[new.offsets[found]] = new.contexts[found], width
        if widths[width + 1 :].all():
            break
    return contexts, widths

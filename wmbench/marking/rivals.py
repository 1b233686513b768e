"""How much more evidence a message has than the messages that it is most easily confused with."""

import math
from collections.abc import Iterable
from functools import lru_cache

import numpy as np

from wmbench.interfaces.scheme import Scheme
from wmbench.marking.reader import MOST_NATS, best_of_blocks, digits_of, support
from wmbench.maths.arrays import Bytes, Ints

_BURST_BITS = 8
"""A misreading is one wrong bit, digit or symbol, or a few neighbouring ones."""


def lead(
    scheme: Scheme, tokens: Ints, message: int, rivals: Iterable[Bytes] | None = None
) -> float | None:
    """Get the nats by which `message` beats its best rival, or None if the scheme cannot tell.

    `rivals` comes in blocks of digits [messages, bits]. By default, the rivals are all messages
    whose differences from `message` lie within eight consecutive bits.
    """
    if (own := support(scheme, tokens, message)) is None:
        return None
    if rivals is None:
        rivals = [digits_of(message, scheme.bits) ^ _bursts(scheme.bits)]
    if not (best := best_of_blocks(scheme, tokens, rivals)):
        return math.inf
    theirs = support(scheme, tokens, best[0]) or 0.0
    return math.inf if min(own, theirs) >= MOST_NATS else own - theirs


@lru_cache(maxsize=4)
def _bursts(bits: int) -> Bytes:
    """Every pattern of flips that spans at most eight bits: [patterns, bits]."""
    # Each pattern is listed once, at the place of its first flip.
    patterns = np.unpackbits(np.arange(128, 256, dtype=np.uint8)[:, None], axis=1)
    placed = np.zeros((bits, len(patterns), bits + _BURST_BITS), np.uint8)
    for first in range(bits):
        placed[first, :, first : first + _BURST_BITS] = patterns
    flips = placed.reshape(-1, bits + _BURST_BITS)
    return np.ascontiguousarray(flips[~flips[:, bits:].any(1), :bits])

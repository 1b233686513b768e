"""Reading blocks whose positions were drawn at random: every key is tried on every window."""

import math
from collections.abc import Callable, Iterable

import numpy as np

import wmbench
from wmbench import Bools, Extraction, Ints

from .._maxima import best_list_distribution

_FIRING_LEVEL = 0.01


def read(
    is_green: Callable[[int], Bools], new: Bools, distinct: bool, bits: int, block: int
) -> Extraction:
    """Read the message by finding the greenest window of `block` pairs for each bit and value.

    `is_green(2·position + value)` flags the green pairs, and `new` flags each pair's first
    occurrence.
    """
    if not len(new):
        return Extraction(0, 1.0, {"erased_bits": list(range(bits))})
    block = min(block, len(new))
    sizes = _window_sums(new, block)
    greenest = np.zeros_like(sizes)
    tries = math.log2(2 * bits * len(sizes))
    scores, fired = [], []
    for key in range(2 * bits):
        green = is_green(key)
        once = _window_sums(green & new, block)
        np.maximum(greenest, once, out=greenest)
        scores.append(int((once if distinct else _window_sums(green, block)).max()))
        # A repeated pair may vote on the message, but does not count as evidence of a mark.
        fired.append(wmbench.binomial_p_value(int(once.max()), block, bits=tries) <= _FIRING_LEVEL)
    erased = [bit for bit in range(bits) if fired[2 * bit] == fired[2 * bit + 1]]
    message = wmbench.from_digits(np.greater(scores[1::2], scores[::2]))
    return Extraction(message, _p_value(greenest, sizes, 2 * bits, block), {"erased_bits": erased})


def greenest_by_block(lists: Iterable[Bools], length: int, block: int) -> Bools:
    """Within each block, take the flags [length] of whichever list has the most green there."""
    blocks = np.arange(length) // block
    best, most = np.zeros(length, np.bool_), np.zeros(length)
    for green in lists:
        counts = np.bincount(blocks, green)[blocks]
        best, most = np.where(counts > most, green, best), np.maximum(counts, most)
    return best


def _p_value(greenest: Ints, sizes: Ints, keys: int, block: int) -> float:
    """Get the smaller p-value of two tests, doubled. Each is corrected for its own choices.

    The first is the paper's test of a single window, which cannot go below 2^−block. The second
    sums the evidence of adjacent windows, which share no pair and so are independent.
    """
    surprise = (2 * greenest - sizes) / np.sqrt(np.maximum(sizes, 1))
    start = int(surprise.argmax())
    tries = math.log2(keys * len(sizes))
    single = wmbench.binomial_p_value(int(greenest[start]), int(sizes[start]), bits=tries)

    phases = min(block, len(sizes))
    phase = max(range(phases), key=lambda phase: surprise[phase::block].mean())
    row = sizes[phase::block].tolist()
    maxima = {size: best_list_distribution(size, keys) for size in set(row)}
    total = int(greenest[phase::block].sum())
    adjacent = phases * wmbench.convolved_p_value((maxima[size] for size in row), total)
    return min(1.0, 2 * min(single, adjacent))


def _window_sums(flags: Bools, width: int) -> Ints:
    running = np.concatenate([[0], flags.cumsum()])
    return np.asarray(running[width:] - running[:-width])

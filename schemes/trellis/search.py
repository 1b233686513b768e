"""The message whose windows score the most: the best closed path through a trellis."""

import math
from collections.abc import Iterator
from itertools import cycle

import numpy as np

from wmbench import Bools, Bytes, Ints, from_digits

from .ring import Ring, Scores

EXHAUSTIVE_BITS = 16
LEAD_IN_WINDOWS = 2
STOPS = 4
_BOTH_HALVES = np.uint64(1 << 32 | 1)


def choose(ring: Ring, scores: Scores, among: Bytes | None) -> tuple[int, float]:
    """Pick the best message among all, or among the rows of digits `among`.

    Returns:
        The message, and log2 of the number of messages that it was chosen from.
    """
    if among is None:
        return best_message(ring, scores), ring.bits
    return from_digits(among[ring.totals(scores, among).argmax()]), math.log2(len(among))


def best_message(ring: Ring, scores: Scores) -> int:
    """Find the best message. Short rings are searched exhaustively, as Viterbi is poor on them."""
    search = exhaustive_search if ring.bits <= EXHAUSTIVE_BITS else viterbi_search
    return search(ring, scores)


def exhaustive_search(ring: Ring, scores: Scores) -> int:
    """Score all 2^bits messages."""
    messages = np.arange(1 << ring.bits)
    twice = messages << ring.bits | messages
    totals = np.zeros(len(messages), np.float32)
    for position, row in enumerate(scores):
        totals += row[twice >> (ring.bits - 1 - position) & (len(row) - 1)]
    return int(totals.argmax())


def viterbi_search(ring: Ring, scores: Scores) -> int:
    """Run Viterbi around the ring, and rescore the likeliest laps as closed paths.

    The best open path need not close, and its last bits rest on little evidence. So the pass
    stops at several places, and at each the last lap of every leading path is a candidate.
    """
    first = LEAD_IN_WINDOWS * ring.window + ring.bits
    stops = sorted({first + stop * ring.bits // STOPS for stop in range(STOPS)})
    # The shorter the ring, the more easily a path that does not close gets ahead.
    survivors = max(32, (1 << 18) // ring.bits**2)
    dropped, ends = np.empty((stops[-1], scores.shape[1] // 2), np.bool_), []
    for step, totals in enumerate(_forward(scores, dropped), start=1):
        if step in stops:
            ends.append(_best_states(totals, survivors))
    laps = np.concatenate(_last_laps(np.array(ends), np.array(stops), dropped, ring.bits))
    closed = scores[np.arange(ring.bits), ring.values_of_digits(laps)].sum(1, np.float64)
    return from_digits(laps[closed.argmax()])


def _forward(scores: Scores, dropped: Bools) -> Iterator[Scores]:
    """Yield each state's best total after each step. A state is a window without its oldest bit.

    `dropped` [steps, states] is filled with the bit that each state's best path dropped.
    """
    states = scores.shape[1] // 2
    totals = np.zeros(states, np.float32)
    extended = np.empty(2 * states, np.float32)
    from_zero, from_one = extended[:states], extended[states:]
    neighbours = extended.view(np.uint64)
    for oldest, row in zip(dropped, cycle(scores)):
        # Repeat each total in both halves of a 64-bit word, which is faster than a strided copy.
        neighbours[:] = totals.view(np.uint32)
        neighbours *= _BOTH_HALVES
        extended += row
        totals = np.maximum(from_zero, from_one)
        np.greater(from_one, from_zero, out=oldest)
        yield totals


def _best_states(totals: Scores, count: int) -> Ints:
    """The best states, best first. Ties go to the lowest, whichever way NumPy sorts."""
    ranks = np.arange(len(totals)) - totals.astype(np.int64) * len(totals)
    ranks.partition(min(count, len(ranks)) - 1)
    return np.asarray(np.sort(ranks[:count]) % len(totals))


def _last_laps(ends: Ints, stops: Ints, dropped: Bools, bits: int) -> Ints:
    """The messages that paths spell in their last lap of the ring.

    Args:
        ends: The states in which the paths end: [stops, paths].
        stops: The number of steps after which they end: [stops].
        dropped: As `_forward` filled it.
        bits: The length of the ring.

    Returns:
        Each path's digits, in the order of the ring: [stops, paths, bits].
    """
    laps, states = np.empty((bits, *ends.shape), np.int64), ends
    each, count = np.arange(len(stops)), dropped.shape[1]
    for steps in stops - np.arange(1, bits + 1)[:, None]:
        values = states + count * dropped.take(states + count * steps[:, None])
        laps[steps % bits, each], states = values & 1, values >> 1
    return laps.transpose(1, 2, 0)

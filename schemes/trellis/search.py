"""The message whose windows score the most: the best closed path through a trellis."""

import math
from collections import deque
from collections.abc import Iterator, Sequence
from itertools import cycle, islice

import numpy as np

from wmbench import Bools, Bytes, Ints, from_digits

from .ring import Ring, Scores

EXHAUSTIVE_BITS = 16
LEAD_IN_WINDOWS = 2
STOPS = 4
_BOTH_HALVES = np.uint64(1 << 32 | 1)


def choose(ring: Ring, scores: Scores, among: Bytes | None) -> tuple[int, float]:
    """The best message, and log2 of how many there were: all, or the rows of digits `among`."""
    if among is None:
        return best_message(ring, scores), ring.bits
    return from_digits(among[ring.totals(scores, among).argmax()]), math.log2(len(among))


def best_message(ring: Ring, scores: Scores) -> int:
    """Exact on short rings, where the Viterbi pass is at its worst and saves nothing."""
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
    stops = {first + stop * ring.bits // STOPS for stop in range(STOPS)}
    # The shorter the ring, the more easily a path that does not close gets ahead.
    survivors = max(32, (1 << 18) // ring.bits**2)
    dropped: deque[Bools] = deque(maxlen=ring.bits)
    best_total, best = -np.inf, 0
    for step, (totals, oldest) in enumerate(islice(_forward(scores), max(stops)), start=1):
        dropped.append(oldest)
        if step not in stops:
            continue
        ends = _best_states(totals, survivors)
        laps = np.roll(_trace_back(ends, dropped), step, axis=1)
        closed = scores[np.arange(ring.bits), ring.values_of_digits(laps)].sum(1, np.float64)
        if closed.max() > best_total:
            best_total, best = closed.max(), from_digits(laps[closed.argmax()])
    return best


def _forward(scores: Scores) -> Iterator[tuple[Scores, Bools]]:
    """After each step, for ever: each state's best total, and the bit that its path dropped.

    A state is a window without its oldest bit.
    """
    states = scores.shape[1] // 2
    totals = np.zeros(states, np.float32)
    extended = np.empty(2 * states, np.float32)
    from_zero, from_one = extended[:states], extended[states:]
    neighbours = extended.view(np.uint64)
    for row in cycle(scores):
        # Each total twice in a row, as both halves of a word: strided copies are slower.
        neighbours[:] = totals.view(np.uint32)
        neighbours *= _BOTH_HALVES
        extended += row
        totals = np.maximum(from_zero, from_one)
        yield totals, from_one > from_zero


def _best_states(totals: Scores, count: int) -> Ints:
    """The best states, best first. Ties go to the lowest, whichever way NumPy sorts."""
    ranks = np.arange(len(totals)) - totals.astype(np.int64) * len(totals)
    ranks.partition(min(count, len(ranks)) - 1)
    return np.asarray(np.sort(ranks[:count]) % len(totals))


def _trace_back(ends: Ints, dropped: Sequence[Bools]) -> Ints:
    """The newest bit at each step of the paths that end in the given states: [ends, steps]."""
    states, values = ends, []
    for oldest in reversed(dropped):
        values.append(states + len(oldest) * oldest[states])
        states = values[-1] >> 1
    return np.asarray(np.array(values)[::-1].T & 1)

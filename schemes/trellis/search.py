"""The message whose windows score the most: the best closed path through a trellis."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from wmbench import Bools, Ints, from_digits
from wmbench_schemes.trellis.ring import Ring, Scores

EXHAUSTIVE_BITS = 16
LEAD_WINDOWS = 4
"""The length of the lead-in and of the lead-out, in windows."""
SURVIVORS = 128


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
    """Run Viterbi round and round the ring, then rescore likely laps as closed paths.

    The best open path need not close. So every lap of it is a candidate, wherever it starts,
    and so is the last lap of each of the runners-up.
    """
    steps = ring.bits + 2 * LEAD_WINDOWS * ring.window
    totals, dropped = _forward(scores, steps)
    paths = _trace_back(_best_states(totals), dropped)
    laps = sliding_window_view(paths, ring.bits, axis=1)
    starts = np.concatenate([np.arange(laps.shape[1]), np.full(len(laps), laps.shape[1] - 1)])
    columns = (np.arange(ring.bits) - starts[:, None]) % ring.bits
    candidates = np.take_along_axis(np.concatenate([laps[0], laps[:, -1]]), columns, axis=1)
    closed = scores[np.arange(ring.bits), ring.values_of_digits(candidates)]
    return from_digits(candidates[closed.sum(axis=1, dtype=np.float64).argmax()])


def _forward(scores: Scores, steps: int) -> tuple[Scores, Bools]:
    """Each state's best total, and the oldest bit that its best path dropped at each step.

    A state is a window without its oldest bit: [states] and [steps, states].
    """
    states = scores.shape[1] // 2
    totals = np.zeros(states, np.float32)
    dropped = np.empty((steps, states), np.bool_)
    extended = np.empty(2 * states, np.float32)
    from_zero, from_one = extended[:states], extended[states:]
    for step in range(steps):
        extended[0::2] = extended[1::2] = totals
        extended += scores[step % len(scores)]
        np.greater(from_one, from_zero, out=dropped[step])
        np.maximum(from_one, from_zero, out=totals)
    return totals, dropped


def _best_states(totals: Scores) -> Ints:
    """The best states, best first. Ties go to the lowest, whichever way NumPy sorts."""
    ranks = np.arange(len(totals)) - totals.astype(np.int64) * len(totals)
    return np.sort(ranks)[:SURVIVORS] % len(totals)


def _trace_back(ends: Ints, dropped: Bools) -> Ints:
    """The newest bit at each step of the paths that end in the given states: [ends, steps]."""
    steps, states = dropped.shape
    values = np.empty((steps, len(ends)), np.int64)
    state = ends
    for step in reversed(range(steps)):
        values[step] = state + states * dropped[step][state]
        state = values[step] >> 1
    return values.T & 1

"""Soft decoding: the codeword with the largest total count."""

from bisect import bisect_left

import numpy as np

from wmbench import Bytes, Ints

from .code import Code

_GROWTH = 32
_RUNNERS_UP = 3


def best_codeword(code: Code, counts: Ints, budget: int) -> list[int]:
    """The codeword E with the largest Σ counts[p][E[p]]; on a tie, the smallest message's.

    A value's loss is how far it falls short of its segment's best. The symbols of the k clearest
    segments fix a codeword, and their loss is at most the whole codeword's. So each round tries
    more choices of least loss there, until none left can win or a round has tried `budget`.
    """
    n, k, _ = code.shape
    counts = code.without_padding(counts)
    best = code.correct(counts.argmax(axis=1).tolist())
    losses = counts.max(axis=1, keepdims=True) - counts
    segments = np.arange(n)
    least = int(losses[segments, best].sum())
    values = np.argsort(losses, axis=1, kind="stable")
    ordered = np.take_along_axis(losses, values, axis=1)
    if n == k or ordered[:, 1].min() > least:
        return best

    clearest = np.argsort(-ordered[:, : 1 + _RUNNERS_UP].sum(axis=1), kind="stable")[:k]
    multiples = code.products[values[clearest, :, None], code.basis(clearest)[:, None, :]]
    width = 1
    while width < budget:
        width = min(budget, width * _GROWTH)
        words = _cheapest_words(ordered[clearest], multiples, least, width)
        totals = sum(losses[segment][words[:, segment]] for segment in segments)
        lowest = int(np.min(totals))
        tied = words[totals == lowest]
        smallest = tied[np.lexsort(tied[:, :k].T[::-1])[0]].tolist()
        least, best = min((least, best), (lowest, smallest))
        if len(words) < width:
            break
    return best


def _cheapest_words(losses: Ints, multiples: Bytes, limit: int, width: int) -> Bytes:
    """Up to `width` codewords [words, n] of least loss in k segments, none of it above `limit`.

    `losses` [k, 2^m] rises along each row, and `multiples` [k, 2^m, n] is what each of those
    choices adds to a codeword.
    """
    spent = np.zeros(1, np.int64)
    words = np.zeros((1, multiples.shape[2]), np.uint8)
    for loss, multiple in zip(losses, multiples, strict=True):
        taken = _cheapest_sums(spent, loss, limit, width)
        choice = np.repeat(np.arange(len(loss)), taken)
        parent = np.arange(len(choice)) - np.repeat(np.cumsum(taken) - taken, taken)
        spent = spent[parent] + loss[choice]
        order = np.argsort(spent, kind="stable")
        spent = spent[order]
        words = words.take(parent[order], axis=0) ^ multiple.take(choice[order], axis=0)
    return words


def _cheapest_sums(spent: Ints, loss: Ints, limit: int, width: int) -> Ints:
    """For each `loss`, count the `spent` values with which it is among the `width` least sums.

    `spent` is sorted. Sums above `limit` are left out.
    """

    def within(level: int) -> Ints:
        return np.searchsorted(spent, level - loss, side="right")

    last = bisect_left(range(limit), width, key=lambda level: int(within(level).sum()))
    sure = within(last - 1)
    tied = within(last) - sure
    room = width - sure.sum() - (np.cumsum(tied) - tied)
    return np.asarray(sure + np.clip(room, 0, tied))

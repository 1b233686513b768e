"""The balanced assignment of tokens to segments.

Each id has a keyed rank, and sorting by rank shuffles the vocabulary. A cut is kept as the rank
at which a segment starts, so the cuts alone place any id, even one beyond the tokenizer's.
"""

from collections.abc import Callable

import numpy as np

from wmbench import InputError, Ints, Stream, Unfit

from .balance import balanced_cuts

# Every JSON reader keeps an integer of this size exact.
_RANK_BITS = 53
_TABLE_LIMIT = 1 << 20


class SegmentTable:
    """An assignment, kept in a table that grows to the largest id seen."""

    def __init__(self, assign: Callable[[Ints], Ints]) -> None:
        self._assign = assign
        self._table = np.zeros(0, np.int64)

    def __call__(self, ids: Ints) -> Ints:
        try:
            return self._table.take(ids)
        except IndexError:
            size = 1 << int(ids.max()).bit_length()
        if size > _TABLE_LIMIT:
            return self._assign(ids)
        table = self._table = self._assign(np.arange(size))
        return table.take(ids)


def ranks(shuffle: Stream, ids: Ints) -> Ints:
    """Each id's place in the keyed order, as a number below 2^53."""
    return (shuffle.word(ids) >> np.uint64(64 - _RANK_BITS)).astype(np.int64)


def segments_between(cuts: Ints, shuffle: Stream, ids: Ints) -> Ints:
    """The segment of each id."""
    return np.searchsorted(cuts, ranks(shuffle, ids), side="right")


def find_cuts(shuffle: Stream, weights: Ints, segments: int) -> list[int]:
    """The rank at which each segment but the first starts, for the tokens' weights [V]."""
    if len(weights) < segments:
        raise Unfit(f"a vocabulary of {len(weights)} tokens cannot fill {segments} segments")
    token_ranks = ranks(shuffle, np.arange(len(weights)))
    order = np.argsort(token_ranks, kind="stable")
    return [int(token_ranks[order[cut]]) for cut in balanced_cuts(weights[order], segments)]


def checked_cuts(cuts: object, segments: int) -> Ints:
    """Cuts as an array. They may come from a key file that was damaged."""
    if (
        not isinstance(cuts, list)
        or len(cuts) != segments - 1
        or not all(type(cut) is int and 0 <= cut < 1 << _RANK_BITS for cut in cuts)
        or cuts != sorted(cuts)
    ):
        raise InputError(
            f"the stored cut points are not {segments - 1} rising whole numbers; "
            "restore the key file from a copy"
        )
    return np.array(cuts, np.int64)

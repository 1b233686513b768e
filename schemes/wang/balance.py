"""Balance-Marking: green lists that hold half of a proxy model's probability.

A context has several keyed orders of the vocabulary, and the message picks one. A token is green
when it and the tokens before it in that order hold at least half of the probability.
"""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike, NDArray

import wmbench
from wmbench import Bools, Contexts, Extraction, Ints, Pairs

from .._exhaustive import BLOCK_BITS, Words, best_message, stream_runs

_RANK, _DRAW = np.dtype("<u4"), np.dtype("<u2")
"""A token's rank in an order is a keyed 32-bit number. A message picks its order by 16 bits."""
_WINDOWS_AT_ONCE = 64


class Balance:
    """The green lists of one key and one proxy, which sees the last `window` tokens."""

    def __init__(
        self, key: wmbench.Key, bench: wmbench.Workbench, proxy: str, window: int, orders: int
    ) -> None:
        if bench.tokenizer_of(proxy).fingerprint != bench.tokenizer.fingerprint:
            raise wmbench.Unfit(
                f"the proxy {proxy} has another vocabulary than {bench.model_name}; "
                "set wang:proxy to a small model of the same family"
            )
        self._bench, self._proxy, self._window, self._orders = bench, proxy, window, orders
        self._ranks, self._draws = key.stream("wang/rank"), key.stream("wang/order")
        self._order_of_draw = np.arange(1 << 16) * orders >> 16

    def green_candidates(
        self, texts: Ints, contexts: Contexts, messages: Ints, candidates: Ints
    ) -> Bools:
        """Which candidates [rows, K] are green after each row's text [rows, length]."""
        orders = self._order(contexts, messages)
        thresholds = []
        for context, order, mass in zip(
            contexts, orders, self._predict(texts[:, -self._window :]), strict=True
        ):
            ranks = next(self._all_ranks(context, order[None], len(mass)))
            ordered = ranks.argsort()
            half_way = np.searchsorted(mass[ordered].cumsum(dtype=np.float64), 0.5)
            thresholds.append([ranks[ordered[half_way]]])
        own = self._ranks.number(candidates, _RANK.itemsize, contexts[:, None], orders[:, None])
        return own >= np.array(thresholds)

    def read(self, tokens: Ints, width: int, distinct: bool, bits: int) -> Extraction:
        """The best message of `bits` bits, with contexts of `width` tokens."""
        pairs = self._scored(tokens, width, distinct)
        if not len(pairs.tokens):
            return Extraction(0, 1.0)
        every_order = np.broadcast_to(np.arange(self._orders), (len(pairs.tokens), self._orders))
        colours = self._colours(tokens, pairs, every_order)
        ballots = partial(self._ballots, pairs.contexts, colours)
        message = best_message(bits, np.ones_like(pairs.tokens), ballots)
        return Extraction(message, self._p_value(pairs.contexts, colours, message, bits))

    def green_offsets(self, tokens: Ints, width: int, message: int) -> Ints:
        """Get the indices of the tokens that are green under `message`."""
        pairs = self._scored(tokens, width, distinct=False)
        if not len(pairs.tokens):
            return pairs.offsets
        orders = self._order(pairs.contexts, message)
        return pairs.offsets[self._colours(tokens, pairs, orders[:, None])[:, 0]]

    def _p_value(self, contexts: Contexts, colours: Bools, message: int, bits: int) -> float:
        """Condition on the colours, so that only each context's choice of order is random."""
        contexts, first = np.unique(contexts, return_index=True)
        shares = colours[first] @ np.bincount(self._order_of_draw) / len(self._order_of_draw)
        greens = int(colours[first, self._order(contexts, message)].sum())
        tail = wmbench.convolved_p_value(np.stack([1 - shares, shares], axis=1), greens)
        return wmbench.union_p_value(math.log(tail), bits)

    def _scored(self, tokens: Ints, width: int, distinct: bool) -> Pairs:
        skipped = max(0, self._window - width)
        pairs = wmbench.pairs(tokens[skipped:], width, "distinct" if distinct else "all")
        return pairs._replace(offsets=pairs.offsets + skipped)

    def _colours(self, tokens: Ints, pairs: Pairs, orders: Ints) -> Bools:
        """Whether each pair's token is green in each of its orders [pairs, orders]."""
        colours = np.empty(orders.shape, np.bool_)
        masses = self._predict(
            sliding_window_view(tokens, self._window)[pairs.offsets - self._window]
        )
        for row, mass in enumerate(masses):
            context = pairs.contexts[row]
            own = self._ranks.number(pairs.tokens[row], _RANK.itemsize, context, orders[row])
            others = self._all_ranks(context, orders[row], len(mass))
            colours[row] = [
                mass @ (ranks <= rank).astype(np.float32) >= 0.5
                for ranks, rank in zip(others, own, strict=True)
            ]
        return colours

    def _ballots(
        self, contexts: Contexts, colours: Bools, voters: Ints, first: int, blocks: int
    ) -> Iterator[Words]:
        width = 8 * _DRAW.itemsize
        starts = np.full_like(voters, first * width // BLOCK_BITS)
        runs = stream_runs(
            self._draws, contexts[voters], np.zeros_like(voters), starts, blocks * width
        )
        draws_of_order = np.bincount(self._order_of_draw)
        for voter, run in zip(voters, runs, strict=True):
            green = colours[voter].repeat(draws_of_order).take(run.view(_DRAW), mode="wrap")
            yield np.packbits(green, bitorder="little").view("<u8")

    def _order(self, contexts: Contexts, messages: ArrayLike) -> Ints:
        return self._order_of_draw[self._draws.number(messages, _DRAW.itemsize, contexts)]

    def _all_ranks(self, context: int, orders: Ints, size: int) -> Iterator[NDArray[np.uint32]]:
        """The ranks of the first `size` tokens, for each order."""
        blocks = -(-size * 8 * _RANK.itemsize // BLOCK_BITS)
        contexts = np.full(len(orders), context, np.uint64)
        for run in stream_runs(self._ranks, contexts, orders, np.zeros_like(orders), blocks):
            yield run.view(_RANK)[:size]

    def _predict(self, windows: Ints) -> Iterator[NDArray[np.float32]]:
        """The proxy's distribution after each window of tokens."""
        import torch

        model = self._bench.language_model(self._proxy, exact=True)
        size = self._bench.tokenizer.size
        for start in range(0, len(windows), _WINDOWS_AT_ONCE):
            # Wide logits can yield ids beyond the tokenizer, for which the proxy has no embedding.
            ids = torch.tensor(windows[start : start + _WINDOWS_AT_ONCE]).clamp(max=size - 1)
            yield from model.logits(ids, 1)[:, 0, :size].softmax(-1).cpu().numpy()

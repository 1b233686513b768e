"""Codable watermarking: each message has green lists of its own."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING, Literal

import numpy as np

import wmbench
from wmbench import Bools, Bytes, Extraction, Ints, Pairs, Step, param

from .. import _papers
from .._exhaustive import (
    BLOCK_BITS,
    ExhaustiveScheme,
    Words,
    best_message,
    stream_runs,
)
from .balance import Balance
from .candidates import highest_ids

if TYPE_CHECKING:
    from torch import Tensor

_BALANCE_DEFAULTS = {"proxy": "openai-community/gpt2", "proxy_tokens": 10, "orders": 100}
_BALANCE_SLOWDOWN = 40


class Wang(ExhaustiveScheme):
    """Wang et al.: the message keys the green list, and extraction tries every message."""

    name = "wang"
    cites = _papers.WANG
    version = 1
    delta: float = param(6.0, "Lead of green logits over the others", ge=0, le=1000)
    sweep = wmbench.GreenListScheme.sweep
    top: int = param(1000, "How many of the highest logits are biased", ge=1)
    variant: Literal["vanilla", "balance"] = param(
        "vanilla", "Split by coin (vanilla) or by a proxy model's probability (balance)"
    )
    proxy: str = param("openai-community/gpt2", "For balance: a model with the same vocabulary")
    proxy_tokens: int = param(10, "For balance: how many tokens the proxy sees", ge=1, le=128)
    orders: int = param(
        100, "For balance: orders of the vocabulary for each context", ge=2, le=4096
    )
    worth_trying = {"top": [100, 1000]}

    def validate(self) -> None:
        for parameter, default in _BALANCE_DEFAULTS.items():
            if self.variant == "vanilla" and self.parameters[parameter] != default:
                raise wmbench.InputError(
                    f"wang:{parameter} belongs to Balance-Marking; add variant=balance"
                )

    def needed_models(self) -> list[str]:
        return [self.proxy] if self.variant == "balance" else []

    @property
    def votes_per_second(self) -> float:
        return super().votes_per_second / (_BALANCE_SLOWDOWN if self.variant == "balance" else 1)

    def prepare(self) -> None:
        super().prepare()
        self._coins = self.key.stream("wang/green")
        self._balance: Balance | None = None
        if self.variant == "balance":
            if self.length <= self.proxy_tokens:
                raise wmbench.Unfit(
                    f"Balance-Marking leaves the first {self.proxy_tokens} tokens unmarked, "
                    f"and the text has {self.length}"
                )
            self._balance = Balance(
                self.key, self.bench, self.proxy, self.proxy_tokens, self.orders
            )

    def mark(self, step: Step, logits: Tensor) -> Tensor:
        if self._balance and step.position < self.proxy_tokens:
            return logits
        ids = highest_ids(logits, self.top)
        candidates = ids.cpu().numpy()
        contexts, messages = step.context(self.context), np.array(step.messages, np.int64)
        if self._balance:
            green = self._balance.green_candidates(step.tokens, contexts, messages, candidates)
            return _add_at(logits, ids, ~green, -self.delta)
        green = self._coins.coin(messages[:, None], contexts[:, None], candidates)
        return _add_at(logits, ids, green, self.delta)

    def read(self, tokens: Ints) -> Extraction:
        if self._balance:
            return self._balance.read(tokens, self.context, self.distinct, self.bits)
        voters, weights = self.weighted_voters(tokens)
        message = best_message(self.bits, weights, partial(self._ballots, voters))
        greens = int(self._is_green(voters, message).sum())
        return Extraction(message, wmbench.binomial_p_value(greens, len(weights), bits=self.bits))

    def read_among(self, tokens: Ints, digits: Bytes) -> Extraction | None:
        if self._balance:
            return None
        voters = wmbench.pairs(tokens, self.context, "distinct")
        return self.best_given(digits, voters, partial(self._ballots, voters), self._is_green, 0.5)

    def green_tokens(self, tokens: Ints, message: int) -> Bools:
        if self._balance:
            offsets = self._balance.green_offsets(tokens, self.context, message)
            return np.isin(np.arange(len(tokens)), offsets)
        every = wmbench.pairs(tokens, self.context)
        return every.flags(self._is_green(every, message), len(tokens))

    def symbols(self, message: int) -> list[int]:
        return [message]

    def _is_green(self, pairs: Pairs, message: int | Ints) -> Bools:
        return self._coins.coin(message, pairs.contexts, pairs.tokens)

    def _ballots(self, pairs: Pairs, voters: Ints, first: int, blocks: int) -> Iterator[Words]:
        starts = np.full_like(voters, first // BLOCK_BITS)
        contexts, tokens = pairs.contexts[voters], pairs.tokens[voters]
        return stream_runs(self._coins, contexts, tokens, starts, blocks)


def _add_at(logits: Tensor, ids: Tensor, chosen: Bools, delta: float) -> Tensor:
    """Add `delta` to the logits of those `ids` [rows, K] that are `chosen` [rows, K]."""
    bias = wmbench.add_bias(logits.new_zeros(ids.shape), chosen, delta)
    return logits.scatter_add_(1, ids, bias)

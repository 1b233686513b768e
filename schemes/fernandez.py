"""Fernandez et al., "Three Bricks to Consolidate Watermarks for Large Language Models" (2023).

Each context has an unbounded sequence of keyed coins. Token v is green under message m if coin
number v + m is set.
"""

from collections.abc import Iterator
from functools import partial, reduce

import numpy as np

import wmbench
from wmbench import Bools, Bytes, Contexts, Extraction, Ints, Pairs, Step, param

from . import _papers
from ._exhaustive import (
    BLOCK_BITS,
    ExhaustiveScheme,
    Words,
    best_message,
    stream_runs,
)
from ._shares import coins_for_share


class Fernandez(ExhaustiveScheme, wmbench.GreenListScheme):
    """Fernandez et al.: the message shifts the green list, and extraction tries every shift."""

    name = "fernandez"
    cites = _papers.FERNANDEZ
    version = 1
    gamma: float = param(0.5, "Share of green tokens: 0.5, 0.25, 0.125 and so on", gt=0, lt=1)
    worth_trying = {"gamma": [0.25, 0.5]}

    def validate(self) -> None:
        self._layers = coins_for_share(self.gamma, self.name)

    @property
    def votes_per_second(self) -> float:
        return super().votes_per_second / self._layers

    def prepare(self) -> None:
        super().prepare()
        self._coins = self.key.stream("fernandez/green")

    def green_list(self, step: Step) -> Bytes:
        starts = np.array(step.messages, np.int64)
        windows = self._windows(step.context(self.context), starts, -(-step.width // BLOCK_BITS))
        return np.stack(list(windows)).view(np.uint8)[:, : -(-step.width // 8)]

    def read(self, tokens: Ints) -> Extraction:
        voters, weights = self.weighted_voters(tokens)
        message = best_message(self.bits, weights, partial(self._ballots, voters))
        greens = int(self._is_green(voters, message).sum())
        p_value = wmbench.binomial_p_value(greens, len(weights), self.gamma, self.bits)
        return Extraction(message, p_value)

    def read_among(self, tokens: Ints, digits: Bytes) -> Extraction:
        voters = wmbench.pairs(tokens, self.context, "distinct")
        ballots = partial(self._ballots, voters)
        return self.best_given(digits, voters, ballots, self._is_green, self.gamma)

    def green_tokens(self, tokens: Ints, message: int) -> Bools:
        every = wmbench.pairs(tokens, self.context)
        return every.flags(self._is_green(every, message), len(tokens))

    def _is_green(self, pairs: Pairs, message: int | Ints) -> Bools:
        numbers = pairs.tokens + message
        coins = (self._coins.coin(numbers, pairs.contexts, layer) for layer in range(self._layers))
        return reduce(np.logical_and, coins)

    def _ballots(self, pairs: Pairs, voters: Ints, first: int, blocks: int) -> Iterator[Words]:
        return self._windows(pairs.contexts[voters], pairs.tokens[voters] + first, blocks)

    def _windows(self, contexts: Contexts, starts: Ints, blocks: int) -> Iterator[Words]:
        """Each context's 128·blocks coins from coin `start` on, packed."""
        indices, skips = np.divmod(starts, BLOCK_BITS)
        layers = [
            stream_runs(self._coins, contexts, np.full_like(starts, layer), indices, blocks + 1)
            for layer in range(self._layers)
        ]
        for skip, *runs in zip(skips, *layers, strict=True):
            word, shift = divmod(int(skip), 64)
            words = reduce(np.bitwise_and, runs)[word : word + 2 * blocks + 1]
            window = words[:-1] >> shift
            words <<= 64 - shift
            window |= words[1:]
            yield window


@wmbench.hookimpl
def register_schemes(register: wmbench.Register) -> None:
    register(Fernandez)

"""The stack of unbiased layers that BiMark introduced and WeaveMark builds on."""

from abc import abstractmethod
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

import wmbench
from wmbench import Bools, Bytes, Contexts, Extraction, Floats, Ints, Pairs, param

from ._tallies import total_votes

_NO_MASS = 1e-30


def shift_mass(p: Floats, inside: Ints, direction: Ints, strength: float) -> Floats:
    """One layer: move t = min(strength·a, b) into a set (direction 1) or out of it (0).

    a and b are the masses inside and outside. `p` and `inside` are [rows, K], and `direction`
    is [rows, 1]. The two directions average to `p`.
    """
    within = p * inside
    without = p - within
    a, b = within.sum(1, keepdims=True), without.sum(1, keepdims=True)
    t = np.minimum(strength * a, b) * (2 * direction - 1) * (np.minimum(a, b) >= _NO_MASS)
    a, b = np.maximum(a, _NO_MASS), np.maximum(b, _NO_MASS)
    return np.asarray(within * (1 + t / a) + without * (1 - t / b))


class LayeredScheme(wmbench.NewContextScheme):
    """Each layer pushes towards or away from its own half of the vocabulary, by one masked bit."""

    layers: int = param(10, "Layers of reweighting, each of which casts one vote", ge=1, le=64)
    strength: float = param(1.0, "Share of its set's mass that a layer moves", ge=0, le=1)
    context: int = param(2, "Previous tokens that seed the masks and positions", ge=1, le=32)

    unbiased = True

    @abstractmethod
    def positions(self, contexts: Contexts) -> Ints:
        """Get the index of the encoded bit that each layer carries: [contexts, layers]."""

    @abstractmethod
    def encode_digits(self, digits: Ints | Bytes) -> Ints:
        """The encoded bits [messages, positions] of messages [messages, bits]."""

    def encode(self, messages: Sequence[int]) -> Ints:
        return self.encode_digits(wmbench.to_digits(messages, self.bits))

    def sets(self, contexts: Contexts, tokens: Ints) -> NDArray[np.uint64]:
        """For each token, a word whose bit i says whether it is in layer i's set."""
        return self.key.stream("layers/sets").word(tokens)

    def embed(self, symbols: Ints, contexts: Contexts, candidates: Ints, p: Floats) -> Floats:
        carried = np.take_along_axis(symbols, self.positions(contexts), 1)
        directions = carried ^ self._masks(contexts)
        sets = self.sets(contexts[:, None], candidates).view(np.int64)

        def layer(p: Floats, n: int) -> Floats:
            return shift_mass(p, sets >> n & 1, directions[:, n, None], self.strength)

        return wmbench.apply_layers(p, self.layers, layer)

    def tally(self, tokens: Ints, size: int) -> Ints:
        """The votes [size, 2] for 0 and for 1 at each of `size` positions."""
        votes = np.zeros(2 * size, np.int64)
        for scored in self.scored(tokens).pieces():
            ballots = 2 * self.positions(scored.contexts) + self._votes(scored)
            votes += np.bincount(ballots.ravel(), minlength=2 * size)
        return votes.reshape(size, 2)

    def read_among(self, tokens: Ints, digits: Bytes) -> Extraction:
        votes = self.tally(tokens, self.encode([0]).shape[1])
        return wmbench.best_listed(
            digits, lambda some: total_votes(votes, self.encode_digits(some)), int(votes.sum())
        )

    def agrees(self, symbols: Ints, scored: Pairs) -> Bools:
        agreeing = self._votes(scored) == symbols[self.positions(scored.contexts)]
        return np.asarray(2 * agreeing.sum(1) > self.layers)

    def _votes(self, scored: Pairs) -> Ints:
        inside = self._layer_bits(self.sets(scored.contexts, scored.tokens))
        return inside ^ self._masks(scored.contexts)

    def _masks(self, contexts: Contexts) -> Ints:
        return self._layer_bits(self.key.stream("layers/masks").word(contexts))

    def _layer_bits(self, words: NDArray[np.uint64]) -> Ints:
        return words.view(np.int64)[:, None] >> np.arange(self.layers) & 1

"""A reconstruction: the paper is theoretical, and comes with no code or settings.

Each (position, value) of the message has green lists of its own, and each block of the text is
marked with those of one position.
"""

from functools import partial
from pathlib import Path
from typing import Literal

import numpy as np

import wmbench
from wmbench import Bools, Bytes, Extraction, Ints, Pairs, Step, param

from .._maxima import best_list_distribution
from .._voting import VotingScheme, flag_tokens
from . import entropy, windows

_LAYOUT_OF = {"block_tokens": "random", "block_entropy": "entropy", "model": "entropy"}


class Cohen(VotingScheme, wmbench.GreenListScheme):
    """Cohen et al., reconstructed: each block of the text carries one bit."""

    name = "cohen"
    version = 1
    blocks: Literal["sequential", "entropy", "random"] = param(
        "sequential", "Equal blocks in order, blocks of equal entropy, or random positions"
    )
    block_tokens: int = param(0, "For random: tokens a block; 0 is length / bits", ge=0, le=100_000)
    block_entropy: float = param(0.0, "For entropy: nats a block; 0 calibrates on prose", ge=0)
    model: str = param("", "For entropy: the model that measures it, if not the generating one")

    def validate(self) -> None:
        for parameter, layout in _LAYOUT_OF.items():
            if self.parameters[parameter] and self.blocks != layout:
                raise wmbench.InputError(f"cohen:{parameter} has no effect without blocks={layout}")

    def input_files(self) -> list[str]:
        return [self.model] if self.model and Path(self.model).is_dir() else []

    @property
    def plans_length(self) -> bool:
        return not self.block_tokens

    @property
    def needs_start(self) -> bool:
        return self.blocks != "random"

    def prepare(self) -> None:
        self._coins = self.key.stream("cohen/green")
        self._marked = max(0, self.length - self.context)
        self._block_tokens = self.block_tokens or self._marked // self.bits
        if not self._block_tokens:
            raise wmbench.Unfit(
                f"each of {self.bits} bits needs a block of its own, and a text of {self.length} "
                f"tokens has only {self._marked} to mark"
            )
        if self.blocks == "entropy":
            self._meter = entropy.Meter(self.bench, self.model, self.length)
            self._block_entropy = self.block_entropy or self.remember(
                "block_entropy", lambda: self._meter.low_total() / self.bits
            )

    def green_list(self, step: Step) -> Bytes | None:
        positions = self._next_positions(step)
        if positions is None or step.position < self.context:
            return None
        bits = step.once("bits", lambda: wmbench.to_digits(step.messages, self.bits))
        keys = 2 * positions + bits[np.arange(step.rows), positions]
        return self._coins.coins(step.width, step.context(self.context), keys)

    def read(self, tokens: Ints) -> Extraction:
        if self.blocks == "random":
            return self._read_windows(tokens)
        pairs, positions = self._placed(tokens)
        green = self._is_green(pairs, 2 * positions + np.arange(2)[:, None])
        # The position is part of the key, so a pair that returns in another block has a new coin.
        triples = np.stack([positions, pairs.contexts.view(np.int64), pairs.tokens], axis=1)
        first = np.unique(triples, axis=0, return_index=True)[1]
        once = self._count(positions[first], green[:, first])
        zeros, ones = once if self.distinct else self._count(positions, green)
        sizes = np.bincount(positions[first]).tolist()
        maxima = (best_list_distribution(size, 2) for size in sizes)
        return Extraction(
            wmbench.from_digits(ones > zeros),
            wmbench.convolved_p_value(maxima, int(once.max(0).sum())),
            {"undecided_bits": np.flatnonzero(ones == zeros).tolist()},
        )

    def green_tokens(self, tokens: Ints, message: int) -> Bools:
        keys = 2 * np.arange(self.bits) + wmbench.to_digits([message], self.bits)[0]
        if self.blocks == "random":
            pairs = wmbench.pairs(tokens, self.context)
            lists = (self._is_green(pairs, key) for key in keys)
            green = windows.greenest_by_block(lists, len(pairs.tokens), self._block_tokens)
        else:
            pairs, positions = self._placed(tokens)
            green = self._is_green(pairs, keys[positions])
        return flag_tokens(len(tokens), pairs.offsets[green])

    def _next_positions(self, step: Step) -> Ints | None:
        """The position that each row's next token carries, or None outside all blocks."""
        if self.blocks == "random":
            drawn = step.once("positions", lambda: np.zeros(step.rows, np.int64))
            if (step.position - self.context) % self._block_tokens == 0:
                drawn[:] = [rng.integers(self.bits) for rng in step.rngs]
            return drawn
        if step.position >= self.length:
            return None
        if self.blocks == "sequential":
            return self._by_offset(np.full(step.rows, step.position))
        return self._by_entropy(next(step.once("entropy", lambda: self._meter.follow(step))))

    def _placed(self, tokens: Ints) -> tuple[Pairs, Ints]:
        """The pairs within the planned length, and the position that each carries."""
        planned = tokens[: self.length]
        pairs = wmbench.pairs(planned, self.context)
        if self.blocks == "sequential":
            return pairs, self._by_offset(pairs.offsets)
        return pairs, self._by_entropy(self._meter.spent(planned)[pairs.offsets])

    def _by_offset(self, offsets: Ints) -> Ints:
        return (offsets - self.context) * self.bits // self._marked

    def _by_entropy(self, spent: wmbench.Floats) -> Ints:
        return (spent // self._block_entropy % self.bits).astype(np.int64)

    def _read_windows(self, tokens: Ints) -> Extraction:
        pairs = wmbench.pairs(tokens, self.context)
        first = wmbench.pairs(tokens, self.context, "distinct").offsets
        new = flag_tokens(len(tokens), first)[pairs.offsets]
        is_green = partial(self._is_green, pairs)
        return windows.read(is_green, new, self.distinct, self.bits, self._block_tokens)

    def _is_green(self, pairs: Pairs, keys: Ints | int) -> Bools:
        """Under the key 2·position + value."""
        return self._coins.coin(pairs.tokens, pairs.contexts, keys)

    def _count(self, positions: Ints, green: Bools) -> Ints:
        """The green tokens of each value and position: [2, bits]."""
        return np.stack([np.bincount(positions[flags], minlength=self.bits) for flags in green])

"""`race`: all candidates race under one window's value, and a model guesses them for the reader."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from wmbench import Bools, Contexts, Floats, Ints, Step, param

from .contexts import next_contexts, text_contexts
from .drawing import CONTEXT, CORRELATION, keyed_uniforms, run_race
from .evidence import LEAST_RIVAL, LEAST_TRUST, race_scores, trust
from .guessed import Guesses, PlacedGuesses
from .reading import ReadWithGuesses, Table
from .unbiased import blind_scores

if TYPE_CHECKING:
    from torch import Tensor

_FEWEST_VALUES = 1024
"""A table has at least this many draws, or no value of a short message could stand out."""


class Race(ReadWithGuesses):
    """Unbiased sampling keyed by the message, read with a model that guesses each token's rivals.

    It is like `trellis-unbiased`, but the context alone picks the position. So the losing
    candidates' numbers are evidence too, and a token that had no rival adds no noise.
    """

    name = "race"
    provenance = "wmbench's own"
    version = 1
    window: int | None = param(
        None, "Bits in a window; by default 14, and 16 for more than 64 bits", ge=1, le=16
    )
    context: int = CONTEXT
    correlation: float = CORRELATION

    @property
    def default_window(self) -> int:
        return 14 if self.bits <= 64 else 16

    def prepare(self) -> None:
        super().prepare()
        self._contexts = self.key.stream("race/context")
        self._leading = self.key.stream("race/leading byte")
        self._fine = self.key.stream("race/fine bits")

    def reweight(self, step: Step, candidates: Ints, probabilities: Tensor) -> Tensor:
        values = step.once("values", lambda: self.ring.values(step.messages))
        contexts, widths = next_contexts(step, self.context)
        seeds, positions = self._seeds_and_positions(contexts, widths)
        carried = values[np.arange(step.rows), positions]

        def uniforms(rows: Ints, tokens: Ints) -> Floats:
            return self._uniforms(seeds[rows], tokens, carried[rows])

        return run_race(step, widths > 0, candidates, probabilities, uniforms, self.correlation)

    def green_tokens(self, tokens: Ints, message: int) -> Bools:
        """The scored tokens whose u is above one half."""
        contexts, widths = text_contexts(tokens, self.context)
        seeds, positions = self._seeds_and_positions(contexts, widths)
        uniforms = self._uniforms(seeds, tokens, self.ring.values([message])[0, positions])
        return (widths > 0) & (uniforms > 0.5)

    def evidence(self, tokens: Ints, guesses: Guesses | None) -> Iterator[Table]:
        contexts, widths = text_contexts(tokens, self.context)
        seeds, positions = self._seeds_and_positions(contexts, widths)
        trusted = np.ones(len(tokens))
        if guesses:
            places = guesses.places if isinstance(guesses, PlacedGuesses) else None
            trusted = trust(guesses.chances[:, 0], widths, self.guesser.temperature, places)
        scored = np.flatnonzero((widths > 0) & (trusted >= LEAST_TRUST))
        values = 1 << self.ring.window
        coins = 8 * max(values, _FEWEST_VALUES)

        def table(place: int) -> Table:
            if guesses is None:
                scores = blind_scores(self._leading.coins(coins, seeds[place], tokens[place]))
            else:
                racers = 1 + np.count_nonzero(guesses.chances[place, 1:] >= LEAST_RIVAL)
                leading = self._leading.coins(coins, seeds[place], guesses.tokens[place, :racers])
                scores = race_scores(
                    leading, guesses.chances[place, :racers], float(trusted[place])
                )
            # The values of a table are exchangeable, so the table is its own null distribution.
            return Table(int(positions[place]), scores[:values], draws=scores)

        inputs = seeds, positions, tokens, trusted, *(guesses or ())
        names = np.column_stack([each.view(np.int64) for each in inputs])
        for place in scored.tolist():
            yield self.shared(names[place].tobytes(), partial(table, place))

    def _seeds_and_positions(self, contexts: Contexts, widths: Ints) -> tuple[Contexts, Ints]:
        """A number for each context, whatever its width, and its position in the ring."""
        words = self._contexts.blocks(contexts, widths).view("<u8")
        return words[:, 0], (words[:, 1] % self.bits).astype(np.int64)

    def _uniforms(self, seeds: Contexts, tokens: Ints, values: Ints) -> Floats:
        return keyed_uniforms(self._leading, seeds, tokens, values, self._fine.word(seeds, tokens))

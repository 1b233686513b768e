"""`clocks`: each word has a keyed exponential clock, so its first use needs no context.

A clock is a keyed waiting time. It runs at its word's probability whenever that word is on offer,
which means among the candidates. The first clock to run out fires, and its word is written. Words
are compared as units, which ignore case, spacing and endings (see `units.py`).
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from wmbench import Bools, Contexts, Floats, Ints, Step, param

from ..drawing import keyed_uniforms, row_chunks
from ..guesses import Guesses
from ..reading import ReadWithGuesses, Table
from .beliefs import blind_beliefs, model_beliefs
from .exposure import offers_in
from .naming import LONGEST, Naming, units_before
from .units import homes_of, units_of
from .writing import Texts, Timers, follow_written, run_clocks

if TYPE_CHECKING:
    from torch import Tensor

_CLOCKS_AT_ONCE = 256


class Clocks(ReadWithGuesses):
    """Unbiased, and made to survive a paraphrase: the mark lies in which words are used.

    A word's first use is keyed by the word alone, and its later uses by the words before it.
    """

    name = "clocks"
    provenance = "wmbench's own"
    version = 1
    worth_trying = {"context": [0, 1]}
    rivals = 31
    default_window = 16
    window: int | None = param(None, "Bits in a window; by default 16", ge=1, le=16)
    context: int = param(
        0, "Words of context that key a word's first use; 1 reads more of a clean text", ge=0, le=7
    )

    def prepare(self) -> None:
        super().prepare()
        self.naming = Naming(self.key.stream("clocks/name"), shortest=self.context + 1)
        self._draws = self.key.stream("clocks/position and fine bits")
        self._leading = self.key.stream("clocks/leading byte")

    def reweight(self, step: Step, candidates: Ints, probabilities: Tensor) -> Tensor:
        timers, chances = step.states("clocks", Timers), probabilities.numpy().copy()
        # A text whose timers are lost goes on unmarked. New timers would repeat their draws.
        marked = np.array([each is not None for each in timers], np.bool_)
        for rows in row_chunks(marked, candidates.shape[1]):
            own = [each for row in rows.tolist() if (each := timers[row]) is not None]
            chances[rows] = self._step(step, rows, own, candidates[rows], chances[rows])
        return probabilities.new_tensor(chances)

    def evidence(self, tokens: Ints, guesses: Guesses | None) -> Iterator[Table]:
        candidates, chances = guesses or (tokens[:, None], np.ones((len(tokens), 1)))
        units = units_of(self.bench, candidates)
        offers = offers_in(self.naming, units, chances)
        if guesses:
            beliefs = model_beliefs(offers, units[:, 0], guesses, self.guesser.temperature)
        else:
            beliefs = blind_beliefs(offers, units[:, 0], tokens)
        # The counters of the blocks that `keyed_uniforms` reads, at 16 values a block. The clock's
        # name is filled in below.
        values = 1 << self.ring.window
        counters = np.repeat(np.arange(-(-values // 16), dtype=np.uint64)[:, None] << 32, 2, axis=1)
        for start in range(0, len(beliefs.names), _CLOCKS_AT_ONCE):
            some = slice(start, start + _CLOCKS_AT_ONCE)
            names, by_byte = beliefs.names[some], beliefs.scores(some)
            positions, _ = self._positions_and_fine_bits(names)
            for clock in np.flatnonzero(by_byte.any(axis=1)):
                counters[:, 0] = names[clock]
                leading = self._leading.encrypt(counters).reshape(-1)[:values]
                # `translate` is a table look-up that needs no array of indices.
                scores = leading.tobytes().translate(by_byte[clock].tobytes())
                yield Table(int(positions[clock]), np.frombuffer(scores, np.int8), by_byte[clock])

    def green_tokens(self, tokens: Ints, message: int) -> Bools:
        """The tokens whose clock has a u above one half, and so a short time."""
        units = units_of(self.bench, tokens[:, None])
        offers = offers_in(self.naming, units, np.ones(units.shape))
        green = np.zeros(len(tokens), np.bool_)
        values = self.ring.values([message])
        green[offers.places] = self._uniforms(offers.names[offers.clocks], values, 0) > 0.5
        return green

    def _step(
        self, step: Step, rows: Ints, timers: list[Timers], candidates: Ints, chances: Floats
    ) -> Floats:
        """Compute new probabilities [rows, K] for the given rows, and update their timers."""
        recent = step.tokens[rows, -LONGEST:]
        room = max(self.bench.tokenizer.size, 1 + candidates.max(), 1 + recent.max(initial=0))
        for each in timers:
            each.make_room(room)
        before = units_before(units_of(self.bench, recent))
        if step.position:
            written = before[:, -1, 0], homes_of(self.bench, recent[:, -1])
            follow_written(self.naming, Texts(timers, before[:, -2]), *written)
        offered = units_of(self.bench, candidates), homes_of(self.bench, candidates)
        times = partial(self._times, step, rows)
        return run_clocks(self.naming, Texts(timers, before[:, -1]), *offered, chances, times)

    def _times(self, step: Step, chunk: Ints, rows: Ints, clocks: Contexts, keyed: Bools) -> Floats:
        """Get the full time of each clock, whose row is `chunk[rows]`. Unkeyed clocks get noise."""
        values, rows = step.once("values", lambda: self.ring.values(step.messages)), chunk[rows]
        times = -np.log(self._uniforms(clocks, values, rows))
        times[~keyed] = [step.rngs[row].exponential() for row in rows[~keyed]]
        return np.asarray(times)

    def _uniforms(self, clocks: Contexts, values: Ints, rows: Ints | int) -> Floats:
        """Each clock's u, strictly between 0 and 1, under the message that `values[rows]` holds."""
        positions, fine = self._positions_and_fine_bits(clocks)
        no_token = np.zeros(len(clocks), np.int64)
        return keyed_uniforms(self._leading, clocks, no_token, values[rows, positions], fine)

    def _positions_and_fine_bits(self, clocks: Contexts) -> tuple[Ints, Contexts]:
        words = self._draws.blocks(clocks).view("<u8")
        return (words[:, 0] % self.bits).astype(np.int64), words[:, 1]

"""`race`: all candidates race under one window, and the reader asks a model who took part."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Literal

import numpy as np
from numpy.typing import NDArray

import wmbench
from wmbench import Bools, Bytes, Contexts, Extraction, Floats, Ints, Step, param

from .contexts import next_contexts, text_contexts
from .drawing import CONTEXT, CORRELATION, keyed_uniforms, run_race
from .evidence import LEAST_RIVAL, LEAST_TRUST, race_scores, trust
from .guesses import Guesser, Guesses
from .ring import Ring
from .search import choose
from .tail import Tail
from .unbiased import blind_scores

if TYPE_CHECKING:
    from torch import Tensor

_FEWEST_VALUES = 1024
"""A short message's tables are extended to this, or no value could stand out in its table."""


class Race(wmbench.DistributionScheme):
    """No distortion, and read with a model that tells which tokens were contested, and by whom.

    As `trellis-unbiased`, but the context alone picks the position. So the losers' numbers are
    evidence too, and a token that had no rival adds no noise.
    """

    name = "race"
    provenance = "wmbench's own"
    version = 1
    unbiased = True
    on_host = True
    window: int | None = param(
        None, "Bits in a window; by default 14, and 16 for more than 64 bits", ge=1, le=16
    )
    context: int = CONTEXT
    correlation: float = CORRELATION
    reader: Literal["model", "blind"] = param(
        "model", "`blind` needs no model, and reads far fewer bits", reading=True
    )
    model: str | None = param(
        None, "The reader's model, with the same tokenizer; by default the writer's", reading=True
    )
    temperature: float | None = param(
        None, "The writer's temperature; by default the run's or the key's", gt=0, reading=True
    )
    chat: bool | None = param(
        None, "Whether the text is a chat answer; by default as the run or key says", reading=True
    )
    prompt_file: str | None = param(
        None, "A file with the prompt, for a reader who has it", reading=True
    )

    def input_files(self) -> list[str]:
        return [self.prompt_file] if self.prompt_file else []

    def prepare(self) -> None:
        window = self.window or (14 if self.bits <= 64 else 16)
        self.ring = Ring(self.bits, min(window, self.bits))
        self._contexts = self.key.stream("race/context")
        self._leading = self.key.stream("race/leading byte")
        self._fine = self.key.stream("race/fine bits")
        temperature = self.remember("temperature", lambda: self.bench.decoding.temperature)
        chat = self.remember("chat", lambda: self.bench.chat)
        self.guesser = Guesser(
            self.bench,
            self.model or self.bench.model_name,
            self.temperature or temperature,
            chat if self.chat is None else self.chat,
            self.prompt_file,
        )

    def reweight(self, step: Step, candidates: Ints, probabilities: Tensor) -> Tensor:
        values = step.once("values", lambda: self.ring.values(step.messages))
        contexts, widths = next_contexts(step, self.context)
        seeds, positions = self._seeds_and_positions(contexts, widths)
        carried = values[np.arange(step.rows), positions]

        def uniforms(rows: Ints, tokens: Ints) -> Floats:
            return self._uniforms(seeds[rows], tokens, carried[rows])

        return run_race(step, widths > 0, candidates, probabilities, uniforms, self.correlation)

    def read(self, tokens: Ints) -> Extraction:
        return self._read(tokens, self._guesses(tokens))

    def read_among(self, tokens: Ints, digits: Bytes) -> Extraction:
        return self._read(tokens, self._guesses(tokens), digits)

    def window_reader(self, tokens: Ints) -> Callable[[int, int], Extraction]:
        guesses = self._guesses(tokens)
        return lambda start, end: self._read(
            tokens[start:end], guesses and guesses.between(start, end)
        )

    def green_tokens(self, tokens: Ints, message: int) -> Bools:
        """The scored tokens whose u is above one half."""
        contexts, widths = text_contexts(tokens, self.context)
        seeds, positions = self._seeds_and_positions(contexts, widths)
        uniforms = self._uniforms(seeds, tokens, self.ring.values([message])[0, positions])
        return (widths > 0) & (uniforms > 0.5)

    def _read(
        self, tokens: Ints, guesses: Guesses | None, among: Bytes | None = None
    ) -> Extraction:
        contexts, widths = text_contexts(tokens, self.context)
        seeds, positions = self._seeds_and_positions(contexts, widths)
        trusted = np.ones(len(tokens))
        if guesses:
            trusted = trust(guesses.chances[:, 0], widths, self.guesser.temperature)
        scored = np.flatnonzero((widths > 0) & (trusted >= LEAST_TRUST))
        values = 1 << self.ring.window
        coins = 8 * max(values, _FEWEST_VALUES)
        tail = Tail()

        def table_at(place: int) -> NDArray[np.int8]:
            if guesses is None:
                return blind_scores(self._leading.coins(coins, seeds[place], tokens[place]))
            racers = 1 + np.count_nonzero(guesses.chances[place, 1:] >= LEAST_RIVAL)
            leading = self._leading.coins(coins, seeds[place], guesses.tokens[place, :racers])
            return race_scores(leading, guesses.chances[place, :racers], float(trusted[place]))

        def tables(chunk: slice) -> Iterator[NDArray[np.int8]]:
            for table in map(table_at, scored[chunk]):
                tail.add(table)
                yield table[:values]

        scores = self.ring.tally(positions[scored], tables)
        message, searched = choose(self.ring, scores, among)
        total = self.ring.total(scores, message)
        log_tail = tail.log_chance(total)
        return Extraction(
            message,
            wmbench.union_p_value(log_tail, searched),
            {"scored": len(scored), "total": total},
            score=-log_tail - searched * math.log(2),
        )

    def _seeds_and_positions(self, contexts: Contexts, widths: Ints) -> tuple[Contexts, Ints]:
        """A number for each context, whatever its width, and its position in the ring."""
        words = self._contexts.blocks(contexts, widths).view("<u8")
        return words[:, 0], (words[:, 1] % self.bits).astype(np.int64)

    def _uniforms(self, seeds: Contexts, tokens: Ints, values: Ints) -> Floats:
        return keyed_uniforms(self._leading, seeds, tokens, values, self._fine.word(seeds, tokens))

    def _guesses(self, tokens: Ints) -> Guesses | None:
        if self.reader == "blind" or len(tokens) <= self.context:
            return None
        return self.guesser.guess(tokens)

"""`race`: all candidates race under one window, and the reader asks a model who took part."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import NDArray

import wmbench
from wmbench import Bools, Bytes, Contexts, Extraction, Floats, InputError, Ints, Step, param

from .contexts import next_contexts, text_contexts
from .drawing import CONTEXT, CORRELATION, keyed_uniforms, run_race
from .evidence import race_scores, unmarked_chances
from .guesses import Guesses, guess
from .ring import WINDOW, Ring
from .search import choose
from .tail import histograms, log_tail
from .unbiased import blind_scores

if TYPE_CHECKING:
    from torch import Tensor

_NEUTRAL_REQUEST = "Write."
_FEWEST_VALUES = 1024
"""A short message's tables are extended to this, or no token could stand out in its own."""


class Race(wmbench.DistributionScheme):
    """No distortion, and read with a model that tells which tokens were contested, and by whom.

    As `trellis-unbiased`, but the context alone picks the position. So the losers' numbers are
    evidence too, and a token that had no rival adds no noise.
    """

    name = "race"
    version = 1
    unbiased = True
    window: int = WINDOW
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
    prompt: str | None = param(None, "The prompt, if the reader has it", reading=True)

    def prepare(self) -> None:
        self.ring = Ring(self.bits, min(self.window, self.bits))
        self._contexts = self.key.stream("race/context")
        self._leading = self.key.stream("race/leading byte")
        self._fine = self.key.stream("race/fine bits")
        temperature = self.remember("temperature", lambda: self.bench.decoding.temperature)
        chat = self.remember("chat", lambda: self.bench.chat)
        self._temperature = self.temperature or temperature
        self._chat = chat if self.chat is None else self.chat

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

        def read(start: int, end: int) -> Extraction:
            inside = guesses and Guesses(*(field[start:end] for field in guesses))
            return self._read(tokens[start:end], inside)

        return read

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
        scored = np.flatnonzero(widths)
        seeds, positions = self._seeds_and_positions(contexts[scored], widths[scored])
        unmarked = guesses and unmarked_chances(guesses.chances[:, 0], widths)
        values = 1 << self.ring.window
        coins = 8 * max(values, _FEWEST_VALUES)
        counts = np.empty((len(scored), 256), np.int32)

        def score_by_value(chunk: slice) -> NDArray[np.int8]:
            places = scored[chunk]
            if guesses is None or unmarked is None:
                tables = blind_scores(self._leading.coins(coins, seeds[chunk], tokens[places]))
            else:
                leading = self._leading.coins(coins, seeds[chunk, None], guesses.tokens[places])
                tables = race_scores(leading, guesses.chances[places], unmarked[places])
            counts[chunk] = histograms(tables)
            return tables[:, :values]

        scores = self.ring.tally(positions, score_by_value)
        message, searched = choose(self.ring, scores, among)
        total = self.ring.total(scores, message)
        tail = log_tail(counts, total)
        details = {"scored": len(scored), "total": total}
        return Extraction(message, wmbench.union_p_value(tail, searched), details, score=-tail)

    def _seeds_and_positions(self, contexts: Contexts, widths: Ints) -> tuple[Contexts, Ints]:
        """A number for each context, whatever its width, and its position in the ring."""
        words = self._contexts.blocks(contexts, widths).view("<u8")
        return words[:, 0], (words[:, 1] % self.bits).astype(np.int64)

    def _uniforms(self, seeds: Contexts, tokens: Ints, values: Ints) -> Floats:
        return keyed_uniforms(self._leading, seeds, tokens, values, self._fine.word(seeds, tokens))

    def _guesses(self, tokens: Ints) -> Guesses | None:
        if self.reader == "blind" or len(tokens) <= self.context:
            return None
        return guess(self._model, self._opening, tokens, self._temperature)

    @cached_property
    def _model(self) -> Any:
        name = self.model or self.bench.model_name
        try:
            model = self.bench.language_model(name)
        except InputError as error:
            raise InputError(
                f"race reads with the model {name!r}, which did not load: {error}. Name another "
                "with race:model=NAME, or read without one, and fewer bits, with race:reader=blind"
            ) from None
        if model.tokenizer.fingerprint != self.bench.tokenizer.fingerprint:
            raise InputError(
                f"race cannot read with {name}, whose tokenizer is not that of "
                f"{self.bench.model_name}; name a model of the same family, or set reader=blind"
            )
        return model

    @cached_property
    def _opening(self) -> list[int]:
        """What the reader's model sees before the text."""
        tokenizer = self._model.tokenizer
        prompt = self.prompt or (_NEUTRAL_REQUEST if self._chat else "")
        return list(
            tokenizer.encode_prompt(prompt, self._chat) or self._model.end_tokens()[:1] or [0]
        )

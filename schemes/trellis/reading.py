"""What `race` and `clocks` share: a reader that scores a ring with the help of a model."""

import math
from abc import abstractmethod
from collections import OrderedDict
from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import ClassVar, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

import wmbench
from wmbench import Bytes, Extraction, Ints, param

from .guesses import RIVALS, Guesser, Guesses
from .ring import Ring
from .search import choose
from .tail import Tail, histogram

_KEPT_TABLES = 2560
"""Enough for the widest window of a search. With 14 bits in a table they take 50 MB."""


class Table(NamedTuple):
    """One piece of evidence: a score for each value of the window at one position of the ring.

    In a text that was written without the key, any one value must score like a uniform draw from
    `draws`, independently of all other tables. The p-value rests on that alone.
    """

    position: int
    scores: NDArray[np.int8]
    """The score of each value of the window: [2^window]."""
    draws: NDArray[np.int8]
    counts: Ints | None = None
    """The histogram of `draws`, where it is known already."""


class ReadWithGuesses(wmbench.DistributionScheme):
    """An unbiased scheme whose reader may run the text through a model, to guess the rivals."""

    unbiased = True
    on_host = True
    rivals: ClassVar[int] = RIVALS
    """How many rivals of each token the reader's model guesses."""
    window: int | None = param(None, "Bits in a window", ge=1, le=16)
    context: int = param(0, "Tokens of context that key each draw", ge=0)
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

    @property
    @abstractmethod
    def default_window(self) -> int:
        """The bits in a window, where the parameter `window` is unset."""

    @abstractmethod
    def evidence(self, tokens: Ints, guesses: Guesses | None) -> Iterator[Table]:
        """Score a text.

        Args:
            tokens: The text's token ids [length].
            guesses: The model's guesses for these tokens, or None for the blind reader.

        Returns:
            The tables. They are large, so they are made one by one.
        """

    def prepare(self) -> None:
        self.ring = Ring(self.bits, min(self.window or self.default_window, self.bits))
        self.kept: OrderedDict[Hashable, Table] | None = None
        """The latest tables, while `extract` searches a batch of texts."""
        temperature = self.remember("temperature", lambda: self.bench.decoding.temperature)
        chat = self.remember("chat", lambda: self.bench.chat)
        self.guesser = Guesser(
            self.bench,
            self.model or self.bench.model_name,
            self.temperature or temperature,
            chat if self.chat is None else self.chat,
            self.prompt_file,
            self.name,
            self.rivals,
        )

    def read_ahead(self, texts: Sequence[Ints], variants: Sequence[tuple[Ints, Ints]]) -> None:
        if not texts:
            self.kept = None
        elif self.kept is None:
            self.kept = OrderedDict()
        if self.reader != "blind":
            # A text that is too short to read must not make the model load.
            needed = [*(it for it in texts if len(it) > self.context), *(it for _, it in variants)]
            if needed or not texts:
                self.guesser.read_ahead(needed, variants)

    def shared(self, name: Hashable, make: Callable[[], Table]) -> Table:
        """Get a table from the search's cache, or make it.

        `name` must hold all that it depends on.
        """
        if self.kept is None:
            return make()
        if name not in self.kept:
            table = make()
            self.kept[name] = table._replace(counts=histogram(table.draws))
            if len(self.kept) > _KEPT_TABLES:
                self.kept.popitem(last=False)
        return self.kept[name]

    def read(self, tokens: Ints) -> Extraction:
        return self._read(tokens, self._guesses(tokens))

    def read_among(self, tokens: Ints, digits: Bytes) -> Extraction:
        return self._read(tokens, self._guesses(tokens), digits)

    def window_reader(self, tokens: Ints) -> Callable[[int, int], Extraction]:
        guesses = self._guesses(tokens)
        return lambda start, end: self._read(
            tokens[start:end], guesses and guesses.between(start, end)
        )

    def _read(
        self, tokens: Ints, guesses: Guesses | None, among: Bytes | None = None
    ) -> Extraction:
        scores = np.zeros((self.bits, 1 << self.ring.window), np.float32)
        tail, scored = Tail(), 0
        for table in self.evidence(tokens, guesses):
            scores[table.position] += table.scores
            tail.add_histogram(histogram(table.draws) if table.counts is None else table.counts)
            scored += 1
        message, searched = choose(self.ring, scores, among)
        total = self.ring.total(scores, message)
        log_tail = tail.log_chance(total)
        return Extraction(
            message,
            wmbench.union_p_value(log_tail, searched),
            {"scored": scored, "total": total},
            score=-log_tail - searched * math.log(2),
        )

    def _guesses(self, tokens: Ints) -> Guesses | None:
        if self.reader == "blind" or len(tokens) <= self.context:
            return None
        return self.guesser.guess(tokens)

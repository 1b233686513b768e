"""Which sentences of one text are to be rewritten next, and what comes of it all."""

from collections import Counter

import wmbench

from .._sentences import closest_share, count_words, sentence_spans, shortest
from .._words import Span, replace_spans, shuffled, split_words

_FEWEST_WORDS = 3
"""A shorter line, such as a heading or a list's number, has no paraphrase."""
_MOST_CHARACTERS = 1000
"""Forty words that fill more than this are not prose, and might not fit the model."""


class Progress:
    """One text, part of the way through its paraphrase."""

    def __init__(self, target: wmbench.Target, rate: float, attempts: int) -> None:
        self.text = target.text
        self._seed = int(target.rng.integers(1 << 63))
        self._sentences = [
            sentence
            for sentence in shuffled(sentence_spans(self.text), target.rng)
            if count_words(self.text, sentence) >= _FEWEST_WORDS
            and sentence[1] - sentence[0] <= _MOST_CHARACTERS
        ]
        self._wanted = rate * len(split_words(self.text))
        self._attempts = attempts
        self._failures: Counter[Span] = Counter()
        self._rewrites: dict[Span, str] = {}

    def next_sentences(self) -> list[Span]:
        """Those that would make up the share. Others stand in for one that has failed for good."""
        remaining = [
            sentence
            for sentence in self._sentences
            if sentence not in self._rewrites and self._failures[sentence] < self._attempts
        ]
        chosen = closest_share(self.text, remaining, self._wanted - self._rewritten())
        return chosen if chosen or self._rewrites else shortest(self.text, remaining)

    def seed(self, sentence: Span) -> tuple[int, int, int]:
        """For the sentence's next attempt, whatever else is in its batch."""
        return self._seed, sentence[0], self._failures[sentence]

    def record(self, sentence: Span, rewrite: str | None) -> None:
        if rewrite is None:
            self._failures[sentence] += 1
        else:
            self._rewrites[sentence] = rewrite

    def result(self, min_rewritten: float) -> str | None:
        """The text with its rewrites, or None if junk left too many sentences as they were."""
        failed = self._failures.keys() - self._rewrites.keys()
        lost = sum(count_words(self.text, sentence) for sentence in failed)
        # Falling short because sentences come whole is no failure of the model.
        asked = min(self._wanted, self._rewritten() + lost)
        if not self._rewrites or self._rewritten() < min_rewritten * asked:
            return None
        return replace_spans(self.text, self._rewrites)

    def _rewritten(self) -> int:
        return sum(count_words(self.text, sentence) for sentence in self._rewrites)

"""A model's guesses for a text, and a cache of them for texts that are about to be searched."""

from typing import NamedTuple

import numpy as np
from rapidfuzz.distance import Indel

from wmbench import Floats, Ints


class Guesses(NamedTuple):
    """Each token of a text and then its likeliest rivals, with their chances: [length, racers]."""

    tokens: Ints
    chances: Floats

    def between(self, start: int, end: int) -> "Guesses":
        return Guesses(self.tokens[start:end], self.chances[start:end])


class PlacedGuesses(Guesses):
    """Guesses that know each token's place [length] in the text that the model saw."""

    places: Ints

    @classmethod
    def of(cls, guesses: Guesses, places: Ints) -> "PlacedGuesses":
        placed = cls(*guesses)
        placed.places = places
        return placed

    def between(self, start: int, end: int) -> "PlacedGuesses":
        return self.of(super().between(start, end), self.places[start:end])


class GuessedTexts:
    """A cache of guesses, by the bytes of each text's ids. All keys share it."""

    def __init__(self) -> None:
        self._exact: dict[bytes, PlacedGuesses] = {}
        self._rough: dict[bytes, PlacedGuesses] = {}

    def __contains__(self, tokens: Ints) -> bool:
        return tokens.tobytes() in self._exact

    def add(self, guesses: Guesses) -> None:
        tokens = guesses.tokens[:, 0]
        self._exact[tokens.tobytes()] = PlacedGuesses.of(guesses, np.arange(len(tokens)))

    def borrow(self, tokens: Ints, similar: Ints) -> None:
        """Give a text the guesses of a similar one. A token that differs counts as certain."""
        theirs = self._exact[similar.tobytes()]
        places, same = np.zeros(len(tokens), np.int64), np.zeros(len(tokens), np.bool_)
        for block in Indel.opcodes(similar.tolist(), tokens.tolist()).as_matching_blocks():
            own = slice(block.b, block.b + block.size)
            places[own], same[own] = np.arange(block.a, block.a + block.size), True
        borrowed = Guesses(theirs.tokens[places], theirs.chances[places] * same[:, None])
        borrowed.tokens[:, 0], borrowed.chances[~same, 0] = tokens, 1
        self._rough[tokens.tobytes()] = PlacedGuesses.of(borrowed, places)

    def find(self, tokens: Ints) -> PlacedGuesses | None:
        """The guesses for a whole text, or for a window of one."""
        if not self._exact:
            return None
        wanted = tokens.tobytes()
        if wanted in self._exact:
            # Move it to the end, so that its windows are found in it and not in a near copy.
            self._exact[wanted] = self._exact.pop(wanted)
        elif wanted in self._rough:
            return self._rough[wanted]
        for text, guesses in reversed(self._exact.items()):
            start, offset = divmod(text.find(wanted), tokens.itemsize)
            if start >= 0 and not offset:
                return guesses.between(start, start + len(tokens))
        return None

    def clear(self) -> None:
        self._exact.clear()
        self._rough.clear()

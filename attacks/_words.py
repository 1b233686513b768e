"""Finding words, and editing ranges of a text without touching the rest."""

import re
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

Span = tuple[int, int]
"""A range of characters."""

_WORD = re.compile(r"\S+")


def word_spans(text: str) -> list[Span]:
    """A word is whatever lies between white space, with its punctuation."""
    return [match.span() for match in _WORD.finditer(text)]


def share_of(total: int, rate: float, rng: np.random.Generator) -> int:
    """`rate` × `total`, rounded up or down at random so that the mean is exact."""
    return min(total, int(rate * total + rng.random()))


def shuffled(spans: Sequence[Span], rng: np.random.Generator) -> list[Span]:
    return [spans[index] for index in rng.permutation(len(spans))]


def choose_words(text: str, rate: float, rng: np.random.Generator) -> list[Span]:
    """That share of the words, at random."""
    words = word_spans(text)
    count = share_of(len(words), rate, rng)
    return shuffled(words, rng)[:count]


def replace_spans(text: str, replacements: Mapping[Span, str]) -> str:
    """The spans must not overlap. An empty one is a place to insert at."""
    pieces, done = [], 0
    for (start, end), replacement in sorted(replacements.items()):
        pieces += [text[done:start], replacement]
        done = end
    return "".join(pieces) + text[done:]


def remove_spans(text: str, spans: Iterable[Span]) -> str:
    """Take out runs of whole words. Of the gaps around each, the one with most lines stays."""
    pieces = []
    done = 0
    for start, end in [*sorted(spans), (len(text), len(text))]:
        pieces.append(text[done:start])
        done = end
    if len(pieces) == 1:
        return text
    first, *others = pieces
    kept = [first.rstrip()]
    gaps = [first[len(kept[0]) :]]
    for piece in others:
        words = piece.strip()
        before = piece[: len(piece) - len(piece.lstrip())]
        gaps.append(before)
        if words:
            # The text's own opening stays, since a first space is part of the first token.
            gap = max(gaps, key=lambda gap: gap.count("\n")) if kept[-1] else gaps[0]
            kept += [gap, words]
            gaps = [piece[len(before) + len(words) :]]
    return "".join(kept) + gaps[-1]

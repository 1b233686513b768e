"""Finding words, and editing ranges of a text without touching the rest."""

import re
from collections.abc import Iterable, Mapping, Sequence
from itertools import pairwise

import numpy as np

Span = tuple[int, int]
"""A range of characters."""

# A letter of Thai, Lao, Tibetan, Burmese, Khmer, Japanese or Chinese.
_UNSPACED = re.compile(
    r"(?=[^\W\d])[\u0e00-\u0fff\u1000-\u109f\u1780-\u17ff\u3005-\u30ff\u3400-\u9fff\uf900-\ufaff"
    r"\uff66-\uff9f\U00020000-\U0003ffff]"
)
OPENERS = "“‘«([「『《〈【（"
_CHARACTER = rf"[{re.escape(OPENERS)}]?{_UNSPACED.pattern}"
_WORD = re.compile(rf"{_CHARACTER}[^\s\w{re.escape(OPENERS)}]*|(?:(?!{_CHARACTER})\S)+")


def word_spans(text: str) -> list[Span]:
    """What lies between white space, or one letter of a script without it, with punctuation."""
    return [match.span() for match in _WORD.finditer(text)]


def split_words(text: str) -> list[str]:
    return _WORD.findall(text)


def join_words(words: Sequence[str]) -> str:
    """With a space between two words, unless both are of a script that writes none."""
    pieces = list(words[:1])
    for pair in pairwise(words):
        pieces += ["" if all(map(_UNSPACED.search, pair)) else " ", pair[1]]
    return "".join(pieces)


def out_of_reach(text: str, made: int, wanted: int) -> bool:
    """Whether an attack made under half of its edits, on a text that is mostly in another script.

    Scored as attacked, such a text would flatter the scheme.
    """
    letters = list(filter(str.isalpha, text))
    return 2 * made < wanted and 2 * sum(map(str.isascii, letters)) < len(letters)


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
            widest = max(gaps, key=lambda gap: (gap.count("\n"), bool(gap)))
            kept += [widest if kept[-1] else gaps[0], words]
            gaps = [piece[len(before) + len(words) :]]
    return "".join(kept) + gaps[-1]

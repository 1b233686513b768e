"""Telling a paraphrase from junk, by its form."""

import re
from itertools import pairwise

from .._words import split_words

_WORD = re.compile(r"\w+")
_SHORTEST, _LONGEST, _SPARE_WORDS = 0.5, 2, 3
_MOST_NEW_REPEATS = 0.2
_QUOTES = '"“”'
_TAG = r"</?\w+>|<\|\w+\|>|\[/?INST\]"
_LABEL = r"(?:paraphrased?|rewrite|rewritten|rephrased|answer|output)(?: sentence| version| text)?"


def tidy(answer: str, sentence: str, instruction: str) -> str:
    """The rewrite alone, without the labels, tags, quotes and remarks that models add."""
    for added in (_TAG, rf"^\s*(?:{re.escape(instruction)}|{_LABEL}):"):
        if not re.search(added, sentence, re.IGNORECASE):
            answer = re.sub(added, "", answer, flags=re.IGNORECASE)
    lines = [line.strip() for line in answer.splitlines() if line.strip()]
    if len(lines) > 1 and lines[0].endswith(":"):
        del lines[0]
    line = lines[0] if lines else ""
    if line and line[0] in _QUOTES and line[-1] in _QUOTES and sentence[0] not in _QUOTES:
        return line[1:-1].strip()
    return line


def has_the_form(sentence: str, rewrite: str) -> bool:
    """False for an empty answer, one that holds its source, a summary, a ramble and a loop."""
    before, after = _words(sentence), _words(rewrite)
    return (
        any(map(str.isalpha, rewrite))
        and not is_echo(sentence, rewrite)
        and f" {' '.join(before)} " not in f" {' '.join(after)} "
        and _SHORTEST * len(before) <= len(after) <= _LONGEST * len(before) + _SPARE_WORDS
        and _repeats(after) <= _repeats(before) + _MOST_NEW_REPEATS
    )


def is_echo(sentence: str, rewrite: str) -> bool:
    """Whether the two differ at most in case, spaces and punctuation."""
    return "".join(_words(sentence)) == "".join(_words(rewrite))


def _words(text: str) -> list[str]:
    return _WORD.findall(" ".join(split_words(text.casefold())))


def _repeats(words: list[str]) -> float:
    """The share of adjacent pairs that came before."""
    pairs = list(pairwise(words))
    return 1 - len(set(pairs)) / len(pairs) if pairs else 0.0

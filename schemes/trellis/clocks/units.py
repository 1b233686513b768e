"""Units: what the tokens of one word have in common, whatever their case, spacing and ending.

Known answers freeze the units, because a change would orphan every marked text.
"""

import hashlib
from dataclasses import dataclass, field
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from wmbench import Ints, Workbench

UNIT_BITS = 32
_UNKNOWN = -1


def stem(text: str) -> str | None:
    """A token's text without surrounding space, in lower case and without its English ending.

    Args:
        text: What the token decodes to by itself.

    Returns:
        None for white space and for a part of a character, which their text cannot tell apart.
    """
    # `snowballstemmer.stemmer` would hand over to PyStemmer, whose version is not pinned.
    from snowballstemmer.english_stemmer import EnglishStemmer

    word = text.strip().lower()
    if not word or "\N{REPLACEMENT CHARACTER}" in word:
        return None
    return str(EnglishStemmer().stemWord(word)) if word.isascii() and word.isalpha() else word


@dataclass
class _Known:
    """The units and homes of one tokenizer's tokens, computed as the tokens are first met."""

    units: Ints
    homes: Ints
    home_of_unit: dict[int, int] = field(default_factory=dict)


_KNOWN: WeakKeyDictionary[Any, _Known] = WeakKeyDictionary()


def units_of(bench: Workbench, tokens: Ints) -> Ints:
    """Each token's unit, as a 32-bit hash of its stem. A token with no stem is a unit of its own.

    Args:
        bench: Gives the tokenizer.
        tokens: Token ids of any shape. They may lie beyond the tokenizer.

    Returns:
        The units, in the same shape.
    """
    units = _learn(bench, tokens).units.take(tokens, mode="clip")
    beyond = tokens >= bench.tokenizer.size
    units[beyond] = [_hashed(None, token) for token in tokens[beyond].tolist()]
    return units


def homes_of(bench: Workbench, tokens: Ints) -> Ints:
    """Get each token's home: one token id that stands for all the tokens of its unit.

    Homes serve to index arrays. Which of a unit's ids is its home may differ between processes.
    """
    homes = _learn(bench, tokens).homes.take(tokens, mode="clip")
    return np.where(tokens < bench.tokenizer.size, homes, tokens)


def _learn(bench: Workbench, tokens: Ints) -> _Known:
    tokenizer = bench.tokenizer
    if tokenizer not in _KNOWN:
        _KNOWN[tokenizer] = _Known(*np.full((2, tokenizer.size), _UNKNOWN))
    known, spelt = _KNOWN[tokenizer], tokens[tokens < tokenizer.size]
    for token in set(spelt[known.units[spelt] == _UNKNOWN].tolist()):
        unit = _hashed(stem(tokenizer.decode([token])), token)
        known.homes[token] = known.home_of_unit.setdefault(unit, token)
        known.units[token] = unit
    return known


def _hashed(stemmed: str | None, token: int) -> int:
    # No stem begins with a space. Two units with one hash would only share their clocks.
    digest = hashlib.sha256((stemmed or f" {token}").encode()).digest()
    return int.from_bytes(digest[: UNIT_BITS // 8], "little")

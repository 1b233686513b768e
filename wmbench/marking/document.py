"""A text of any length as token ids, with the places where its lines and sentences start."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from wmbench.errors import InputError
from wmbench.limits import MAX_EXTRACTED_TOKENS
from wmbench.maths.arrays import Ints
from wmbench.models.tokenizer import Tokenizer

_PIECE_CHARACTERS = 20_000
_LEAD_CHARACTERS = 16
# No usual tokenizer joins a letter to the blank after it.
_LAST_WORD_END = re.compile(r".*[^\W_](?=\s)", re.DOTALL)
_SENTENCE_END = re.compile(r"\n|[.!?:。][\"'”’)\]]*$")


@dataclass(frozen=True)
class Document:
    tokens: Ints
    line_ends: Ints
    """The place of the token that holds each line end."""
    openings: Ints
    """The places of the tokens that follow the end of a line or a sentence."""

    @classmethod
    def of(cls, text: str, tokenizer: Tokenizer) -> Self:
        tokens = _encode_in_pieces(text, tokenizer)
        counts = np.bincount(tokens)
        newlines, closes = np.zeros(len(counts), np.int64), np.zeros(len(counts), np.bool_)
        for token in np.flatnonzero(counts).tolist():
            spelling = tokenizer.decode([token])
            newlines[token] = spelling.count("\n")
            closes[token] = bool(_SENTENCE_END.search(spelling))
        ends = np.flatnonzero((newlines > 0)[tokens])
        openings = np.flatnonzero(closes[tokens[:-1]]) + 1
        return cls(tokens, np.repeat(ends, newlines[tokens[ends]]), openings)

    def line_of(self, place: int) -> int:
        """The line, from 1, on which the token at `place` starts."""
        return int(np.searchsorted(self.line_ends, place)) + 1


def _encode_in_pieces(text: str, tokenizer: Tokenizer) -> Ints:
    """As `tokenizer.encode`, which would take over a hundred bytes for each character."""
    parts, total = [np.empty(0, np.int64)], 0
    for start, end in _pieces(text):
        # Some tokenizers put a space before every text. A lead-in takes it, and is dropped.
        lead = text[max(0, start - _LEAD_CHARACTERS) : start]
        known, ids = tokenizer.encode(lead), tokenizer.encode(lead + text[start:end])
        ids = ids[len(known) :] if ids[: len(known)] == known else tokenizer.encode(text[start:end])
        total += len(ids)
        if total > MAX_EXTRACTED_TOKENS:
            raise InputError(f"the text has more than {MAX_EXTRACTED_TOKENS:,} tokens; split it")
        parts.append(np.array(ids, np.int64))
    return np.concatenate(parts)


def _pieces(text: str) -> Iterator[tuple[int, int]]:
    start = 0
    while len(text) - start > _PIECE_CHARACTERS:
        limit = start + _PIECE_CHARACTERS
        word_end = _LAST_WORD_END.match(text, start, limit)
        end = word_end.end() if word_end else limit
        yield start, end
        start = end
    yield start, len(text)

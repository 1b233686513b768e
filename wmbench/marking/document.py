"""A text of any length as token ids, with the places where its lines and sentences start."""

import re
from bisect import bisect_right
from collections.abc import Iterator
from functools import cached_property
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from wmbench.errors import InputError
from wmbench.limits import MAX_EXTRACTED_TOKENS
from wmbench.marking.forms import Form, Places
from wmbench.maths.arrays import Ints
from wmbench.models.tokenizer import Tokenizer

_PIECE_CHARACTERS = 20_000
_GROUP = 32
_LEAD_CHARACTERS = 16
# No usual tokenizer joins a letter to the blank after it.
_LAST_WORD_END = re.compile(r".*[^\W_](?=\s)", re.DOTALL)
_SENTENCE_END = re.compile(r"\n|[.!?:。][\"'”’)\]]*$")


class Document:
    def __init__(self, form: Form | str, tokenizer: Tokenizer) -> None:
        self.form = Form(form, form) if isinstance(form, str) else form
        self.text, self._tokenizer = self.form.text, tokenizer
        self.tokens, self._pieces = _encode_in_pieces(self.text, tokenizer)
        self._token_ends: dict[_Piece, Ints] = {}

    @cached_property
    def line_starts(self) -> Ints:
        """The indices of the tokens that follow the end of a line."""
        if "\n" not in self.text:
            return np.empty(0, np.int64)
        # Few tokens hold a line end, so most can be ruled out in groups.
        used, decode = np.unique(self.tokens).tolist(), self._tokenizer.decode
        groups = (used[at : at + _GROUP] for at in range(0, len(used), _GROUP))
        suspects = (token for group in groups if "\n" in decode(group) for token in group)
        ends = np.isin(self.tokens, [token for token in suspects if "\n" in decode([token])])
        return np.flatnonzero(ends[:-1] & ~ends[1:]) + 1

    @cached_property
    def openings(self) -> Ints:
        """The indices of the tokens that follow the end of a line or a sentence."""
        used, decode = np.unique(self.tokens).tolist(), self._tokenizer.decode
        closing = [token for token in used if _SENTENCE_END.search(decode([token]))]
        return np.flatnonzero(np.isin(self.tokens[:-1], closing)) + 1

    @cached_property
    def places(self) -> Places:
        return Places(self.form)

    def characters(self, start: int, end: int) -> tuple[int, int]:
        """Convert a range of tokens to the range of characters in `text` that it covers."""
        first = self._end_of(start - 1) if start > 0 else 0
        return first, self._end_of(end - 1) if 0 < end < len(self.tokens) else len(self.text)

    def _end_of(self, token: int) -> int:
        piece = self._pieces[bisect_right(self._pieces, token, key=lambda it: it.tokens_end)]
        if piece not in self._token_ends:
            self._token_ends[piece] = _token_ends(self.text, piece, self._tokenizer)
        # Index from the end, because the piece was encoded together with some preceding text.
        ends = self._token_ends[piece]
        return max(piece.start, int(ends[max(-len(ends), token - piece.tokens_end)]))


class _Piece(NamedTuple):
    start: int
    end: int
    tokens_end: int
    """How many tokens the text has up to the piece's end."""


def _encode_in_pieces(text: str, tokenizer: Tokenizer) -> tuple[Ints, list[_Piece]]:
    """Do what `encode_continuation` does, but in pieces, since it takes 100+ bytes a character."""
    parts, total, encode = [np.empty(0, np.int64)], 0, tokenizer.encode_continuation
    pieces = []
    for start, end in _pieces(text):
        # A piece's first token may depend on what stands before it.
        lead = text[max(0, start - _LEAD_CHARACTERS) : start]
        known, ids = encode(lead), encode(lead + text[start:end])
        ids = ids[len(known) :] if ids[: len(known)] == known else encode(text[start:end])
        total += len(ids)
        if total > MAX_EXTRACTED_TOKENS:
            raise InputError(f"the text has more than {MAX_EXTRACTED_TOKENS:,} tokens; split it")
        parts.append(np.array(ids, np.int64))
        pieces.append(_Piece(start, end, total))
    return np.concatenate(parts), pieces


def _token_ends(text: str, piece: _Piece, tokenizer: Tokenizer) -> Ints:
    start = max(0, piece.start - _LEAD_CHARACTERS)
    part = text[start : piece.end]
    try:
        ends = [end for _, end in tokenizer.encode_with_spans(part, continuation=True)[1]]
    except (KeyError, NotImplementedError, ValueError):
        # A pure-Python tokenizer gives no spans, so estimate them from the lengths of its tokens.
        sizes = [len(tokenizer.decode([it])) for it in tokenizer.encode_continuation(part)]
        total = max(1, sum(sizes))
        ends = [size * len(part) // total for size in accumulate(sizes)]
    return start + np.array(ends or [0], np.int64)


def _pieces(text: str) -> Iterator[tuple[int, int]]:
    start = 0
    while len(text) - start > _PIECE_CHARACTERS:
        limit = start + _PIECE_CHARACTERS
        word_end = _LAST_WORD_END.match(text, start, limit)
        end = word_end.end() if word_end else limit
        yield start, end
        start = end
    yield start, len(text)

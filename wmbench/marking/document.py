"""A text of any length as token ids, with the places where its lines and sentences start."""

import re
from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import accumulate, pairwise

import numpy as np

from wmbench.errors import InputError
from wmbench.limits import MAX_EXTRACTED_TOKENS
from wmbench.maths.arrays import Ints
from wmbench.models.tokenizer import Tokenizer

_PIECE_CHARACTERS = 20_000
_PIECE_TOKENS = 100_000
_GROUP = 32
_LEAD_CHARACTERS = 16
# No usual tokenizer joins a letter to the blank after it.
_LAST_WORD_END = re.compile(r".*[^\W_](?=\s)", re.DOTALL)
_SENTENCE_END = re.compile(r"\n|[.!?:。][\"'”’)\]]*$")


class Document:
    """`lined` is the text before any lines were joined: it differs in white space alone."""

    def __init__(self, text: str, tokenizer: Tokenizer, lined: str | None = None) -> None:
        self.text, self._lined, self._tokenizer = text, lined or text, tokenizer
        self.tokens = _encode_in_pieces(text, tokenizer)

    @cached_property
    def line_starts(self) -> Ints:
        """The places of the tokens that follow the end of a line."""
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
        """The places of the tokens that follow the end of a line or a sentence."""
        used, decode = np.unique(self.tokens).tolist(), self._tokenizer.decode
        closing = [token for token in used if _SENTENCE_END.search(decode([token]))]
        return np.flatnonzero(np.isin(self.tokens[:-1], closing)) + 1

    def lines_of(self, ranges: Sequence[tuple[int, int]]) -> list[tuple[int, int]]:
        """The first and the last line, from 1, of each range of tokens."""
        line_ends = list(accumulate(map(_visible, self._lined.split("\n"))))
        # Both sides count visible characters, which neither cleaning nor a tokenizer moves.
        before = {0: 0}
        places = sorted({0, *(max(0, edge) for edges in ranges for edge in edges)})
        for start, end in pairwise(places):
            if end >= len(self.tokens):
                before[end] = line_ends[-1]
                continue
            pieces = np.array_split(self.tokens[start:end], 1 + (end - start) // _PIECE_TOKENS)
            spelt = (self._tokenizer.decode(piece.tolist()) for piece in pieces)
            before[end] = min(line_ends[-1], before[start] + sum(map(_visible, spelt)))
        lasts = [bisect_left(line_ends, before[end]) + 1 for _, end in ranges]
        firsts = [bisect_right(line_ends, before[max(0, start)]) + 1 for start, _ in ranges]
        return [(min(first, last), last) for first, last in zip(firsts, lasts, strict=True)]


def _visible(text: str) -> int:
    return len("".join(text.split()))


def _encode_in_pieces(text: str, tokenizer: Tokenizer) -> Ints:
    """As `encode_continuation`, which would take over a hundred bytes for each character."""
    parts, total, encode = [np.empty(0, np.int64)], 0, tokenizer.encode_continuation
    for start, end in _pieces(text):
        # A piece's first token may depend on what stands before it.
        lead = text[max(0, start - _LEAD_CHARACTERS) : start]
        known, ids = encode(lead), encode(lead + text[start:end])
        ids = ids[len(known) :] if ids[: len(known)] == known else encode(text[start:end])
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

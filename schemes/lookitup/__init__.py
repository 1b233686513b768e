"""Look It Up: Janas, Morawiecki and Pieprzyk, arXiv 2611.16890.

Token t is green or red by bit t of the message's codeword, and the reader finds the nearest one.
"""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Literal

import numpy as np

import wmbench
from wmbench import Bools, Bytes, Extraction, Ints, Step, param

from .. import _papers
from .._scores import z_score
from .bch import LONGEST, Bch
from .codebook import MOST_BITS, Codebook, levenshtein_p_value

if TYPE_CHECKING:
    from torch import Tensor

_LEVENSHTEIN_BITS, _LEVENSHTEIN_SIZE = 16, 2048
_MOST_BANS = 100
_CHECKED_TOKENS = 16
_PAPERS_BCH_LENGTH = 127


class LookItUp(wmbench.GreenListScheme):
    """Janas et al.: one bit of a long codeword a token, read by the nearest codeword."""

    name = "lookitup"
    cites = _papers.LOOKITUP
    version = 1
    coded_bits: int | None = param(None, "Length of a codeword; by default the text's", ge=1)
    code: Literal["auto", "random", "bch"] = param("auto", "By default, BCH beyond 24 bits")
    distance: Literal["auto", "levenshtein", "hamming"] = param(
        "auto",
        "By default, Hamming beyond 16 bits or 2,048 coded ones",
        reading=True,
    )
    worth_trying = {"coded_bits": [None, 127], "code": ["auto", "bch"]}

    @property
    def plans_length(self) -> bool:
        return self.coded_bits is None

    @property
    def needs_start(self) -> bool:
        return True

    def prepare(self) -> None:
        is_bch = self.code == "bch" or (self.code == "auto" and self.bits > MOST_BITS)
        longest = _PAPERS_BCH_LENGTH if self.bits <= MOST_BITS else LONGEST
        size = self.coded_bits or (min(self.length, longest) if is_bch else self.length)
        if size > self.length:
            raise wmbench.Unfit(f"{size} coded bits need as many tokens")
        if size < self.bits:
            raise wmbench.Unfit(f"{size} coded bits cannot hold {self.bits}")
        rows = self.key.stream("lookitup/code").coins(size, np.arange(self.bits + 1))
        self._offset, *generator = np.unpackbits(rows, axis=1, count=size, bitorder="little")
        self._code = Bch(self.bits, size) if is_bch else Codebook(np.array(generator), self._offset)
        is_small = self.bits <= _LEVENSHTEIN_BITS and size <= _LEVENSHTEIN_SIZE
        edits = is_small if self.distance == "auto" else self.distance == "levenshtein"
        self._by_edits = edits and not is_bch
        self.remark = f"read by {'Levenshtein' if edits else 'Hamming'} distance"
        if is_bch:
            self.remark = f"read by decoding a BCH code of {size} bits"

    def green_list(self, step: Step) -> Bytes | None:
        if step.position >= len(self._offset):
            return None
        words = step.once("words", lambda: np.array([*map(self._codeword, step.messages)]))
        previous = step.context() if step.position else np.zeros(step.rows, np.uint64)
        green = self.key.stream("lookitup/green").coins(step.width, previous)
        return np.where(words[:, step.position, None] == 1, green, ~green)

    def mark(self, step: Step, logits: Tensor) -> Tensor:
        """Add the bias, and ban likely tokens that the reader would tokenise differently.

        Such a token would shift every later bit.
        """
        logits = super().mark(step, logits)
        if step.position >= len(self._offset):
            return logits
        values, ids = wmbench.top_tokens(logits, _MOST_BANS + 1)
        ranked = ids.masked_fill(values.isinf(), -1).tolist()
        recent = step.tokens[:, -_CHECKED_TOKENS:].tolist()
        gaps, banned, rows = self._gaps(recent), [], list(range(step.rows))
        for rank in range(len(ranked[0]) - 1):
            special = self.bench.tokenizer.special_ids
            rows = [
                it for it in rows if ranked[it][rank + 1] >= 0 and ranked[it][rank] not in special
            ]
            after = self._gaps([[*recent[row], ranked[row][rank]] for row in rows])
            if not (
                rows := [row for row, gap in zip(rows, after, strict=True) if gap != gaps[row]]
            ):
                break
            banned += [(row, ranked[row][rank]) for row in rows]
        if banned:
            logits[tuple(ids.new_tensor(banned).T)] = -math.inf
        return logits

    def read(self, tokens: Ints) -> Extraction:
        word = self._colours(tokens).astype(np.uint8)
        masked, size = word ^ self._offset[: len(word)], len(self._offset)
        if isinstance(self._code, Codebook) and self._by_edits:
            message, edits = self._code.nearest_by_edits(word)
            p_value = levenshtein_p_value(edits, len(word), size, self.bits)
            return Extraction(message, p_value, {"distance": edits}, score=-edits)
        found = self._code.decode(masked)
        message = (
            wmbench.from_digits([*masked, *[0] * self.bits][: self.bits])
            if found is None
            else found
        )
        right = int((word == self._codeword(message)[: len(word)]).sum())
        p_value = (
            1.0 if found is None else wmbench.binomial_p_value(right, len(word), bits=self.bits)
        )
        details = {"distance": len(word) - right}
        return Extraction(message, p_value, details, score=z_score(right, len(word)))

    def green_tokens(self, tokens: Ints, message: int) -> Bools:
        word = self._colours(tokens)
        return np.pad(word == self._codeword(message)[: len(word)], (0, len(tokens) - len(word)))

    def _codeword(self, message: int) -> Bytes:
        return np.asarray(self._code.encode(message) ^ self._offset)

    def _colours(self, tokens: Ints) -> Bools:
        read = tokens[: len(self._offset)]
        return self.key.stream("lookitup/green").coin(read, np.append(0, read)[:-1])

    def _gaps(self, texts: list[list[int]]) -> list[int]:
        """For each list of ids, count the tokens that are lost by decoding and encoding it."""
        tokenizer = self.bench.tokenizer
        again = tokenizer.encode_batch([tokenizer.decode(ids) for ids in texts])
        return [len(ids) - len(found) for ids, found in zip(texts, again, strict=True)]


@wmbench.hookimpl
def register_schemes(register: wmbench.Register) -> None:
    register(LookItUp)

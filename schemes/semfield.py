"""SemField, arXiv 2610.11848: a mark in the meaning of sentences.

Each sentence is the one of several candidates that turns the sum of the text's sentence embeddings
furthest towards a keyed direction. It is zero-bit as published. A direction for each message is
wmbench's own extension.
"""

import re
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import log_ndtr, ndtri

import wmbench
from wmbench import Draft, Extraction, Floats, param

from . import _papers
from ._max_bits import max_bits_param

_MOST_BITS = 24
_MESSAGES_AT_ONCE = 1 << 11
# No look-ahead, so that the writer knows at once when a sentence has ended.
_SENTENCE = re.compile(r".{19,399}?[.!?…。！？\n]|.{400}", re.DOTALL)


def sentences(text: str) -> list[str]:
    """A text's sentences, of 20 to 400 characters each, and any words left after the last."""
    rest = unfinished(text)
    pieces = [*_SENTENCE.findall(text[: len(text) - len(rest)]), rest]
    return [piece.strip() for piece in pieces if re.search(r"\w", piece)]


def unfinished(text: str) -> str:
    """What follows the last whole sentence."""
    end = 0
    while match := _SENTENCE.match(text, end):
        end = match.end()
    return text[end:]


def alignments(directions: Floats, sums: Floats) -> Floats:
    """z = w·s / |s| for directions w [..., width] and sums s [..., width], or 0 if s is 0."""
    lengths = np.linalg.norm(sums, axis=-1)
    return np.asarray((directions * sums).sum(-1) / np.where(lengths > 0, lengths, 1))


class SemField(wmbench.RewindingScheme):
    """SemField: of several candidates for each sentence, keep the one that the key favours."""

    name = "semfield"
    cites = _papers.SEMFIELD
    version = 1
    provenance = "from its authors' code, with a message added"
    candidates: int = param(64, "Samples of each sentence to choose among", ge=1, le=1024)
    encoder: str = param("sentence-transformers/all-mpnet-base-v2", "The sentence encoder")
    message: bool = param(True, "Carry a message; false gives the published zero-bit scheme")
    max_bits: int = max_bits_param(16, _MOST_BITS)
    sweep = wmbench.Sweep("candidates", (2, 4, 8, 16, 32, 64))

    def validate(self) -> None:
        self.carries_message = self.message

    def needed_models(self) -> list[str]:
        return [self.encoder]

    def prepare(self) -> None:
        if self.bits > self.max_bits:
            raise wmbench.Unfit(
                f"it tries all 2^{self.bits} messages, and about 8 bits come back; "
                f"raise semfield:max_bits, up to {_MOST_BITS}"
            )
        self._numbers = self.key.stream("semfield/direction")

    def write(self, draft: Draft, message: int) -> None:
        [total] = self._sums([""])
        [direction] = self._directions([message], len(total))
        begun = ""
        while True:
            spell = partial(self._spelt_after, begun, draft.prompt + draft.tokens)
            offered = draft.candidates(self.candidates, partial(_is_whole, spell), may_end=True)
            # The first candidate alone decides whether the text ends here, as plain sampling would.
            if not offered[0]:
                break
            offered = [candidate for candidate in offered if candidate]
            sums = total + self._sums([spell(candidate) for candidate in offered])
            best = int(alignments(direction, sums).argmax())
            draft.tokens += offered[best]
            if offered[best].ends_text:
                break
            # The last token of a sentence may hold the start of the next, which is counted then.
            begun = unfinished(spell(offered[best]))
            total = sums[best] - self._sums([begun])[0]
        draft.finish()

    def read_text(self, text: str) -> Extraction:
        [total] = self._sums([text])
        if not total.any():
            return Extraction(0, 1.0)

        def scores(messages: Sequence[int]) -> Floats:
            return alignments(self._directions(messages, len(total)), total)

        best = wmbench.search_messages(self.bits, scores, _MESSAGES_AT_ONCE)
        z = float(scores([best])[0])
        return Extraction(best, wmbench.union_p_value(log_ndtr(-z), self.bits), {"z": z}, score=z)

    def _spelt_after(self, begun: str, before: Sequence[int], tokens: Sequence[int]) -> str:
        return begun + self.bench.tokenizer.decode(tokens, after=before)

    def _sums(self, texts: Sequence[str]) -> Floats:
        """The sum of each text's sentence embeddings: [texts, width]."""
        split = [*map(sentences, texts)]
        vectors = self.bench.encoder(self.encoder).embed([it for text in split for it in text])
        sums = np.zeros((len(texts), vectors.shape[1]))
        np.add.at(sums, np.repeat(range(len(texts)), [*map(len, split)]), vectors)
        return sums

    def _directions(self, messages: ArrayLike, width: int) -> Floats:
        """Standard normal numbers [messages, width]."""
        return np.asarray(ndtri((self._numbers.numbers(width, 4, messages) + 0.5) / 2**32))


def _is_whole(spell: Callable[[list[int]], str], tokens: list[int]) -> bool:
    return bool(_SENTENCE.match(spell(tokens)))


@wmbench.hookimpl
def register_schemes(register: wmbench.Register) -> None:
    register(SemField)

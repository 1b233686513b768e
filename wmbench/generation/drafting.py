"""Writing one text at a time, for a scheme that chooses among samples or rewrites them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import lru_cache, partial
from typing import TYPE_CHECKING

import numpy as np

from wmbench.errors import PluginError
from wmbench.generation.decoding import Decoding
from wmbench.maths.arrays import Ints

if TYPE_CHECKING:
    from torch import Tensor

    from wmbench.generation.loop import Follow, Job, Predict, Row, Written

Branch = Callable[[Sequence[int], int, int], "Predict"]
"""Takes a text so far, a number of rows and a number of steps, and starts a batch from there."""
_REMEMBERED = 32


class Candidate(list[int]):
    """The token ids of one sampled continuation of a draft."""

    ends_text = False
    """Whether the model ended the text after these tokens."""


class Draft:
    """A text that is being written. Cut or change `tokens`, and sampling goes on from there.

    wmbench makes a draft for each text, and hands it to `RewindingScheme.write`.

    Attributes:
        tokens: The ids written so far, without the prompt. Any beyond the text's planned length
            are cut when `write` returns.
        prompt: The ids that the model was given, with any chat template.
        seed: The seed of this text's sampling noise.
    """

    def __init__(
        self,
        follow: Follow,
        length: int,
        decoding: Decoding,
        seed: int,
        ends: Sequence[int] = (),
        *,
        prompt: Sequence[int] = (),
        branch: Branch | None = None,
    ) -> None:
        self.tokens: list[int] = []
        self.prompt, self.seed = list(prompt), seed
        self._follow = lru_cache(_REMEMBERED)(follow)
        self._branch = branch or self._branch_row_by_row
        self._length, self._decoding, self._ends = length, decoding, list(ends)
        self._draws = self._sampled = 0
        self._is_finished = False

    def extend(self, may_end: bool = False) -> bool:
        """Sample one more token with fresh noise, and add it to `tokens`.

        Args:
            may_end: Whether the model may end the text here. It can only under `--stop natural`.

        Returns:
            False if no token was added, because the text is full, has ended or is finished.
        """
        if not self._room:
            return False
        [token] = self._draw(self._follow(tuple(self.tokens)).clone(), may_end).tolist()
        self._sampled += 1
        self.tokens += [token] * (token not in self._ends)
        return token not in self._ends

    def candidates(
        self, count: int, until: int | Callable[[list[int]], bool], may_end: bool = False
    ) -> list[Candidate]:
        """Sample several continuations of the draft in one batch. `tokens` stays as it is.

        Args:
            count: How many candidates to sample.
            until: Their number of tokens, or a function that takes a candidate's ids after each
                new token and returns True once the candidate is complete.
            may_end: Whether the model may end the text. It can only under `--stop natural`.

        Returns:
            `count` lists of token ids, each with the attribute `ends_text`. A candidate also stops
            where the text would be full, so all are empty if it is full already.

        Example:
            >>> draft.tokens += max(draft.candidates(16, until=20), key=self.score)
        """
        from wmbench.generation.loop import ENDED, write_rows

        found = [Candidate() for _ in range(count)]
        room = self._room if callable(until) else min(self._room, until)
        is_open = np.ones(count, np.bool_)

        def pick(position: int, logits: Tensor) -> Ints:
            drawn = self._draw(logits, may_end)
            self._sampled += int(is_open.sum())
            for row in np.flatnonzero(is_open):
                candidate, token = found[row], int(drawn[row])
                candidate.ends_text = token in self._ends
                candidate += [] if candidate.ends_text else [token]
                is_open[row] = not (candidate.ends_text or (callable(until) and until(candidate)))
            return np.where(is_open, drawn, ENDED)

        if count > 0 and room > 0:
            write_rows(self._branch(tuple(self.tokens), count, room), count, room, pick)
        return found

    def finish(self) -> None:
        """End the text with `tokens`. Otherwise plain sampling fills it up when `write` returns."""
        self._is_finished = True

    @property
    def _room(self) -> int:
        return 0 if self._is_finished else max(0, self._length - len(self.tokens))

    def _draw(self, logits: Tensor, may_end: bool) -> Ints:
        from wmbench.generation.choosing import choose
        from wmbench.generation.sampling import fetched, noise

        if self._ends and not may_end:
            logits[:, self._ends] = -float("inf")
        uniforms = noise([self.seed] * len(logits), self._draws + np.arange(len(logits)))
        self._draws += len(logits)
        return fetched(choose(logits, self._decoding, uniforms))

    def _branch_row_by_row(self, written: Sequence[int], rows: int, tokens: int) -> Predict:
        import torch

        texts = [tuple(written)] * rows

        def predict(chosen: Tensor | None) -> Tensor:
            for row, token in enumerate([] if chosen is None else chosen.tolist()):
                texts[row] += (token,) * (token >= 0)
            return torch.cat([self._follow(text) for text in texts])

        return predict


def write_draft(job: Job, row: Row, write: Callable[[Draft], None]) -> Written:
    """Let `write` work on one row's draft, and fill the rest of the text by plain sampling."""
    from wmbench.generation.loop import Written

    draft = Draft(
        job.model.follow(row.prompt),
        job.tokens,
        job.decoding,
        row.seed,
        job.ends,
        prompt=row.prompt,
        branch=partial(job.model.branch, row.prompt),
    )
    write(draft)
    tokens = np.asarray(draft.tokens[: job.tokens])
    if tokens.size and (tokens.ndim != 1 or tokens.dtype.kind not in "iu" or tokens.min() < 0):
        raise PluginError("a draft's tokens must be a flat list of token ids")
    draft.tokens = tokens.tolist()
    while draft.extend(may_end=True):
        pass
    return Written(draft.tokens, draft._sampled)

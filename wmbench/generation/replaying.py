"""Replaying recorded steps in place of a model. Only the recorded tokens' logits are held."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from wmbench.generation.decoding import Decoding
from wmbench.generation.loop import Model, Predict
from wmbench.generation.masks import packed_mask
from wmbench.generation.next_token import ChangeLogits, NextToken
from wmbench.generation.seats import Seats
from wmbench.maths.arrays import Bools, Bytes, Floats, Ints

_TIE_BREAK = 1e-9
"""Column k's logit is lowered by k times this, so that ties break alike on all machines."""


class SparseNextToken(NextToken):
    """A step at which only the tokens `ids` [rows, K] are possible, with `logits` [rows, K].

    The logits are float64, so that the chosen tokens hardly depend on a machine's rounding.
    """

    def __init__(self, ids: Tensor, logits: Tensor, width: int, decoding: Decoding) -> None:
        self._nudge = _TIE_BREAK * torch.arange(ids.shape[1], dtype=torch.float64)
        super().__init__(logits.double() - self._nudge, decoding)
        self.ids, self.width = ids, width

    def logit_of(self, tokens: Tensor) -> Tensor:
        return self.logits.where(self.ids == tokens[:, None], -torch.inf).amax(1)

    def dense_logits(self, seats: Seats) -> Tensor:
        ids, logits = seats.take(self.ids), seats.take(self.logits)
        dense = torch.full((len(ids), self.width), -torch.inf)
        return dense.scatter_reduce_(1, ids, logits.float(), "amax")

    def choose(self, uniforms: Floats) -> Tensor:
        if self.is_truncated:
            return super().choose(uniforms)
        columns = super().choose(uniforms)
        return self.ids.gather(1, columns.clamp(min=0)[:, None])[:, 0].where(columns >= 0, -1)

    def force(self, rows: Ints, tokens: Ints) -> None:
        self.ids[rows, 0] = torch.from_numpy(tokens)
        super().force(rows, np.zeros_like(tokens))

    def change_logits(self, seats: Seats, change: ChangeLogits) -> None:
        def through_dense(own: Tensor) -> Tensor:
            changed = change(self.dense_logits(seats)).gather(1, seats.take(self.ids))
            return (changed.double() - self._nudge).where(own.isfinite(), own)

        super().change_logits(seats, through_dense)

    def add_bias(self, seats: Seats, green: Bytes | Bools, delta: float) -> None:
        ids = seats.take(self.ids.numpy())
        packed = packed_mask(green, len(ids), self.width)
        is_green = np.take_along_axis(packed, ids >> 3, 1) >> (ids & 7).astype(np.uint8) & 1
        super().change_logits(seats, lambda own: own.add_(torch.from_numpy(is_green), alpha=delta))

    def _truncate(self) -> tuple[Tensor, Tensor]:
        columns, probabilities = super()._truncate()
        return self.ids.gather(1, columns), probabilities


class RecordedModel(Model):
    """Offers each row the steps of one recorded text, whatever tokens the row has chosen.

    Args:
        ids: The tokens on offer at all recorded steps: [steps, K].
        logits: Their raw logits [steps, K].
        spans: Each row's first step, and its number of steps: [rows, 2].
        width: The size of the recorded model's output layer.
        ends: The ids that end a text. A row can end only where its recorded text ended.
    """

    def __init__(
        self, ids: NDArray[Any], logits: NDArray[Any], spans: Ints, width: int, ends: Sequence[int]
    ) -> None:
        self._ids, self._logits, self._width, self._ends = ids, logits, width, list(ends)
        self._firsts, self._lengths = spans.T

    def start(self, prompts: Sequence[Sequence[int]], tokens: int) -> Predict:
        positions = iter(range(tokens))

        def predict(chosen: Tensor | None) -> Tensor:
            is_over = (position := next(positions)) >= self._lengths
            steps = np.where(is_over, 0, self._firsts + position)
            ids, logits = self._ids[steps].astype(np.int64), self._logits[steps]
            for end in self._ends:
                logits[ids == end] = -np.inf
            if is_over.any():
                logits[is_over] = -np.inf
                ids[is_over, 0], logits[is_over, 0] = self._ends[0], 0
            self._offered = torch.from_numpy(ids)
            return torch.from_numpy(logits)

        return predict

    def next_token(self, logits: Tensor, decoding: Decoding) -> NextToken:
        """The `NextToken` for the logits that were predicted last."""
        return SparseNextToken(self._offered, logits, self._width, decoding)

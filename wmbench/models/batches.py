"""Saving work in a batch: equal prompts are run once, and finished rows are dropped."""

from collections.abc import Callable, Sequence
from typing import Protocol

import numpy as np
import torch
from torch import Tensor

from wmbench.generation.loop import Predict

_DROP_AT = 7 / 8
"""Dropping rows copies the cache, so it waits until only this share of them is unfinished."""


class Batch(Protocol):
    """A model's state for some texts, which grow together by a token a step."""

    selects_rows: bool
    """False for a cache of unknown form, on which `select` must not be called."""

    def begin(self, prompts: Sequence[Sequence[int]]) -> Tensor:
        """Run the prompts, and give the logits [rows, width] that follow them."""

    def select(self, rows: Tensor) -> None:
        """Keep only the rows that have these numbers. A repeated number copies its row."""

    def extend(self, tokens: Tensor) -> Tensor:
        """Append tokens [rows], and give the logits [rows, width] that follow them."""


def predictor(batch: Batch, prompts: Sequence[Sequence[int]]) -> Predict:
    """Make a function that gives every row's logits, although `batch` computes fewer rows.

    A dropped row gets another row's logits, so that a sampler always sees valid numbers.
    """
    rows = np.arange(len(prompts))
    slots = rows
    """For each row, the row of `batch` that has its logits."""
    if batch.selects_rows:
        distinct: dict[tuple[int, ...], int] = {}
        slots = np.array([distinct.setdefault(tuple(it), len(distinct)) for it in prompts])
        prompts = list(distinct)
    held, is_open = rows, np.ones(len(rows), np.bool_)
    shares_slots, idle = len(prompts) < len(rows), torch.empty(0)

    def predict(chosen: Tensor | None) -> Tensor:
        nonlocal slots, held, shares_slots, idle
        if chosen is None:
            logits = batch.begin(prompts)
            idle = torch.zeros_like(logits[:1])
        else:
            tokens = chosen.cpu().numpy()
            is_open[tokens < 0] = False
            if not is_open.any():
                return idle.repeat(len(rows), 1)
            if batch.selects_rows and (shares_slots or is_open.sum() <= _DROP_AT * len(held)):
                held, shares_slots = rows[is_open], False
                batch.select(torch.from_numpy(slots[held]))
                slots = np.zeros_like(rows)
                slots[held] = np.arange(len(held))
            logits = batch.extend(torch.from_numpy(np.where(is_open, tokens, 0)[held]))
        if len(logits) == len(rows):
            return logits
        return logits.index_select(0, torch.from_numpy(slots).to(logits.device))

    return predict


def by_length(
    start: Callable[[Sequence[Sequence[int]]], Predict], prompts: Sequence[Sequence[int]]
) -> Predict:
    """Run a separate batch for each prompt length, for a model that cannot ignore padding."""
    groups: dict[int, list[int]] = {}
    for row, prompt in enumerate(prompts):
        groups.setdefault(len(prompt), []).append(row)
    parts = [(rows, start([prompts[row] for row in rows])) for rows in groups.values()]
    order = torch.tensor([row for rows, _ in parts for row in rows]).argsort()

    def predict(chosen: Tensor | None) -> Tensor:
        logits = torch.cat([part(None if chosen is None else chosen[rows]) for rows, part in parts])
        return logits[order.to(logits.device)]

    return predict


class UncachedBatch:
    """A `Batch` that reruns each whole text at every step. It is slow, but suits any model."""

    selects_rows = True

    def __init__(self, logits: Callable[[Tensor, int], Tensor]) -> None:
        """`logits(ids, last)` gives the logits [rows, last, width] at the final positions."""
        self._logits = logits

    def begin(self, prompts: Sequence[Sequence[int]]) -> Tensor:
        self._texts = [list(prompt) for prompt in prompts]
        return torch.cat([self._logits(torch.tensor([text]), 1)[0] for text in self._texts])

    def select(self, rows: Tensor) -> None:
        self._texts = [self._texts[row] for row in rows.tolist()]

    def extend(self, tokens: Tensor) -> Tensor:
        pairs = zip(self._texts, tokens.tolist(), strict=True)
        return self.begin([[*text, token] for text, token in pairs])

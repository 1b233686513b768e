"""The tokens that may be biased: those with the highest logits."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from torch import Tensor

_COLUMNS_PER_CANDIDATE = 3


def highest_ids(logits: Tensor, count: int) -> Tensor:
    """The ids [rows, count] of each row's highest logits, in no order.

    `wmbench.top_tokens` also sorts them, which for a thousand costs more than all the rest.
    """
    rows, width = logits.shape
    count = min(count, width)
    columns = _COLUMNS_PER_CANDIDATE * count
    if not logits.is_cpu or width < 2 * columns:
        return logits.topk(count, sorted=False).indices
    import torch

    ids = np.empty((rows, count), np.int64)
    for found, row in zip(ids, logits.numpy(), strict=True):
        # At least `count` logits reach the count-th highest of the columns' maxima, and few more.
        maxima = row[: width - width % columns].reshape(-1, columns).max(0)
        maxima.partition(-count)
        near = (~(row < maxima[-count])).nonzero()[0]
        found[:] = near[row[near].argpartition(-count)[-count:]]
    return torch.from_numpy(ids)

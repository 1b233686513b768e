"""The tokens that a text may not take next, whatever the model and the scheme would like."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from wmbench.generation.decoding import Stop
from wmbench.maths.arrays import Ints

if TYPE_CHECKING:
    from torch import Tensor


@dataclass(frozen=True)
class Rules:
    """What the user asks of every text."""

    stop: Stop = "length"
    min_tokens: int = 0
    no_repeat: int = 0
    """No run of this many tokens may come twice. 0 allows any."""


@dataclass(frozen=True)
class Barring:
    """The rules, in the ids of one model."""

    rules: Rules
    size: int
    """Ids from here on are padding of the output layer, and spell nothing."""
    special: tuple[int, ...]
    ends: tuple[int, ...]
    """Those of the special ids that may end a text under these rules."""

    def apply(self, logits: Tensor, written: Ints) -> Tensor:
        """Bar, in place, what may not follow the tokens [rows, position]."""
        import torch

        may_end = written.shape[1] >= self.rules.min_tokens
        barred = [token for token in self.special if not (may_end and token in self.ends)]
        logits[:, self.size :] = -torch.inf
        logits.index_fill_(1, torch.tensor(barred, dtype=torch.int64).to(logits.device), -torch.inf)
        if 0 < self.rules.no_repeat <= written.shape[1]:
            rows, tokens = torch.tensor(_repeats(written, self.rules.no_repeat)).to(logits.device)
            logits[rows, tokens] = -torch.inf
        return logits


def _repeats(written: Ints, width: int) -> Ints:
    """The rows and the tokens [2, count] that would complete a run which came before."""
    runs = sliding_window_view(written, width, axis=1)
    rows, places = np.nonzero((runs[..., :-1] == runs[:, -1:, 1:]).all(2))
    return np.stack([rows, runs[rows, places, -1]])

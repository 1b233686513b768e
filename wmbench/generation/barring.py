"""Ruling out tokens before sampling: special tokens, early ends and repeated n-grams."""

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
    """The user's rules for every text, from `--stop`, `--min-tokens` and `--no-repeat`."""

    stop: Stop = "length"
    min_tokens: int = 0
    no_repeat: int = 0
    """No n-gram of this many tokens may occur twice in a text. 0 turns the rule off."""


@dataclass(frozen=True)
class Barring:
    """The rules, expressed in one model's token ids."""

    rules: Rules
    size: int
    """The vocabulary's size. Ids from here on only pad the output layer, and are never sampled."""
    special: tuple[int, ...]
    ends: tuple[int, ...]
    """The special ids that may end a text. It is empty unless the rule is `--stop natural`."""

    def apply(self, logits: Tensor, written: Ints) -> Tensor:
        """Set the logits [rows, width] of forbidden tokens to −inf, in place.

        `written` holds the tokens so far: [rows, position].
        """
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
    """The (row, token) pairs [2, count] that would repeat an n-gram of `width` tokens."""
    runs = sliding_window_view(written, width, axis=1)
    rows, places = np.nonzero((runs[..., :-1] == runs[:, -1:, 1:]).all(2))
    return np.stack([rows, runs[rows, places, -1]])

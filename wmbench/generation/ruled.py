"""A model whose logits are −inf for every token that the user's rules forbid."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from torch import Tensor

from wmbench.generation.barring import Barring
from wmbench.generation.loop import Follow, Predict
from wmbench.maths.arrays import Ints


class FreeModel(Protocol):
    """A model that rules out no token of its vocabulary when it is started with `may_end`."""

    def start(self, prompts: Sequence[Sequence[int]], tokens: int, may_end: bool) -> Predict: ...

    def follow(self, prompt: Sequence[int]) -> Follow: ...


@dataclass(frozen=True)
class RuledModel:
    model: FreeModel
    barring: Barring

    def start(self, prompts: Sequence[Sequence[int]], tokens: int) -> Predict:
        return self._start(prompts, (), tokens)

    def branch(
        self, prompt: Sequence[int], written: Sequence[int], rows: int, tokens: int
    ) -> Predict:
        return self._start([[*prompt, *written]] * rows, written, tokens)

    def _start(
        self, prompts: Sequence[Sequence[int]], so_far: Sequence[int], tokens: int
    ) -> Predict:
        free = self.model.start(prompts, tokens, may_end=True)
        written: Ints = np.tile(np.array(so_far, np.int64), (len(prompts), 1))

        def predict(chosen: Tensor | None) -> Tensor:
            nonlocal written
            if chosen is not None:
                written = np.column_stack([written, chosen.numpy().clip(min=0)])
            return self.barring.apply(free(chosen), written)

        return predict

    def follow(self, prompt: Sequence[int]) -> Follow:
        free = self.model.follow(prompt)
        return lambda tokens: self.barring.apply(free(tokens), np.array([tokens], np.int64))

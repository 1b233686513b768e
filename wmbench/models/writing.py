"""Continuing prompts with a model, to a fixed length or until it ends them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import takewhile

import numpy as np
from torch import Tensor

from wmbench.generation.barring import Barring, Rules
from wmbench.generation.decoding import Decoding
from wmbench.generation.loop import Predict, steps
from wmbench.generation.markers import Marker
from wmbench.models.language_model import LanguageModel


def write(
    model: LanguageModel,
    prompts: Sequence[Sequence[int]],
    tokens: int,
    decoding: Decoding,
    seeds: Sequence[int],
    scheme: Marker | None,
    messages: Sequence[int],
    rules: Rules | None = None,
    on_step: Callable[[], None] | None = None,
) -> list[list[int]]:
    """Each prompt's continuation of at most `tokens` ids, without the one that ended it."""
    ruled = RuledModel(model, model.barring(rules or Rules()))
    ends, ended = ruled.barring.ends, np.zeros(len(prompts), np.bool_)
    for step in steps(ruled, prompts, tokens, decoding, seeds, scheme, messages):
        if on_step:
            on_step()
        ended |= np.isin(step.tokens[:, -1], ends)
        if ended.all():
            break
    return [list(takewhile(lambda token: token not in ends, row)) for row in step.tokens.tolist()]


@dataclass(frozen=True)
class RuledModel:
    """A model that offers no barred token."""

    model: LanguageModel
    barring: Barring

    def start(self, prompts: Sequence[Sequence[int]], tokens: int) -> Predict:
        free = self.model.start(prompts, tokens, may_end=True)
        written = np.empty((len(prompts), 0), np.int64)

        def predict(chosen: Tensor | None) -> Tensor:
            nonlocal written
            if chosen is not None:
                written = np.column_stack([written, chosen.numpy()])
            return self.barring.apply(free(chosen), written)

        return predict

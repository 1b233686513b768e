"""Continuing prompts with a model, to a fixed length or until it ends them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import takewhile

import numpy as np
import torch

from wmbench.generation.decoding import Decoding, Stop
from wmbench.generation.loop import Model, Predict, steps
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
    stop: Stop = "length",
    on_step: Callable[[], None] | None = None,
) -> list[list[int]]:
    """Each prompt's continuation of at most `tokens` ids, without the one that ended it."""
    ends = model.end_tokens() if stop == "natural" else []
    ended = np.zeros(len(prompts), np.bool_)
    for step in steps(stopping(model, stop), prompts, tokens, decoding, seeds, scheme, messages):
        if on_step:
            on_step()
        ended |= np.isin(step.tokens[:, -1], ends)
        if ended.all():
            break
    return [list(takewhile(lambda token: token not in ends, row)) for row in step.tokens.tolist()]


def stopping(model: LanguageModel, stop: Stop) -> Model:
    """The model, with no special token open to it but, for natural stops, its ends."""
    return _MayEnd(model) if stop == "natural" else model


@dataclass(frozen=True)
class _MayEnd:
    model: LanguageModel

    def start(self, prompts: Sequence[Sequence[int]], tokens: int) -> Predict:
        predict = self.model.start(prompts, tokens, may_end=True)
        others = sorted({*self.model.special_tokens()} - {*self.model.end_tokens()})
        barred = torch.tensor(others, dtype=torch.int64, device=self.model.device)
        return lambda chosen: predict(chosen).index_fill_(1, barred, -torch.inf)

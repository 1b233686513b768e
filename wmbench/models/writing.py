"""Continuing prompts with a model, to a fixed length or until it ends them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import takewhile

import numpy as np

from wmbench.generation.decoding import Decoding, Stop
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
    stop: Stop = "length",
    on_step: Callable[[], None] | None = None,
) -> list[list[int]]:
    """Each prompt's continuation of at most `tokens` ids, without the one that ended it."""
    ends = model.end_tokens() if stop == "natural" else []
    writer = _MayEnd(model) if ends else model
    ended = np.zeros(len(prompts), np.bool_)
    for step in steps(writer, prompts, tokens, decoding, seeds, scheme, messages):
        if on_step:
            on_step()
        ended |= np.isin(step.tokens[:, -1], ends)
        if ended.all():
            break
    return [list(takewhile(lambda token: token not in ends, row)) for row in step.tokens.tolist()]


@dataclass(frozen=True)
class _MayEnd:
    model: LanguageModel

    def start(self, prompts: Sequence[Sequence[int]], tokens: int) -> Predict:
        return self.model.start(prompts, tokens, may_end=True)

"""Continuing prompts with a model, to a fixed length or until it ends them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import takewhile

import numpy as np
from torch import Tensor

from wmbench.generation.barring import Barring, Rules
from wmbench.generation.decoding import Decoding
from wmbench.generation.drafting import Follow
from wmbench.generation.loop import Predict, drafts, steps
from wmbench.generation.markers import Marker, RewindingMarker
from wmbench.generation.mixing import mix
from wmbench.models.language_model import LanguageModel


def write(
    model: LanguageModel,
    prompts: Sequence[Sequence[int]],
    tokens: int,
    decoding: Decoding,
    seeds: Sequence[int],
    schemes: Sequence[Marker],
    messages: Sequence[int],
    rules: Rules | None = None,
    on_step: Callable[[], None] = lambda: None,
) -> list[list[int]]:
    """Each prompt's continuation of at most `tokens` ids, without the one that ended it.

    `schemes` has each row's scheme, or none at all for unmarked text.
    """
    ruled = RuledModel(model, model.barring(rules or Rules()))
    ends, ended = ruled.barring.ends, np.zeros(len(prompts), np.bool_)
    if rewinding := [scheme for scheme in schemes if isinstance(scheme, RewindingMarker)]:
        texts = [*drafts(ruled, prompts, tokens, decoding, seeds, rewinding, messages, ends)]
        for _ in range(tokens):
            on_step()
        return texts
    scheme = mix(schemes) if schemes else None
    for step in steps(ruled, prompts, tokens, decoding, seeds, scheme, messages):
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

    def follow(self, prompt: Sequence[int]) -> Follow:
        free = self.model.follow(prompt)
        return lambda tokens: self.barring.apply(free(tokens), np.array([tokens], np.int64))

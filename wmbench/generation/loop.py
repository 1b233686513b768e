"""One batched loop for every scheme and every model."""

from collections.abc import Callable, Iterator, Sequence
from typing import Protocol

import numpy as np
import torch
from torch import Tensor

from wmbench.generation.choosing import choose_marked
from wmbench.generation.decoding import Decoding
from wmbench.generation.drafting import Draft, Follow
from wmbench.generation.markers import Marker, RewindingMarker
from wmbench.generation.marking import check_decoding
from wmbench.generation.sampling import fetched, noise
from wmbench.generation.step import Step
from wmbench.maths.arrays import Ints

Predict = Callable[[Tensor | None], Tensor]
"""Takes the tokens [rows] just chosen (None at first), and gives float32 logits [rows, width]."""


class Model(Protocol):
    """What the loop needs of a model."""

    def start(self, prompts: Sequence[Sequence[int]], tokens: int) -> Predict: ...

    def follow(self, prompt: Sequence[int]) -> Follow:
        """For a scheme that rewinds. Starting anew at each token is slow, and always right."""
        return lambda tokens: self.start([[*prompt, *tokens]], 1)(None)


def generate(
    model: Model,
    prompts: Sequence[Sequence[int]],
    tokens: int,
    decoding: Decoding,
    seeds: Sequence[int],
    scheme: Marker | None = None,
    messages: Sequence[int] | None = None,
    on_step: Callable[[], None] | None = None,
) -> Ints:
    """Continue each prompt by `tokens` ids: [rows, tokens]. A row's noise is its 64-bit seed's."""
    if isinstance(scheme, RewindingMarker):
        rows = drafts(model, prompts, tokens, decoding, seeds, [scheme] * len(prompts), messages)
        return np.array([*rows])
    generated = np.empty((len(prompts), 0), np.int64)
    for step in steps(model, prompts, tokens, decoding, seeds, scheme, messages):
        generated = step.tokens
        if on_step:
            on_step()
    return generated


@torch.inference_mode()
def steps(
    model: Model,
    prompts: Sequence[Sequence[int]],
    tokens: int,
    decoding: Decoding,
    seeds: Sequence[int],
    scheme: Marker | None = None,
    messages: Sequence[int] | None = None,
) -> Iterator[Step]:
    """`generate`, a token at a time."""
    if scheme is not None:
        check_decoding(scheme, decoding)
        messages = scheme.check_messages(messages or ())
    step = Step(messages or [0] * len(prompts), prompts, seeds)
    predict, chosen = model.start(prompts, tokens), None
    for position in range(tokens):
        uniforms = noise(seeds, position)
        picked = fetched(choose_marked(scheme, step, predict(chosen), decoding, uniforms))
        step.append(picked)
        chosen = torch.from_numpy(picked)
        yield step


@torch.inference_mode()
def drafts(
    model: Model,
    prompts: Sequence[Sequence[int]],
    tokens: int,
    decoding: Decoding,
    seeds: Sequence[int],
    schemes: Sequence[RewindingMarker],
    messages: Sequence[int] | None,
    ends: Sequence[int] = (),
) -> Iterator[list[int]]:
    """Each prompt's text under its own scheme, one after another."""
    for prompt, seed, scheme, message in zip(prompts, seeds, schemes, messages or (), strict=True):
        check_decoding(scheme, decoding)
        draft = Draft(model.follow(prompt), tokens, decoding, seed, ends)
        scheme.write(draft, *scheme.check_messages([message]))
        while draft.extend(may_end=True):
            pass
        yield draft.tokens

"""One batched loop for every scheme and every model."""

from collections.abc import Callable, Iterator, Sequence
from typing import Protocol

import numpy as np
import torch
from torch import Tensor

from wmbench.generation.decoding import Decoding
from wmbench.generation.markers import DistributionMarker, Marker
from wmbench.generation.marking import check_decoding, marked_distribution, marked_logits
from wmbench.generation.sampling import DRAWS, OVERFLOW_HINT, draw, draw_nucleus
from wmbench.generation.step import Step
from wmbench.generation.truncation import tempered
from wmbench.maths.arrays import Ints
from wmbench.maths.keyed import Key

_NOISE = Key(b"public").stream("sampling noise")
_NOISE_STEPS = 256

Predict = Callable[[Tensor | None], Tensor]
"""Takes the tokens [rows] just chosen (None at first), and gives float32 logits [rows, width]."""


class Model(Protocol):
    """What the loop needs of a model."""

    def start(self, prompts: Sequence[Sequence[int]], tokens: int) -> Predict: ...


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
        logits = predict(chosen)
        if position % _NOISE_STEPS == 0:
            noise = _noise(seeds, position, min(tokens, position + _NOISE_STEPS), logits.device)
        chosen = _choose(scheme, step, logits, decoding, noise[position % _NOISE_STEPS])
        step.append(chosen.cpu().numpy())
        yield step


def _choose(
    scheme: Marker | None, step: Step, logits: Tensor, decoding: Decoding, uniforms: Tensor
) -> Tensor:
    if decoding.top_k or isinstance(scheme, DistributionMarker):
        ids, probabilities = marked_distribution(scheme, step, logits, decoding)
        return ids.gather(1, draw(probabilities, uniforms[:, 0].to(ids.device))[:, None])[:, 0]
    logits = marked_logits(scheme, step, logits)
    if decoding.method == "greedy":
        best, chosen = logits.max(1)
        if not bool(best.isfinite().all()):
            raise FloatingPointError(
                f"no token can be chosen: the logits are not numbers; {OVERFLOW_HINT}"
            )
        return chosen
    probabilities = tempered(logits, decoding)
    if decoding.top_p < 1:
        return draw_nucleus(probabilities, decoding.top_p, uniforms)
    return draw(probabilities, uniforms[:, 0])


def _noise(seeds: Sequence[int], start: int, stop: int, device: torch.device) -> Tensor:
    """Uniforms [steps, rows, DRAWS], sent to the device ahead of the steps that use them."""
    rows = np.array(seeds, np.uint64)[:, None]
    noise = _NOISE.uniform(rows, np.arange(start, stop)[:, None, None], np.arange(DRAWS))
    dtype = torch.float32 if device.type == "mps" else torch.float64
    return torch.from_numpy(noise).to(dtype).to(device)

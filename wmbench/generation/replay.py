"""Stepping through finished texts again, to see what the watermark did at each token."""

from collections.abc import Iterator, Sequence

import torch
from torch import Tensor

from wmbench.generation.decoding import Decoding
from wmbench.generation.loop import Model
from wmbench.generation.markers import DistributionMarker, Marker
from wmbench.generation.marking import marked_logits, reweighted
from wmbench.generation.step import Step
from wmbench.generation.truncation import tempered, truncate
from wmbench.maths.arrays import Ints


@torch.inference_mode()
def replay(
    model: Model,
    prompts: Sequence[Sequence[int]],
    generated: Ints,
    decoding: Decoding,
    seeds: Sequence[int],
    scheme: Marker,
    messages: Sequence[int],
) -> Iterator[tuple[Tensor, Tensor]]:
    """The distributions [rows, K] just before and after the scheme, at each position.

    For a scheme that changes logits, both precede truncation. After it, a bias can lift a token
    from outside the plain nucleus, and no divergence would be finite.
    """
    step = Step(messages, prompts, seeds)
    predict, chosen = model.start(prompts, generated.shape[1]), None
    for tokens in generated.T:
        logits = predict(chosen)
        if isinstance(scheme, DistributionMarker):
            ids, plain = truncate(marked_logits(scheme, step, logits), decoding)
            yield plain, reweighted(scheme, step, ids, plain.clone())
        else:
            plain = tempered(logits, decoding)
            yield plain, tempered(marked_logits(scheme, step, logits), decoding)
        step.append(tokens)
        chosen = torch.tensor(tokens)

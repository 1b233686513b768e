"""Choosing each row's token from one step's logits. A row with no possible token gets −1."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from wmbench.generation.decoding import Decoding
from wmbench.generation.sampling import DRAWS, draw, draw_nucleus, fetched
from wmbench.generation.truncation import tempered, truncate
from wmbench.maths.arrays import Floats


def sample_tokens(
    logits: Tensor,
    rngs: Sequence[np.random.Generator],
    temperature: float = 1.0,
    top_k: int | None = None,
    top_p: float = 1.0,
) -> list[int]:
    """Sample one token for each row, so that no row's token depends on the others.

    Args:
        logits: [rows, width]. They are left as they are.
        rngs: Each row's own generator.
        temperature: Divides the logits.
        top_k: Keeps only so many of the likeliest tokens.
        top_p: Keeps the likeliest tokens that together hold this much probability.

    Returns:
        Each row's token id.
    """
    decoding = Decoding.checked(temperature=temperature, top_k=top_k, top_p=top_p)
    uniforms = np.stack([rng.random(DRAWS) for rng in rngs])
    return list(fetched(choose(logits.clone(), decoding, uniforms)).tolist())


def choose(logits: Tensor, decoding: Decoding, uniforms: Floats) -> Tensor:
    """Each row's token [rows], from logits [rows, width] and uniform noise [rows, DRAWS].

    The logits may be overwritten.
    """
    if decoding.top_k:
        return choose_among(*truncate(logits, decoding), uniforms)
    if decoding.method == "greedy":
        best, chosen = logits.max(1)
        return chosen.where(best.isfinite(), -1)
    probabilities, sent = tempered(logits, decoding, out=logits), _beside(logits, uniforms)
    if decoding.top_p < 1:
        return draw_nucleus(probabilities, decoding.top_p, sent)
    return draw(probabilities, sent[:, 0])


def choose_among(ids: Tensor, probabilities: Tensor, uniforms: Floats) -> Tensor:
    columns = draw(probabilities, _beside(ids, uniforms[:, 0]))
    return ids.gather(1, columns.clamp(min=0)[:, None])[:, 0].where(columns >= 0, -1)


def _beside(tensor: Tensor, uniforms: Floats) -> Tensor:
    dtype = torch.float32 if tensor.is_mps else torch.float64
    return torch.from_numpy(uniforms).to(dtype).to(tensor.device, non_blocking=tensor.is_cuda)

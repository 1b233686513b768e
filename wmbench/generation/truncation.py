"""Temperature, top-k and top-p: from logits to the tokens that may be sampled."""

import numpy as np
import torch
from torch import Tensor

from wmbench.generation.decoding import Decoding


def top_tokens(logits: Tensor, count: int) -> tuple[Tensor, Tensor]:
    """Find each row's likeliest tokens, as `torch.topk` does, but faster on a CPU.

    Args:
        logits: [rows, width].
        count: How many to find. At most `width` are given.

    Returns:
        Their logits and their ids, each [rows, count], the highest first.
    """
    rows, width = logits.shape
    count = min(count, width)
    depth = round((width / count) ** 0.5)
    if depth < 4 or logits.device.type != "cpu":
        return tuple(logits.topk(count))  # type: ignore[return-value]
    # Fold each row into columns. The best tokens lie in the columns with the best maxima.
    columns = width // depth
    folded = logits[:, : depth * columns].unflatten(1, (depth, columns))
    best = folded.amax(1).topk(count, sorted=False).indices
    inside = (best[:, None, :] + columns * torch.arange(depth)[:, None]).flatten(1)
    ids = torch.cat([inside, torch.arange(depth * columns, width).expand(rows, -1)], dim=1)
    values, places = logits.gather(1, ids).topk(count)
    return values, ids.gather(1, places)


def tempered(logits: Tensor, decoding: Decoding, out: Tensor | None = None) -> Tensor:
    """The softmax of the logits at the decoding's temperature.

    On a CPU the result is written to `out` if that is given, since allocating memory is slow there.
    """
    out = out if logits.is_cpu and logits.is_contiguous() and not logits.requires_grad else None
    if decoding.temperature != 1:
        logits = torch.div(logits, decoding.temperature, out=out)
    return torch.softmax(logits, -1, out=out)


def kept_probabilities(logits: Tensor, decoding: Decoding) -> tuple[Tensor, Tensor]:
    """Logits [rows, K] that include all candidates, and their unnormalised probabilities.

    A token that truncation removes has probability 0. Unlike `truncate`, this gives no ids and
    never waits for a GPU.
    """
    if decoding.method == "greedy":
        return (best := logits.amax(1, keepdim=True)), torch.ones_like(best)
    if decoding.top_k:
        logits = top_tokens(logits, decoding.top_k)[0]
    probabilities = tempered(logits, decoding)
    if decoding.top_p < 1:
        probabilities *= probabilities >= _nucleus_floor(probabilities, decoding.top_p)
    return logits, probabilities


def truncate(logits: Tensor, decoding: Decoding) -> tuple[Tensor, Tensor]:
    """Candidate ids [rows, K] and their float64 probabilities, padded with probability 0."""
    if decoding.top_k:
        logits, ids = top_tokens(logits, decoding.top_k)
    else:
        ids = torch.arange(logits.shape[1], device=logits.device).expand_as(logits)
    probabilities = tempered(logits, decoding)
    if decoding.top_p < 1:
        kept = probabilities >= _nucleus_floor(probabilities, decoding.top_p)
    else:
        kept = probabilities > 0
    sizes = kept.sum(1, keepdim=True)
    size = max(1, int(sizes.max()))
    if 2 * size < kept.shape[1]:
        # Move the kept tokens to the front of their rows.
        filled = torch.arange(size, device=logits.device) < sizes
        places = torch.zeros_like(filled, dtype=torch.int64)
        places.masked_scatter_(filled, kept.nonzero()[:, 1])
        ids, probabilities, kept = ids.gather(1, places), probabilities.gather(1, places), filled
    if logits.device.type == "mps":  # It has no float64.
        ids, probabilities, kept = ids.cpu(), probabilities.cpu(), kept.cpu()
    weights = (probabilities * kept).double()
    return ids, weights / weights.sum(1, keepdim=True)


def _nucleus_floor(probabilities: Tensor, top_p: float) -> Tensor:
    """The least probability [rows, 1] whose strictly likelier tokens hold less than `top_p`."""
    if probabilities.device.type == "cpu":
        ordered = torch.from_numpy(np.sort(probabilities.numpy())).flip(1)  # Ten times faster.
    else:
        ordered = probabilities.sort(descending=True).values
    last = (ordered.cumsum(1) < top_p).sum(1, keepdim=True).clamp(max=ordered.shape[1] - 1)
    return ordered.gather(1, last)

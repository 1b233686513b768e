"""Applying a scheme to one step, at its own stage."""

import torch
from torch import Tensor

from wmbench.errors import PluginError, Unfit
from wmbench.generation.decoding import Decoding
from wmbench.generation.markers import DistributionMarker, LogitMarker, Marker, RewindingMarker
from wmbench.generation.step import Step
from wmbench.generation.truncation import truncate


def check_decoding(scheme: Marker, decoding: Decoding) -> None:
    """Raise `Unfit` where the decoding leaves a scheme nothing to choose from."""
    if isinstance(scheme, DistributionMarker | RewindingMarker) and (
        decoding.method == "greedy" or decoding.top_k == 1
    ):
        raise Unfit("it marks by sampling, and greedy decoding leaves it no choice of tokens")


def marked_logits(scheme: Marker | None, step: Step, logits: Tensor) -> Tensor:
    """The logits after a scheme of the first stage, which may change them in place."""
    if isinstance(scheme, RewindingMarker):
        raise Unfit("it takes tokens back, which only wmbench's own loop can do")
    step.width = logits.shape[1]
    if not isinstance(scheme, LogitMarker):
        return logits
    return same_shape(scheme, scheme.mark(step, logits), logits)


def marked_distribution(
    scheme: Marker | None, step: Step, logits: Tensor, decoding: Decoding
) -> tuple[Tensor, Tensor]:
    """Candidate ids [rows, K] and the probabilities to sample them with, after both stages."""
    ids, probabilities = candidates(scheme, marked_logits(scheme, step, logits), decoding)
    if isinstance(scheme, DistributionMarker):
        probabilities = reweighted(scheme, step, ids, probabilities)
    return ids, probabilities


def candidates(scheme: Marker | None, logits: Tensor, decoding: Decoding) -> tuple[Tensor, Tensor]:
    """The truncated distribution, on the device where the scheme wants it."""
    ids, probabilities = truncate(logits, decoding)
    if isinstance(scheme, DistributionMarker) and scheme.on_host is True:
        return ids.cpu(), probabilities.cpu()
    return ids, probabilities


def reweighted(scheme: DistributionMarker, step: Step, ids: Tensor, plain: Tensor) -> Tensor:
    """The probabilities after a scheme of the second stage, which may change them in place."""
    # A scheme might make a token of a row that is no numbers. It gets a stand-in, and stays empty.
    is_sound = plain.sum(1, keepdim=True) > 0
    plain = plain.where(is_sound, torch.arange(plain.shape[1], device=plain.device) == 0)
    marked = same_shape(scheme, scheme.reweight(step, ids.cpu().numpy(), plain), plain)
    return marked * is_sound.to(marked.device)


def same_shape(scheme: Marker, result: object, given: Tensor) -> Tensor:
    if not isinstance(result, torch.Tensor) or result.shape != given.shape:
        raise PluginError(f"{scheme.name} must return a torch tensor of shape {list(given.shape)}")
    return result

"""Stepping through finished texts again, to see what the watermark did at each token."""

from collections.abc import Iterator, Sequence

import numpy as np
import torch
from torch import Tensor

from wmbench.generation.decoding import Decoding
from wmbench.generation.loop import ENDED, Model, write_rows
from wmbench.generation.next_token import NextToken, StepMarker
from wmbench.generation.step import Step
from wmbench.generation.truncation import tempered, truncate
from wmbench.generation.watching import excess_surprisal, notes_by_row
from wmbench.maths.arrays import Ints


@torch.inference_mode()
def retrace(
    model: Model,
    prompts: Sequence[Sequence[int]],
    generated: Sequence[Sequence[int]],
    decoding: Decoding,
    seeds: Sequence[int],
    scheme: StepMarker | None,
    messages: Sequence[int],
) -> Iterator[tuple[Tensor, Tensor]]:
    """Yield the plain and the marked distribution [rows, K] at each position of the texts.

    For a scheme that changes logits, both are taken before truncation. A bias can lift a token from
    outside the plain nucleus, so the divergence between truncated distributions would be infinite.
    Once a text has ended, its row is the same in both distributions.
    """
    lengths = np.array([len(ids) for ids in generated])
    padded = np.zeros((len(lengths), lengths.max()), np.int64)
    for row, text in zip(padded, generated, strict=True):
        row[: len(text)] = text
    step = Step(messages, prompts, seeds)
    predict, chosen = model.start(prompts, padded.shape[1]), None
    for tokens in padded.T:
        logits = predict(chosen)
        next_token = NextToken(logits.clone(), decoding)
        next_token.mark(scheme, step)
        if next_token.is_truncated:
            marked = next_token.distribution()[1]
            plain = truncate(next_token.logits, decoding)[1].to(marked.device)
        else:
            plain, marked = tempered(logits, decoding), tempered(next_token.logits, decoding)
        ended = np.flatnonzero(lengths <= step.position).tolist()
        marked[ended] = plain[ended].to(marked.dtype)
        yield plain, marked
        step.append(tokens)
        chosen = torch.tensor(tokens)


@torch.inference_mode()
def retrace_excess(
    model: Model,
    prompts: Sequence[Sequence[int]],
    generated: Sequence[Sequence[int]],
    tokens: int,
    decoding: Decoding,
    ends: Sequence[int],
) -> list[list[float]]:
    """Compute each token's `excess_surprisal` for texts that were stored without it.

    A text of fewer than `tokens` ids gets one more step, at which it is assumed to have taken the
    likeliest of `ends`.
    """
    lengths = [min(len(ids) + bool(ends), tokens) for ids in generated]
    watched = []

    def pick(position: int, logits: Tensor) -> Ints:
        ending = np.take(ends, logits[:, ends].argmax(1).cpu()) if ends else [0] * len(logits)
        texts = list(zip(generated, ending, strict=True))
        picked = np.array([ids[position] if position < len(ids) else end for ids, end in texts])
        watched.append(excess_surprisal(NextToken(logits, decoding), torch.from_numpy(picked)))
        return np.where(np.greater(lengths, position + 1), picked, ENDED)

    write_rows(model.start(prompts, max(lengths)), len(prompts), max(lengths), pick)
    return [notes["excess"].tolist() for notes in notes_by_row(watched, lengths)]

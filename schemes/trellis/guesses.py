"""What a model expects at each place of a text, from the text alone."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

import wmbench
from wmbench import Floats, InputError, Ints

RIVALS = 3
_PIECE = 512
"""The most tokens of a text in one pass, which bounds the memory of their logits."""


class Guesses(NamedTuple):
    """For each token of a text, itself and then its likeliest rivals: [length, 1 + RIVALS]."""

    tokens: Ints
    chances: Floats


def guess(model: Any, opening: Sequence[int], tokens: Ints, temperature: float) -> Guesses:
    """Run the text through a `bench.language_model`, each piece of it behind `opening`."""
    import torch

    room = _PIECE if model.context is None else min(_PIECE, model.context - len(opening))
    if room < 1:
        raise InputError(
            f"the prompt has {len(opening):,} tokens, and the model takes {model.context:,} in "
            "all; shorten race's prompt"
        )
    size = min(model.tokenizer.size, model.module.get_input_embeddings().num_embeddings)
    known = np.where(tokens < size, tokens, 0)
    shape = (len(tokens), 1 + RIVALS)
    found = Guesses(np.empty(shape, np.int64), np.empty(shape))
    for first, start, end in _pieces(len(tokens), room):
        ids = torch.tensor([[*opening, *known[first : end - 1].tolist()]])
        chances = (model.logits(ids, end - start)[0, :, :size] / temperature).softmax(1)
        own = torch.tensor(known[start:end, None], device=chances.device)
        own_chances = chances.gather(1, own)
        rival_chances, rivals = wmbench.top_tokens(chances.scatter_(1, own, -1), RIVALS)
        found.tokens[start:end, 1:] = rivals.cpu().numpy()
        found.chances[start:end] = torch.cat([own_chances, rival_chances], 1).cpu().numpy()
    if not np.isfinite(found.chances).all():
        raise FloatingPointError("the reader's model gave logits that are not numbers")
    found.tokens[:, 0] = tokens
    found.chances[tokens >= size, 0] = 0
    return found


def _pieces(length: int, room: int) -> Iterator[tuple[int, int, int]]:
    """(first, start, end): tokens[start:end] are guessed, having seen those from `first` on."""
    first = start = 0
    while start < length:
        end = min(length, first + room)
        yield first, start, end
        first, start = end - room // 4, end

"""Values that are computed at each step while a text is written, and kept with the text."""

from collections.abc import Callable, Sequence
from typing import Any

import torch
from numpy.typing import NDArray
from torch import Tensor

from wmbench.generation.next_token import NextToken
from wmbench.generation.truncation import kept_probabilities, top_tokens

Watch = Callable[[NextToken, Tensor], dict[str, Tensor]]
"""Takes the unmarked `NextToken` and the chosen ids [rows], and gives tensors [rows, ...]."""
Notes = dict[str, NDArray[Any]]
"""What a `Watch` gave for one text, as arrays [steps, ...]."""


def excess_surprisal(unmarked: NextToken, chosen: Tensor) -> dict[str, Tensor]:
    """How much more the chosen token surprises the model than unmarked sampling does on average.

    With f(v) = −ln P(v) under the raw logits, and p the distribution after temperature and
    truncation, that is f(chosen) − Σ p(v)·f(v), in nats. The softmax's constant cancels.
    """
    logits, probabilities = kept_probabilities(unmarked.logits, unmarked.decoding)
    # Measured from the highest logit, since GPT-2's lie near −100 and would round coarsely.
    highest = logits.amax(1)
    gaps = (logits - highest[:, None]).nan_to_num_(neginf=0)
    expected = (probabilities * gaps).sum(1) / probabilities.sum(1)
    return {"excess": expected - (unmarked.logit_of(chosen) - highest)}


def likeliest_tokens(count: int, unmarked: NextToken, chosen: Tensor) -> dict[str, Tensor]:
    """One step of a recording: the `count` likeliest tokens, and the probability left out."""
    logits, ids = top_tokens(unmarked.logits, count)
    weights = kept_probabilities(unmarked.logits, unmarked.decoding)[1]
    kept = top_tokens(weights, count)[0].sum(1) / weights.sum(1)
    return {
        "ids": ids,
        "logits": logits,
        "log_sums": unmarked.logits.logsumexp(1),
        "cut": (1 - kept).clamp(min=0),
        "width": torch.full_like(ids[:, 0], unmarked.width),
    }


def notes_by_row(steps: Sequence[dict[str, Tensor]], lengths: Sequence[int]) -> list[Notes]:
    """Split the steps' values by row, and cut row i to its first `lengths[i]` steps.

    The values are copied from the GPU only here, once for the whole batch.
    """
    names = steps[0] if steps else ()
    whole = {name: torch.stack([step[name] for step in steps], 1).cpu().numpy() for name in names}
    return [{name: it[row, :n] for name, it in whole.items()} for row, n in enumerate(lengths)]

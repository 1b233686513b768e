"""A made-up model and tokenizer, on which a scheme runs in milliseconds."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import torch
from tokenizers import Tokenizer, models, pre_tokenizers
from torch import Tensor
from transformers import PreTrainedTokenizerFast

from wmbench.generation.decoding import Decoding
from wmbench.generation.loop import Model, Predict, generate
from wmbench.interfaces.scheme import Scheme
from wmbench.maths.arrays import Ints

SAMPLING = Decoding(method="multinomial")


@cache
def made_up_tokenizer(size: int = 1000) -> Any:
    """A transformers tokenizer whose words are `w0`, `w1` and so on. It needs no download."""
    words = Tokenizer(models.WordLevel({f"w{id}": id for id in range(size)}, unk_token="w0"))
    words.pre_tokenizer = pre_tokenizers.WhitespaceSplit()
    return PreTrainedTokenizerFast(tokenizer_object=words)


@dataclass(frozen=True)
class MadeUpModel(Model):
    """Fresh normal logits at each step, seeded by each row's prompt. More spread, less entropy."""

    width: int
    spread: float = 2.0

    def start(self, prompts: Sequence[Sequence[int]], tokens: int) -> Predict:
        rngs = [np.random.default_rng(list(prompt)) for prompt in prompts]

        def predict(chosen: Tensor | None) -> Tensor:
            rows = [rng.standard_normal(self.width, np.float32) for rng in rngs]
            return torch.from_numpy(np.stack(rows)) * self.spread

        return predict


def simulate(
    scheme: Scheme,
    messages: Sequence[int],
    tokens: int | None = None,
    *,
    spread: float = 2.0,
    decoding: Decoding = SAMPLING,
    seed: int = 0,
) -> Ints:
    """One marked text for each message [messages, tokens], through the real generation loop."""
    size = scheme.bench.tokenizer.size
    rng = np.random.default_rng(seed)
    prompts = rng.integers(size, size=(len(messages), 8)).tolist()
    seeds = rng.integers(1 << 63, size=len(messages)).tolist()
    model = MadeUpModel(size, spread)
    return generate(model, prompts, tokens or scheme.length, decoding, seeds, scheme, messages)

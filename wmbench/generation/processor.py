"""A scheme inside the user's own `model.generate`."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor
from transformers import LogitsProcessor

from wmbench.errors import InputError
from wmbench.generation.decoding import Decoding
from wmbench.generation.next_token import NextToken, StepMarker
from wmbench.generation.step import Step


class GenerateProcessor(LogitsProcessor):
    """The logits processor for one call of `generate`. Its first input is taken as the prompt."""

    def __init__(
        self,
        scheme: StepMarker,
        messages: Sequence[int],
        decoding: Decoding,
        seed: int | None,
        min_p: float,
    ) -> None:
        self._scheme, self._messages, self._decoding = scheme, messages, decoding
        self._min_p = min_p
        # From torch's generator, so that `transformers.set_seed` repeats the text.
        seed = int(torch.randint(1 << 62, ())) if seed is None else seed
        self._seeds = np.random.SeedSequence(seed).generate_state(len(messages), np.uint64).tolist()
        self._step: Step | None = None
        self._seen = torch.empty(0)

    def __call__(self, input_ids: Tensor, scores: Tensor) -> Any:
        step, decoding = self._follow(input_ids), self._decoding
        next_token = NextToken(scores.detach().to(torch.float32, copy=True), decoding, self._min_p)
        next_token.mark(self._scheme, step)
        if next_token.is_truncated or decoding.top_k or decoding.top_p < 1 or self._min_p:
            marked = next_token.log_probabilities()
        else:
            marked = next_token.logits / decoding.temperature
        return marked.to(scores.dtype).to(scores.device)

    def _follow(self, input_ids: Tensor) -> Step:
        if len(input_ids) != len(self._messages):
            raise InputError(
                f"the batch has {len(input_ids)} rows and the processor {len(self._messages)} "
                "messages; give one message a row, and use no beam search"
            )
        seen = self._seen.shape[-1]
        if self._step is None:
            self._step = Step(self._messages, input_ids.tolist(), self._seeds)
        elif input_ids.shape[1] == seen + 1 and torch.equal(input_ids[:, :seen], self._seen):
            self._step.append(input_ids[:, -1].cpu().numpy())
        else:
            raise InputError(
                "a processor serves one generation, a token at a time; make a new one for each "
                "call of generate, and use no beam search or assistant model"
            )
        self._seen = input_ids.clone()
        return self._step

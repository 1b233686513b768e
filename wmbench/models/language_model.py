"""A causal model, set up for the batched loop."""

from collections.abc import Sequence
from typing import Any, Self

import torch
from torch import Tensor

from wmbench.generation.loop import Predict
from wmbench.models.loading import load_model
from wmbench.models.tokenizer import Tokenizer


class LanguageModel:
    """A transformers causal model (`module`) with its tokenizer."""

    def __init__(self, module: Any, tokenizer: Tokenizer) -> None:
        self.module, self.tokenizer = module, tokenizer
        self.device: torch.device = module.device
        self.context: int | None = getattr(module.config, "max_position_embeddings", None)
        """The most tokens that the model takes, where it has a limit."""

    @classmethod
    def load(
        cls,
        name: str,
        tokenizer: Tokenizer,
        device: torch.device,
        dtype: torch.dtype,
        trust_remote_code: bool,
    ) -> Self:
        return cls(load_model(name, "causal", dtype, device, trust_remote_code), tokenizer)

    @torch.inference_mode()
    def logits(self, ids: Tensor, last: int) -> Tensor:
        """Float32 logits [rows, last, width] after the last positions of ids [rows, length]."""
        output = self.module(input_ids=ids.to(self.device), use_cache=False, logits_to_keep=last)
        logits: Tensor = output.logits[:, -last:].float()
        return logits

    def start(
        self, prompts: Sequence[Sequence[int]], tokens: int, may_end: bool = False
    ) -> Predict:
        """Begin a batch that will take `tokens` steps. End-of-text is barred unless `may_end`."""
        raise NotImplementedError

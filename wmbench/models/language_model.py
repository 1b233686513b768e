"""A causal model, set up for the batched loop."""

from collections.abc import Sequence
from typing import Any, Self

import torch
from torch import Tensor

from wmbench.generation.barring import Barring, Rules
from wmbench.generation.drafting import Follow
from wmbench.generation.loop import Predict
from wmbench.models.attention import TILED_ARCHITECTURES, TILED_ATTENTION, TiledLayer
from wmbench.models.cache import LeanLayer, croppable_cache, lean_cache, only_attends
from wmbench.models.endings import barring_for
from wmbench.models.gpt2 import streamline
from wmbench.models.judging import Judge
from wmbench.models.loading import load_config, load_model, writing_kind
from wmbench.models.tokenizer import Tokenizer

_CACHE_NAMES = ("cache", "past_key_values")


class LanguageModel(Judge):
    """A transformers causal model (`module`) with its tokenizer."""

    def __init__(self, module: Any, tokenizer: Tokenizer, dtype: torch.dtype) -> None:
        super().__init__(module)
        self.tokenizer, self.dtype = tokenizer, dtype
        self._cache_name = next((name for name in _CACHE_NAMES if name in self._accepts), None)
        self._skips_padding = "position_ids" in self._accepts and only_attends(module.config)
        self._layer = LeanLayer
        on_processor = all(weights.is_cpu for weights in module.parameters())
        if on_processor and module.config.model_type in TILED_ARCHITECTURES:
            module.set_attn_implementation(TILED_ATTENTION)
            if module.config._attn_implementation == TILED_ATTENTION:
                self._layer = TiledLayer

    @classmethod
    def load(
        cls,
        name: str,
        tokenizer: Tokenizer,
        device: torch.device,
        dtype: torch.dtype,
        trust_remote_code: bool,
        device_map: str | None = None,
    ) -> Self:
        config = load_config(name, trust_remote_code)
        if config.model_type != "gpt2" or hasattr(config, "auto_map") or device_map:
            kind = writing_kind(config)
            module = load_model(name, kind, dtype, device, trust_remote_code, device_map)
            return cls(module, tokenizer, dtype)
        module = load_model(name, "causal", torch.float32, device, trust_remote_code)
        streamline(module, dtype)
        return cls(module, tokenizer, dtype)

    def start(
        self, prompts: Sequence[Sequence[int]], tokens: int, may_end: bool = False
    ) -> Predict:
        """Begin a batch of `tokens` steps. Special tokens are barred unless `may_end`."""
        forward = self._forward(prompts, tokens)
        barred = torch.tensor([] if may_end else self.special_tokens(), dtype=torch.int64)
        barred = barred.to(self.device)

        def predict(chosen: Tensor | None) -> Tensor:
            logits = forward(None if chosen is None else chosen.to(self.device)).float()
            # Ids beyond the tokenizer are padding of the output layer, and spell nothing.
            logits[:, self.tokenizer.size :] = -torch.inf
            return logits.index_fill_(1, barred, -torch.inf)

        return predict

    def follow(self, prompt: Sequence[int]) -> Follow:
        """Where the cache can be cut, only the tokens that differ from last time are run."""
        cache = croppable_cache(self.module.config)
        held: list[int] = []

        @torch.inference_mode()
        def logits(tokens: tuple[int, ...]) -> Tensor:
            nonlocal held
            ids = [*prompt, *tokens]
            if cache is None or self._cache_name is None:
                return self.logits(torch.tensor([ids]), 1)[0]
            differs = (n for n, (a, b) in enumerate(zip(held, ids[:-1], strict=False)) if a != b)
            shared = next(differs, min(len(held), len(ids) - 1))
            if shared < len(held):
                cache.crop(shared - len(held))
            held, fresh = ids, torch.tensor([ids[shared:]], device=self.device)
            options = {self._cache_name: cache, **self._if_accepted(logits_to_keep=1)}
            last: Tensor = self.module(input_ids=fresh, use_cache=True, **options).logits[:, -1]
            return last.float()

        return logits

    def _forward(self, prompts: Sequence[Sequence[int]], tokens: int) -> Predict:
        # RecurrentGemma keeps its state in its layers, where batches would overwrite each other's.
        if self._cache_name is None or hasattr(self.module.base_model, "_setup_cache"):
            return self._uncached(prompts)
        if self._skips_padding:
            return self._cached(prompts, tokens, self._cache_name)
        return self._unpadded(prompts, tokens, self._cache_name)

    def _cached(self, prompts: Sequence[Sequence[int]], tokens: int, cache_name: str) -> Predict:
        longest = max(map(len, prompts))
        padding = torch.tensor([longest - len(prompt) for prompt in prompts], device=self.device)
        positions = torch.arange(longest + tokens, device=self.device) - padding[:, None]
        mask, positions = (positions >= 0).long(), positions.clamp(min=0)
        padded = [[0] * (longest - len(prompt)) + list(prompt) for prompt in prompts]
        # A model with code of its own may expect a cache of its own.
        stock = type(self.module).__module__.startswith("transformers.")
        stock = stock and self.module._supports_default_dynamic_cache()
        cache = lean_cache(self.module.config, longest + tokens, self._layer) if stock else None
        seen = 0

        def forward(chosen: Tensor | None) -> Tensor:
            nonlocal cache, seen
            ids = torch.tensor(padded, device=self.device) if chosen is None else chosen[:, None]
            start, seen = seen, seen + ids.shape[1]
            output = self.module(
                input_ids=ids,
                attention_mask=mask[:, :seen] if self._skips_padding else None,
                use_cache=True,
                **{cache_name: cache},
                **self._if_accepted(position_ids=positions[:, start:seen], logits_to_keep=1),
            )
            cache = getattr(output, cache_name)
            logits: Tensor = output.logits[:, -1]
            return logits

        return forward

    def _unpadded(self, prompts: Sequence[Sequence[int]], tokens: int, cache_name: str) -> Predict:
        """A batch for each length of prompt, for a model that may not skip padding."""
        groups: dict[int, list[int]] = {}
        for row, prompt in enumerate(prompts):
            groups.setdefault(len(prompt), []).append(row)
        parts = [
            (rows, self._cached([prompts[row] for row in rows], tokens, cache_name))
            for rows in groups.values()
        ]
        order = torch.tensor([row for rows, _ in parts for row in rows]).argsort().to(self.device)

        def forward(chosen: Tensor | None) -> Tensor:
            logits = [part(None if chosen is None else chosen[rows]) for rows, part in parts]
            return torch.cat(logits)[order]

        return forward

    def _uncached(self, prompts: Sequence[Sequence[int]]) -> Predict:
        """Slow, but right for any architecture: each text whole, at every step."""
        texts = [list(prompt) for prompt in prompts]

        def forward(chosen: Tensor | None) -> Tensor:
            if chosen is not None:
                for text, token in zip(texts, chosen.tolist(), strict=True):
                    text.append(token)
            return torch.cat([self._raw_logits(torch.tensor([text]), 1)[0] for text in texts])

        return forward

    def barring(self, rules: Rules) -> Barring:
        generation = getattr(self.module, "generation_config", None)
        return barring_for(rules, self.tokenizer, self.module.config, generation)

    def end_tokens(self) -> list[int]:
        """The ids with which the model ends a text or a turn."""
        return list(self.barring(Rules("natural")).ends)

    def special_tokens(self) -> list[int]:
        """The ids that spell no text, the ends among them."""
        return list(self.barring(Rules()).special)

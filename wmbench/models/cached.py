"""A batch of a causal model that has a cache. The prompts are padded on the left."""

import inspect
from collections.abc import Sequence
from itertools import takewhile
from typing import Any, NamedTuple

import torch
from torch import Tensor
from transformers import DynamicCache

from wmbench.models.cache import (
    LeanLayer,
    croppable_cache,
    has_stock_layers,
    make_lean,
    only_attends,
)

MASKING_RECURRENT = (
    "falcon_h1",
    "granitemoehybrid",
    "lfm2",
    "olmo_hybrid",
    "qwen3_5_moe_text",
    "qwen3_5_text",
    "qwen3_next",
)
"""Recurrent architectures that keep masked padding out of their state. Each one has a test."""
_SHORTEST_PREFIX = 8
"""A shorter shared prefix saves less time than its separate forward pass takes."""


class _Prefix(NamedTuple):
    ids: tuple[int, ...]
    states: list[tuple[Tensor, Tensor]]
    """Each layer's keys and values [1, heads, len(ids), depth]."""


class Runner:
    """Calls a transformers model with a cache, and knows what its architecture allows."""

    def __init__(
        self, module: Any, device: torch.device, cache_name: str, layer: type[LeanLayer]
    ) -> None:
        self.module, self.device, self.layer, self._cache_name = module, device, layer, cache_name
        self._accepts = set(inspect.signature(module.forward).parameters)
        embeddings, config = getattr(module.base_model, "embeddings", None), module.config
        if hasattr(embeddings, "create_position_ids_from_input_ids"):
            # RoBERTa and its kin do not count positions from 0.
            self._accepts.discard("position_ids")
        self.skips_padding = _masks_its_state(module) or (
            "position_ids" in self._accepts and only_attends(config)
        )
        # A model with code of its own may expect a cache of its own.
        is_stock = type(module).__module__.startswith("transformers.")
        self.has_stock_cache = is_stock and module._supports_default_dynamic_cache()
        self.selects_rows = self.has_stock_cache and has_stock_layers(self.new_cache())
        self.shares_prefix = (
            self.selects_rows
            and self.skips_padding
            and croppable_cache(config) is not None
            and not _later_tokens_matter(config)
        )
        self._last = _Prefix((), [])

    def new_cache(self) -> Any:
        return DynamicCache(config=self.module.config) if self.has_stock_cache else None

    def run(
        self, ids: Tensor, cache: Any, mask: Tensor | None = None, positions: Tensor | None = None
    ) -> tuple[Tensor, Any]:
        """The logits [rows, width] after ids [rows, count], and the cache with those ids in it."""
        optional = {"position_ids": positions, "logits_to_keep": 1}
        output = self.module(
            input_ids=ids.to(self.device),
            attention_mask=mask if self.skips_padding else None,
            use_cache=True,
            **{self._cache_name: cache},
            **{name: value for name, value in optional.items() if name in self._accepts},
        )
        return output.logits[:, -1], getattr(output, self._cache_name)

    def prefix_states(self, ids: tuple[int, ...], may_grow: bool) -> list[tuple[Tensor, Tensor]]:
        """Each layer's keys and values for the prefix `ids`. The latest prefix is cached.

        With `may_grow`, a cached shorter prefix is extended rather than computed again. That is
        only for single texts: a batch's rounding must not depend on which batch came before it.
        """
        last = self._last
        if ids == last.ids:
            return last.states
        cache, known = self.new_cache(), 0
        if may_grow and ids[: len(last.ids)] == last.ids:
            known = len(last.ids)
            for layer, states in zip(cache.layers, last.states, strict=False):
                layer.update(*states)
        positions = torch.arange(known, len(ids), device=self.device)[None]
        _, cache = self.run(torch.tensor([ids[known:]]), cache, None, positions)
        filled = [(layer.keys, layer.values) for layer in cache.layers if layer.get_seq_length()]
        self._last = _Prefix(ids, filled)
        return filled


class CachedBatch:
    """A `Batch` for at most `tokens` steps."""

    def __init__(self, runner: Runner, tokens: int) -> None:
        self._runner, self._tokens, self.selects_rows = runner, tokens, runner.selects_rows
        self._cache = runner.new_cache()
        self._seen, self._is_lean = 0, False

    def begin(self, prompts: Sequence[Sequence[int]]) -> Tensor:
        longest, device = max(map(len, prompts)), self._runner.device
        padding = torch.tensor([longest - len(prompt) for prompt in prompts], device=device)
        positions = torch.arange(longest + self._tokens, device=device) - padding[:, None]
        self._mask, self._positions = (positions >= 0).long(), positions.clamp(min=0)
        prefix = _common_prefix(prompts)[: longest - 1]
        if self._runner.shares_prefix and len(prefix) >= _SHORTEST_PREFIX:
            self._open_with(self._runner.prefix_states(prefix, len(prompts) == 1), len(prefix))
        padded = [[0] * (longest - len(prompt)) + list(prompt) for prompt in prompts]
        return self._run(torch.tensor(padded)[:, self._seen :])

    def _open_with(self, states: list[tuple[Tensor, Tensor]], length: int) -> None:
        """Fill the first `length` columns: a row's padding, and then as much prefix as fits."""
        places = self._positions[:, :length]
        for layer, pair in zip(self._cache.layers, states, strict=False):
            layer.update(*(it[0][:, places.to(it.device)].transpose(0, 1) for it in pair))
        self._seen = length

    def select(self, rows: Tensor) -> None:
        rows = rows.to(self._runner.device)
        self._cache.reorder_cache(rows)
        self._mask, self._positions = self._mask[rows], self._positions[rows]

    def extend(self, tokens: Tensor) -> Tensor:
        if self._runner.has_stock_cache and not self._is_lean:
            make_lean(self._cache, self._mask.shape[1], self._runner.layer)
            self._is_lean = True
        return self._run(tokens[:, None])

    def _run(self, ids: Tensor) -> Tensor:
        start, self._seen = self._seen, self._seen + ids.shape[1]
        mask, positions = self._mask[:, : self._seen], self._positions[:, start : self._seen]
        logits, self._cache = self._runner.run(ids, self._cache, mask, positions)
        return logits


def _common_prefix(prompts: Sequence[Sequence[int]]) -> tuple[int, ...]:
    alike = takewhile(lambda column: len(set(column)) == 1, zip(*prompts, strict=False))
    return tuple(column[0] for column in alike)


def _masks_its_state(module: Any) -> bool:
    """Whether this recurrent model keeps padding out of its state.

    The listed models set padding to zero before `in_proj`, which works only if that has no bias.
    """
    is_listed = module.config.get_text_config().model_type in MASKING_RECURRENT
    return is_listed and not any("in_proj.bias" in name for name, _ in module.named_parameters())


def _later_tokens_matter(config: Any) -> bool:
    """Whether a prefix's keys may depend on the rest of the prompt.

    Some rotary embeddings change with a text's length, and some models read a prompt both ways.
    """
    text = config.get_text_config()
    rotary = str(getattr(text, "rope_parameters", ""))
    both_ways = getattr(text, "use_bidirectional_attention", None) or config is not text
    return bool(both_ways) or "dynamic" in rotary or "longrope" in rotary

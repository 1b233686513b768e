"""A language model that writes batches of texts token by token, and scores texts."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor

from wmbench.errors import InputError
from wmbench.generation.barring import Barring, Rules
from wmbench.generation.loop import Follow, Predict, write_rows
from wmbench.maths.arrays import Ints
from wmbench.models.attention import TILED_ARCHITECTURES, TILED_ATTENTION, TiledLayer
from wmbench.models.batches import UncachedBatch, by_length, predictor
from wmbench.models.cache import LeanLayer, croppable_cache
from wmbench.models.cached import CachedBatch, Runner
from wmbench.models.endings import barring_for
from wmbench.models.gpt2 import streamline
from wmbench.models.judging import Judge
from wmbench.models.loading import load_config, load_model, writing_kind
from wmbench.models.names import base_model, is_adapter
from wmbench.models.packing import pack_linear_layers
from wmbench.models.quantised import quantisation
from wmbench.models.tokenizer import Tokenizer

_CACHE_NAMES = ("cache", "past_key_values")


class LanguageModel(Judge):
    """A model that writes and scores text, as `Workbench.language_model` gives it.

    In the shapes below, `width` is the size of the output layer, which may exceed the vocabulary.

    Attributes:
        module: The transformers model. On a CPU some of its layers are exchanged for faster ones.
        tokenizer: The model's own tokenizer.
        device: Where its inputs go.
        dtype: The precision in which it computes. Logits are always handed out in float32.
        context: The most tokens that it takes, or None if it has no limit.
    """

    def __init__(self, module: Any, tokenizer: Tokenizer, dtype: torch.dtype) -> None:
        super().__init__(module)
        self.tokenizer, self.dtype = tokenizer, dtype
        self._cache_name = next((name for name in _CACHE_NAMES if name in self._accepts), None)
        self._layer = LeanLayer
        on_cpu = all(weights.is_cpu for weights in module.parameters())
        if on_cpu and module.config.model_type in TILED_ARCHITECTURES:
            module.set_attn_implementation(TILED_ATTENTION)
            if module.config._attn_implementation == TILED_ATTENTION:
                self._layer = TiledLayer
        pack_linear_layers(module)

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
        """Load a new copy of a model. Plugins call `Workbench.language_model`, which shares it.

        Args:
            name: The model's id on the hub, or its folder.
            tokenizer: The model's tokenizer.
            device: Where the model runs.
            dtype: The precision in which it computes.
            trust_remote_code: Whether the model may run code of its own.
            device_map: transformers' `device_map`, to spread the model over several devices.

        Returns:
            The model.
        """
        config = load_config(name, trust_remote_code)
        # An adapter in the same folder as its model is loaded by transformers, and is not merged.
        unmerged = is_adapter(name) and base_model(name) == name
        own_layers = hasattr(config, "auto_map") or quantisation(config) or unmerged
        if config.model_type != "gpt2" or own_layers or device_map:
            kind = writing_kind(config)
            module = load_model(name, kind, dtype, device, trust_remote_code, device_map)
            return cls(module, tokenizer, dtype)
        module = load_model(name, "causal", torch.float32, device, trust_remote_code)
        streamline(module, dtype)
        return cls(module, tokenizer, dtype)

    def start(
        self, prompts: Sequence[Sequence[int]], tokens: int, may_end: bool = False
    ) -> Predict:
        """Begin a batch, to be continued a token at a time.

        Equal prompts are run once, and so is an opening that all prompts share.

        Args:
            prompts: Each row's token ids. Their lengths may differ.
            tokens: The most times that the result will be called.
            may_end: Whether special tokens keep their logits. Otherwise they get −inf.

        Returns:
            A function that takes None at first, and then the tokens [rows] just chosen. It gives
            float32 logits [rows, width] for the next token. The token -1 ends a row for good:
            the model may stop computing that row, whose logits mean nothing from then on.
        """
        return self._barred(self._forward(prompts, tokens), may_end)

    def write(
        self,
        prompts: Sequence[Sequence[int]],
        tokens: int,
        pick: Callable[[int, Tensor], Ints],
        *,
        may_end: bool = False,
        opening: Sequence[int] | None = None,
    ) -> list[list[int]]:
        """Continue a batch of prompts, with your own choice of every token.

        Args:
            prompts: Each row's token ids. Their lengths may differ.
            tokens: The most tokens of a text.
            pick: Takes the position, from 0, and the float32 logits [rows, width], which it may
                change. It gives each row's token as an integer array [rows], or -1 to end a row.
                Once a row has ended, its logits mean nothing and its token is ignored.
            may_end: Whether special tokens keep their logits. Otherwise they get −inf.
            opening: For an encoder-decoder, the ids with which the decoder starts, such as a
                language's token. By default they are those of its generation configuration.

        Returns:
            Each row's tokens, without the prompt and the opening.
        """
        predict = self._barred(self._forward(prompts, tokens, opening), may_end)
        return write_rows(predict, len(prompts), tokens, pick)

    def _barred(self, forward: Predict, may_end: bool) -> Predict:
        barring = self.barring(Rules())
        if may_end:
            barring = replace(barring, special=())

        @torch.inference_mode()
        def run(chosen: Tensor | None) -> Tensor:
            return forward(chosen).float()

        def predict(chosen: Tensor | None) -> Tensor:
            logits = run(chosen)
            # Outside inference mode, only a copy may be changed in place.
            logits = logits if torch.is_inference_mode_enabled() else logits.clone()
            return barring.apply(logits, np.empty((len(logits), 0), np.int64))

        return predict

    def follow(self, prompt: Sequence[int]) -> Follow:
        """Follow one text that may lose tokens as well as gain them.

        Where the cache can be cut, only the tokens that differ from the last call are run.

        Args:
            prompt: The token ids before the text.

        Returns:
            A function that takes all the text's tokens so far, as a tuple, and gives float32 logits
            [1, width] for the next. No token's logit is set to −inf.
        """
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

    def _forward(
        self, prompts: Sequence[Sequence[int]], tokens: int, opening: Sequence[int] | None = None
    ) -> Predict:
        if opening is not None:
            raise InputError("only an encoder-decoder takes an opening; add it to the prompts")
        # RecurrentGemma keeps its state in its layers, where batches would overwrite each other's.
        if self._cache_name is None or hasattr(self.module.base_model, "_setup_cache"):
            return predictor(UncachedBatch(self._raw_logits), prompts)
        runner = self._runner
        if runner.skips_padding:
            return predictor(CachedBatch(runner, tokens), prompts)
        return by_length(lambda some: predictor(CachedBatch(runner, tokens), some), prompts)

    @cached_property
    def _runner(self) -> Runner:
        assert self._cache_name
        return Runner(self.module, self.device, self._cache_name, self._layer)

    def barring(self, rules: Rules) -> Barring:
        """Express a run's rules in this model's token ids. wmbench's own loop uses this.

        Args:
            rules: When a text may end, and whether n-grams may repeat.

        Returns:
            An object whose `apply` sets the logits of forbidden tokens to −inf.
        """
        generation = getattr(self.module, "generation_config", None)
        return barring_for(rules, self.tokenizer, self.module.config, generation)

    def end_tokens(self) -> list[int]:
        """List the tokens with which the model ends a text or a turn.

        Returns:
            Their ids, in rising order.
        """
        return list(self.barring(Rules("natural")).ends)

    def special_tokens(self) -> list[int]:
        """List the tokens that stand for no text, including those that end a text.

        Returns:
            Their ids, in rising order.
        """
        return list(self.barring(Rules()).special)

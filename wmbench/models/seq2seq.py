"""An encoder-decoder such as T5 or BART: the encoder takes the prompt, and the decoder writes."""

from collections.abc import Iterator, Sequence
from typing import Any

import torch
from torch import Tensor
from torch.nn.utils.rnn import pad_sequence

from wmbench.errors import Unfit
from wmbench.generation.loop import Predict
from wmbench.models.batches import predictor
from wmbench.models.language_model import LanguageModel
from wmbench.models.tokenizer import Tokenizer


class Seq2SeqModel(LanguageModel):
    """An encoder-decoder with the methods of `LanguageModel`. Its encoder reads the prompt."""

    def __init__(self, module: Any, tokenizer: Tokenizer, dtype: torch.dtype) -> None:
        super().__init__(module, tokenizer, dtype)
        if self.device.type == "cpu":
            # For one query a row, this takes half the time of the fused kernel.
            module.get_decoder().set_attn_implementation("eager")

    @property
    def _opening(self) -> list[int]:
        """The ids with which the decoder starts, which are no part of the text."""
        settings = self.module.generation_config
        opening = (settings.decoder_start_token_id, settings.forced_bos_token_id)
        return [token for token in opening if token is not None]

    def _forward(
        self, prompts: Sequence[Sequence[int]], tokens: int, opening: Sequence[int] | None = None
    ) -> Predict:
        return predictor(_DecoderBatch(self, opening or self._opening), prompts)

    @torch.inference_mode()
    def _predictions(self, ids: Sequence[int], start: int) -> Iterator[tuple[Tensor, Tensor]]:
        prompt, text = list(ids[:start]), list(ids[start:])
        inputs = {"input_ids": prompt, "decoder_input_ids": self._opening + text[:-1]}
        tensors = {name: torch.tensor([it], device=self.device) for name, it in inputs.items()}
        logits = self.module(**tensors, use_cache=False).logits[0, -len(text) :]
        yield logits.float(), torch.tensor(text, device=self.device)

    def _batches(self, texts: Sequence[tuple[Sequence[int], int]]) -> list[list[int]]:
        return [[place] for place in range(len(texts))]

    def _raw_logits(self, ids: Tensor, last: int) -> Tensor:
        raise Unfit(
            f"{self.module.name_or_path} is an encoder-decoder, so it cannot give logits for a "
            "text without a separate prompt"
        )


class _DecoderBatch:
    """The `Batch` of an encoder-decoder, whose decoder starts every row with `opening`."""

    def __init__(self, model: Seq2SeqModel, opening: Sequence[int]) -> None:
        self._module, self._device, self._opening = model.module, model.device, list(opening)
        self._cache_name = model._cache_name or "past_key_values"
        self._cache: Any = None
        self.selects_rows = type(self._module).__module__.startswith("transformers.")

    def begin(self, prompts: Sequence[Sequence[int]]) -> Tensor:
        rows = [torch.tensor(prompt) for prompt in prompts]
        ids = pad_sequence(rows, batch_first=True).to(self._device)
        mask = pad_sequence([torch.ones_like(row) for row in rows], batch_first=True)
        self._mask = mask.to(self._device)
        self._encoded = self._module.get_encoder()(input_ids=ids, attention_mask=self._mask)
        return self._decode(torch.tensor([self._opening] * len(rows)))

    def select(self, rows: Tensor) -> None:
        rows = rows.to(self._device)
        self._cache.reorder_cache(rows)
        self._mask, states = self._mask[rows], self._encoded.last_hidden_state
        self._encoded.last_hidden_state = states[rows.to(states.device)]

    def extend(self, tokens: Tensor) -> Tensor:
        return self._decode(tokens[:, None])

    def _decode(self, ids: Tensor) -> Tensor:
        output = self._module(
            encoder_outputs=self._encoded,
            attention_mask=self._mask,
            decoder_input_ids=ids.to(self._device),
            use_cache=True,
            **{self._cache_name: self._cache},
        )
        self._cache = getattr(output, self._cache_name)
        logits: Tensor = output.logits[:, -1]
        return logits

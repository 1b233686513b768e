"""An encoder-decoder such as T5 or BART: the encoder takes the prompt, and the decoder writes."""

from collections.abc import Iterator, Sequence
from typing import Any

import torch
from torch import Tensor
from torch.nn.utils.rnn import pad_sequence

from wmbench.errors import Unfit
from wmbench.generation.loop import Predict
from wmbench.models.language_model import LanguageModel


class Seq2SeqModel(LanguageModel):
    @property
    def _opening(self) -> list[int]:
        """The ids with which the decoder starts, which are no part of the text."""
        settings = self.module.generation_config
        opening = (settings.decoder_start_token_id, settings.forced_bos_token_id)
        return [token for token in opening if token is not None]

    def _forward(self, prompts: Sequence[Sequence[int]], tokens: int) -> Predict:
        rows = [torch.tensor(prompt, device=self.device) for prompt in prompts]
        mask = pad_sequence([torch.ones_like(row) for row in rows], batch_first=True)
        padded = pad_sequence(rows, batch_first=True)
        states = self.module.get_encoder()(input_ids=padded, attention_mask=mask)
        opening = torch.tensor([self._opening] * len(rows), device=self.device)
        cache: dict[str, Any] = {}

        def forward(chosen: Tensor | None) -> Tensor:
            output = self.module(
                encoder_outputs=states,
                attention_mask=mask,
                decoder_input_ids=opening if chosen is None else chosen[:, None],
                use_cache=True,
                **cache,
            )
            cache.update({name: getattr(output, name) for name in filter(None, [self._cache_name])})
            logits: Tensor = output.logits[:, -1]
            return logits

        return forward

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
        raise Unfit(f"{self.module.name_or_path} is an encoder-decoder, which needs the prompt")

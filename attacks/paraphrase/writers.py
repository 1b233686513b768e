"""Sequence-to-sequence and causal models, behind one way to step through a batch."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import wmbench

if TYPE_CHECKING:
    from torch import Tensor

    Advance = Callable[[Sequence[int], Sequence[int]], Tensor]
    """Takes the rows still open and their last tokens (none at first), and gives their logits."""

_DROP_BELOW = 0.8
"""Dropping finished rows copies the cache, so it waits until only this share is still open."""


class Seq2SeqWriter:
    """An encoder-decoder model such as T5, BART or Pegasus."""

    rows = 128

    def __init__(self, bench: wmbench.Workbench, name: str) -> None:
        self.tokenizer = bench.tokenizer_of(name)
        self._model = bench.pretrained(name, "seq2seq")
        if self._model.device.type == "cpu":
            # For one query a row, this takes half the time of the fused kernel.
            self._model.get_decoder().set_attn_implementation("eager")
        settings = self._model.generation_config
        ends = settings.eos_token_id
        self.ends: list[int] = ends if isinstance(ends, list) else [ends]
        opening = (settings.decoder_start_token_id, settings.forced_bos_token_id)
        self._opening = [token for token in opening if token is not None]
        accepted = inspect.signature(self._model.forward).parameters
        self._cache_name = "cache" if "cache" in accepted else "past_key_values"

    def encode(self, prompt: str) -> list[int]:
        return self.tokenizer.encode_prompt(prompt) + self.tokenizer.closing

    def start(self, prompts: Sequence[Sequence[int]], tokens: int) -> Advance:
        import torch

        device = self._model.device
        padded = self.tokenizer.pretrained.pad(
            {"input_ids": list(prompts)}, padding_side="right", return_tensors="pt"
        ).to(device)
        ids, mask = padded["input_ids"], padded["attention_mask"]
        states = self._model.get_encoder()(input_ids=ids, attention_mask=mask)[0]
        slots = {row: row for row in range(len(prompts))}
        cache = None

        def advance(rows: Sequence[int], last: Sequence[int]) -> Tensor:
            nonlocal states, mask, slots, cache
            wanted = torch.tensor([slots[row] for row in rows], device=device)
            if cache is not None and len(rows) < _DROP_BELOW * len(slots):
                cache.batch_select_indices(wanted)
                states, mask = states[wanted], mask[wanted]
                slots = {row: slot for slot, row in enumerate(rows)}
                wanted = torch.arange(len(rows), device=device)
            fed = torch.tensor([self._opening] * len(slots), device=device)
            if last:
                fed = fed[:, 0].index_put((wanted,), torch.tensor(last, device=device))[:, None]
            output = self._model(
                encoder_outputs=(states,),
                attention_mask=mask,
                decoder_input_ids=fed,
                use_cache=True,
                **{self._cache_name: cache},
            )
            cache = getattr(output, self._cache_name)
            logits: Tensor = output.logits[wanted, -1, : self.tokenizer.size]
            return logits.float()

        return advance


class LanguagePairWriter(Seq2SeqWriter):
    """A translator such as NLLB, which is told each side's language by a first token."""

    def __init__(self, bench: wmbench.Workbench, name: str, source: int, target: int) -> None:
        super().__init__(bench, name)
        self._source, self._opening = source, [self._opening[0], target]

    def encode(self, prompt: str) -> list[int]:
        return [self._source, *self.tokenizer.encode(prompt), self.ends[0]]


class CausalWriter:
    """An instruction model, asked through its chat template."""

    rows = 32

    def __init__(self, bench: wmbench.Workbench, name: str) -> None:
        self.tokenizer = bench.tokenizer_of(name)
        self._model = bench.language_model(name)
        self.ends = self._model.end_tokens()

    def encode(self, prompt: str) -> list[int]:
        return self.tokenizer.encode_prompt(prompt, chat=True)

    def start(self, prompts: Sequence[Sequence[int]], tokens: int) -> Advance:
        import torch

        predict = self._model.start(prompts, tokens, may_end=True)

        def advance(rows: Sequence[int], last: Sequence[int]) -> Tensor:
            if not last:
                return predict(None)
            fed = torch.zeros(len(prompts), dtype=torch.int64)
            fed[list(rows)] = torch.tensor(last)
            return predict(fed)[list(rows)]

        return advance


Writer = Seq2SeqWriter | CausalWriter


def writer_for(bench: wmbench.Workbench, name: str) -> type[Writer]:
    """Without loading any weights."""
    if bench.is_seq2seq(name):
        return Seq2SeqWriter
    if not bench.tokenizer_of(name).pretrained.chat_template:
        raise wmbench.InputError(
            f"{name} cannot paraphrase, as it has no chat template; "
            "name an instruction model or a sequence-to-sequence model"
        )
    return CausalWriter


def load_writer(bench: wmbench.Workbench, name: str) -> Writer:
    return writer_for(bench, name)(bench, name)

"""A workbench on which nothing is downloaded, whatever a scheme asks of it."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, Any

from wmbench.errors import InputError
from wmbench.models.tokenizer import Tokenizer
from wmbench.models.workbench import ModelKind, Workbench

if TYPE_CHECKING:
    from wmbench.models.language_model import LanguageModel

VOCABULARY = 1000
_MODEL_CONTEXT = 8192


class _LazyTokenizer(Tokenizer):
    """Few schemes need more than the size, which spares a fresh process importing torch."""

    def __init__(self) -> None:
        self.size = VOCABULARY

    @cached_property
    def pretrained(self) -> Any:
        from wmbench.check.simulation import made_up_tokenizer

        return made_up_tokenizer(VOCABULARY)


class MadeUpBench(Workbench):
    """Every name stands for the made-up tokenizer, and for one tiny random causal model."""

    def __init__(self) -> None:
        super().__init__("made-up", device="cpu", dtype="float32")
        self._tokenizer = _LazyTokenizer()

    def tokenizer_of(self, name: str) -> Tokenizer:
        return self._tokenizer

    def config_of(self, name: str) -> Any:
        return self._tiny_model.module.config

    def language_model(self, name: str | None = None, *, exact: bool = False) -> LanguageModel:
        return self._tiny_model

    def pretrained(self, name: str, kind: ModelKind) -> Any:
        raise InputError(
            f"the checks load no model, and have no stand-in for the {kind} model {name}; "
            "check the scheme with parameters under which it needs none"
        )

    @cached_property
    def _tiny_model(self) -> LanguageModel:
        import torch
        from transformers import GPT2Config, GPT2LMHeadModel

        from wmbench.models.language_model import LanguageModel

        config = GPT2Config(
            vocab_size=VOCABULARY,
            n_positions=_MODEL_CONTEXT,
            n_embd=16,
            n_layer=1,
            n_head=1,
            initializer_range=0.2,
            bos_token_id=None,
            eos_token_id=None,
        )
        with torch.random.fork_rng(devices=[]), torch.inference_mode(False):
            torch.default_generator.manual_seed(0)
            module = GPT2LMHeadModel(config).eval()
        return LanguageModel(module, self._tokenizer, torch.float32)

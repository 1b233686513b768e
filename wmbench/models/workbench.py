"""The tokenizer and models that plugins share, each loaded at first use and only once."""

from __future__ import annotations

import gc
import warnings
from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

from wmbench.errors import InputError
from wmbench.generation.decoding import Decoding
from wmbench.models.chat import Template, Turn
from wmbench.models.tokenizer import Tokenizer

if TYPE_CHECKING:
    import torch

    from wmbench.models.encoder import Encoder
    from wmbench.models.engine import VllmModel
    from wmbench.models.language_model import LanguageModel

DEFAULT_MODEL = "openai-community/gpt2"
ModelKind = Literal["causal", "masked", "seq2seq", "encoder", "classifier"]


class Workbench:
    """A plugin's `bench` attribute: tokenizers and models, each loaded at first use and only once.

    Wherever a method takes a model's `name`, that is an id on the hub or a folder.

    Args:
        model: The generating model.
        oracle: The model that judges perplexity. By default it is the generating one.
        device: A torch device such as "cuda:1", or "auto" for a GPU if there is one.
        dtype: "float32", "bfloat16" or "float16", or "auto" for what suits the device.
        chat: Whether prompts go through the chat template.
        decoding: How the texts are sampled. By default, from the model's whole distribution.
        trust_remote_code: Whether a model may run code of its own.
        device_map: transformers' `device_map`, to spread language models over several devices.
    """

    def __init__(
        self,
        model: str = DEFAULT_MODEL,
        *,
        oracle: str | None = None,
        device: str = "auto",
        dtype: str = "auto",
        chat: bool = False,
        decoding: Decoding | None = None,
        trust_remote_code: bool = False,
        device_map: str | None = None,
    ) -> None:
        self.model_name = model
        """The generating model's id on the hub, or its folder."""
        self.chat = chat
        """Whether prompts go through the chat template."""
        self.template = Template()
        """The system prompt, variables and date that the chat template is given."""
        self.decoding = decoding or Decoding(method="multinomial")
        """How the texts are sampled: `temperature`, `top_k` and `top_p`."""
        self.oracle_name = oracle or model
        """The model that judges perplexity."""
        self._device, self._dtype, self._trust = device, dtype, trust_remote_code
        self._device_map = device_map
        self._engine: VllmModel | None = None
        self._noted_template: Template | None = None
        self._fitting: set[str] = set()
        self._tokenizers: dict[str, Tokenizer] = {}
        self._language_models: dict[tuple[str, str], LanguageModel] = {}
        self._seq2seq: dict[str, bool] = {}
        self._others: dict[tuple[str, ModelKind], Any] = {}

    @classmethod
    def for_tokenizer(cls, tokenizer: Any) -> Workbench:
        """A bench for work that needs only a tokenizer, such as reading a text.

        Args:
            tokenizer: A model's name, or a transformers tokenizer that is already loaded.

        Returns:
            A bench whose generating model is the one that the tokenizer belongs to.
        """
        if isinstance(tokenizer, str) or hasattr(tokenizer, "__fspath__"):
            return cls(str(tokenizer))
        wrapped = Tokenizer(tokenizer)
        bench = cls(tokenizer.name_or_path)
        bench._tokenizers[bench.model_name] = wrapped
        return bench

    @property
    def tokenizer(self) -> Tokenizer:
        """The generating model's tokenizer. Its `pretrained` is the transformers tokenizer."""
        return self.tokenizer_of(self.model_name)

    @property
    def has_loaded_tokenizer(self) -> bool:
        """Whether `tokenizer` is ready. Loading it takes some seconds."""
        return self.model_name in self._tokenizers

    @cached_property
    def device(self) -> torch.device:
        """The device on which the models run."""
        from wmbench.models.hardware import choose_device

        return choose_device(self._device)

    @property
    def dtype(self) -> torch.dtype:
        """The precision in which the models compute."""
        from wmbench.models.hardware import choose_dtype

        return choose_dtype(self._dtype, self.device)

    def tokenizer_of(self, name: str) -> Tokenizer:
        """Get any model's tokenizer, without loading the model's weights.

        Args:
            name: The model.

        Returns:
            A tokenizer with `encode`, `encode_continuation` and `decode`. Its `pretrained` is the
            transformers tokenizer.
        """
        if name not in self._tokenizers:
            from wmbench.models.loading import load_tokenizer

            self._tokenizers[name] = Tokenizer(load_tokenizer(name, self._trust))
        return self._tokenizers[name]

    def encode_prompt(self, prompt: str, earlier: Sequence[Turn] = ()) -> list[int]:
        """Encode a prompt as the generating model is given it.

        Under `chat` the prompt goes through the chat template. There is a warning if the model's
        reasoning is skipped, or may be taken for its answer.

        Args:
            prompt: The text to continue, or under `chat` the user's last turn.
            earlier: The (role, content) turns before it, which count only under `chat`.

        Returns:
            Token ids, with the special tokens that the model expects.
        """
        tokenizer = self.tokenizer
        ids = tokenizer.encode_prompt(prompt, self.chat, earlier=earlier, template=self.template)
        if self.chat and self.template != self._noted_template:
            self._noted_template = self.template
            if note := self.template.reasoning_note(tokenizer.pretrained):
                warnings.warn(note, stacklevel=2)
        return ids + tokenizer.closing if self.is_seq2seq(self.model_name) else ids

    def is_seq2seq(self, name: str) -> bool:
        """Check whether a model is an encoder-decoder, such as T5 or BART.

        Args:
            name: The model.

        Returns:
            True for an encoder-decoder, and False for any other model.
        """
        if name not in self._seq2seq:
            self._seq2seq[name] = bool(self.config_of(name).is_encoder_decoder)
        return self._seq2seq[name]

    def config_of(self, name: str) -> Any:
        """Read a model's configuration, without loading its weights.

        Args:
            name: The model. For an adapter, its base model's configuration is read.

        Returns:
            The transformers configuration.
        """
        from wmbench.models.loading import load_config

        return load_config(name, self._trust)

    def language_model(self, name: str | None = None, *, exact: bool = False) -> LanguageModel:
        """Get a causal model or an encoder-decoder, to write texts or to score them.

        Args:
            name: The model. By default it is the generating model.
            exact: Compute in float32 whatever the run's precision. This is for a scheme whose
                writer and reader must compute the same numbers.

        Returns:
            A model with `write`, `start` and `follow` for writing, `logits`, `surprisals` and
            `entropies` for scoring, its `tokenizer`, and the transformers model as `module`.
        """
        from wmbench.models.hardware import choose_dtype
        from wmbench.models.language_model import LanguageModel
        from wmbench.models.seq2seq import Seq2SeqModel
        from wmbench.models.widening import widened

        name = name or self.model_name
        dtype = choose_dtype("float32" if exact else self._dtype, self.device)
        slot = (name, str(dtype))
        if slot not in self._language_models:
            self.close_engine()
            kind = Seq2SeqModel if self.is_seq2seq(name) else LanguageModel
            tokenizer = self.tokenizer_of(name)
            if exact and self._runs_as_saved_in_half(name):
                model = kind(widened(self.language_model(name).module), tokenizer, dtype)
            else:
                model = kind.load(
                    name, tokenizer, self.device, dtype, self._trust, self._device_map
                )
            self._language_models[slot] = model
        return self._language_models[slot]

    def _runs_as_saved_in_half(self, name: str) -> bool:
        """Whether widening the run's own weights gives exactly the weights of a float32 copy."""
        from wmbench.models.names import is_adapter
        from wmbench.models.quantised import quantisation

        config, dtype = self.config_of(name), self.dtype
        special = config.model_type == "gpt2" or self._device_map or quantisation(config)
        if special or is_adapter(name) or not (dtype.itemsize == 2 and config.dtype == dtype):
            return False
        return all(buffer.dtype != dtype for buffer in self.language_model(name).module.buffers())

    def engine(self, positions: int, memory_share: float | None = None) -> VllmModel:
        """Start the generating model in vLLM, for `--engine vllm`. Plugins do not need this.

        All other models are released first, and vLLM is stopped again when another model loads.

        Args:
            positions: The most tokens that a prompt and its text will have.
            memory_share: The share of each GPU's memory that vLLM may take, or None for its
                default.

        Returns:
            The running vLLM, which later calls reuse if it allows enough positions.
        """
        from wmbench.models.engine import VllmModel

        if not self._engine or self._engine.positions < positions:
            self.close_engine()
            self._language_models.clear()
            self._others.clear()
            name, spread = self.model_name, bool(self._device_map)
            placing = self.device, self.dtype, positions, spread, self._trust, memory_share
            self._engine = VllmModel(name, self.config_of(name), *placing)
        return self._engine

    def close_engine(self) -> None:
        """Stop vLLM and free its memory, if it is running."""
        if engine := self._engine:
            self._engine = None
            engine.close()

    def check_fit(self, name: str) -> None:
        """Raise InputError now if a language model could not be loaded later.

        Its weights may exceed the memory, its adapter may not fit, or its quantisation may not run
        here. The check fetches no weights, except an adapter's.

        Args:
            name: The model.
        """
        from wmbench.models.hardware import whole_memory
        from wmbench.models.loading import check_loadable, count_weights
        from wmbench.models.quantised import quantisation

        if name in self._fitting:
            return
        if name != self.model_name:
            # The generating model needs no early check, since it loads first. vLLM may also load
            # formats that transformers cannot.
            check_loadable(name, self.dtype, self.device, self._trust, self._device_map)
        is_quantised = quantisation(self.config_of(name))
        needed = 0 if is_quantised else count_weights(name, self._trust) * self.dtype.itemsize
        if needed > (memory := whole_memory(self.device, bool(self._device_map))):
            where = "all devices together have" if self._device_map else f"{self.device} has"
            remedy = "" if self._device_map else "--device-map auto, "
            raise InputError(
                f"{name} needs {needed / 1e9:,.1f} GB for its weights, and {where} "
                f"{memory / 1e9:,.1f}; try {remedy}a smaller --dtype or a smaller model"
            )
        self._fitting.add(name)

    def pretrained(self, name: str, kind: ModelKind) -> Any:
        """Get any other transformers model, on the run's device and in its precision.

        Args:
            name: The model, or an adapter for it.
            kind: "causal", "masked", "seq2seq", "classifier", or "encoder" for a model without a
                head. This decides the `AutoModel` class.

        Returns:
            The transformers model itself, in evaluation mode and without gradients.
        """
        from wmbench.models.loading import load_model

        if (name, kind) not in self._others:
            self.close_engine()
            self._others[name, kind] = load_model(name, kind, self.dtype, self.device, self._trust)
        return self._others[name, kind]

    def encoder(self, name: str, kind: Literal["encoder", "masked"] = "encoder") -> Encoder:
        """Get a model that reads whole texts of any length, such as a sentence encoder.

        Args:
            name: The model.
            kind: "encoder" for a sentence encoder, or "masked" for a masked language model.

        Returns:
            An object whose `embed` gives a vector for each text. For a masked language model,
            its `fill_masks` gives the likeliest tokens for each mask.
        """
        from wmbench.models.encoder import Encoder

        return Encoder(self.pretrained(name, kind), self.tokenizer_of(name))

    def make_room(self, name: str) -> None:
        """Release the loaded language models if memory is short, before another one loads.

        Args:
            name: The model that is about to be loaded. Nothing is released if it is loaded already.
        """
        loaded = self._language_models
        if not loaded or any(name == loaded_name for loaded_name, _ in loaded):
            return
        from wmbench.models.hardware import free_bytes

        # An oracle is commonly twice the size of the model that it judges.
        largest = max(model.module.get_memory_footprint() for model in loaded.values())
        if free_bytes(self.device) < 3 * largest:
            loaded.clear()
            gc.collect()

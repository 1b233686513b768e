"""Fetching from the hub or a folder, with one plain message when that fails."""

import copy
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from typing import Any

import torch
import transformers

from wmbench.errors import InputError
from wmbench.models.adapters import Misfit, adapted, adapter_settings, attach
from wmbench.models.names import (
    base_model,
    cannot_load,
    check_model_name,
    context_among,
    has_file,
    is_adapter,
)
from wmbench.models.quantised import check_scales_were_used, quantised_options

_AUTO_CLASSES = {
    "causal": "AutoModelForCausalLM",
    "multimodal": "AutoModelForImageTextToText",
    "masked": "AutoModelForMaskedLM",
    "seq2seq": "AutoModelForSeq2SeqLM",
    "encoder": "AutoModel",
    "classifier": "AutoModelForSequenceClassification",
}
_WRAPPERS = transformers.MODEL_FOR_IMAGE_TEXT_TO_TEXT_MAPPING


def load_config(name: str, trust_remote_code: bool) -> Any:
    with _loading("model", name):
        return transformers.AutoConfig.from_pretrained(
            base_model(name), trust_remote_code=trust_remote_code
        )


def writing_kind(config: Any) -> str:
    """The kind of model, for `load_model`, that writes text with this architecture."""
    if config.is_encoder_decoder:
        return "seq2seq"
    # Mistral 3, for one, has its language model only inside a wrapper that also takes images.
    wrapped = type(config) in _WRAPPERS
    is_causal = type(config) in transformers.MODEL_FOR_CAUSAL_LM_MAPPING
    return "multimodal" if wrapped and not is_causal else "causal"


def context_length(config: Any) -> int | None:
    """The most tokens that a model takes, where it has a limit."""
    text = config.get_text_config()
    return context_among(lambda key: getattr(text, key, None))


def load_tokenizer(name: str, trust_remote_code: bool) -> Any:
    if (base := base_model(name)) != name and not has_file(name, "tokenizer_config.json"):
        name = base
    with _loading("tokenizer", name):
        # Where mistral-common is installed, Mistral's would otherwise have another interface.
        tokenizer = transformers.AutoTokenizer.from_pretrained(
            name, trust_remote_code=trust_remote_code, mistral_format=False
        )
    # Without its files, transformers builds a tokenizer of special tokens alone.
    if len(tokenizer) <= len(tokenizer.all_special_ids):
        raise InputError(f"{name} holds no tokenizer; save one there with save_pretrained")
    return tokenizer


def load_generation_config(name: str) -> Any:
    """The model's `GenerationConfig`, or None if it has none."""
    if not has_file(base := base_model(name), "generation_config.json"):
        return None
    with _loading("model", base):
        return transformers.GenerationConfig.from_pretrained(base)


def count_weights(name: str, trust_remote_code: bool) -> int:
    """Count a language model's weights from its configuration, without loading them."""
    config = load_config(name, trust_remote_code)
    with _loading("model", name):
        return int(_empty_model(config, writing_kind(config), trust_remote_code).num_parameters())


def check_loadable(
    name: str,
    dtype: torch.dtype,
    device: torch.device,
    trust_remote_code: bool,
    device_map: str | None,
) -> None:
    """Refuse an adapter or a quantisation that would not load. The base weights are not read."""
    config = load_config(name, trust_remote_code)
    with _loading("model", name):
        quantised_options(name, config, dtype, device, device_map)
    if is_adapter(name):
        _kind_for_adapter(name, config, writing_kind(config), trust_remote_code)


def load_model(
    name: str,
    kind: str,
    dtype: torch.dtype,
    device: torch.device,
    trust_remote_code: bool,
    device_map: str | None = None,
) -> Any:
    """Load the transformers model with any adapter. Missing weights raise `InputError`."""
    if device_map and not find_spec("accelerate"):
        raise InputError("--device-map needs accelerate: in a clone, run pip install '.[gpus]'")
    base, config = base_model(name), load_config(name, trust_remote_code)
    options = {"dtype": dtype, "device_map": device_map, "trust_remote_code": trust_remote_code}
    if is_adapter(name):
        kind = _kind_for_adapter(name, config, kind, trust_remote_code)
    if base != name:
        options["revision"] = adapter_settings(name).revision or "main"
    auto_class = getattr(transformers, _AUTO_CLASSES[kind])
    with _loading("model", base):
        options |= quantised_options(name, config, dtype, device, device_map)
        model, report = auto_class.from_pretrained(base, output_loading_info=True, **options)
    # transformers fills missing weights with noise. Nothing here reads an encoder's pooler.
    if missing := sorted(key for key in report["missing_keys"] if "pooler" not in key):
        raise InputError(
            f"{name} is not a complete {kind} model: it has no weights for {missing[0]}"
        )
    check_scales_were_used(name, report["unexpected_keys"])
    if "quantization_config" in options and dtype == torch.float32:
        # transformers 5.19 leaves the other weights of a wrapped model as they were saved.
        model = model.float()
    if base != name:
        with _loading("adapter", name):
            model = adapted(model, name)
    try:
        return (model if options["device_map"] else model.to(device)).eval().requires_grad_(False)
    except torch.OutOfMemoryError:
        raise InputError(
            f"{name} does not fit the memory of {device}; try --device-map auto or another --dtype"
        ) from None


def _kind_for_adapter(name: str, config: Any, kind: str, trust_remote_code: bool) -> str:
    """`kind`, or "multimodal" if the adapter fits only the model's multimodal wrapper."""
    has_wrapper = kind == "causal" and type(config) in _WRAPPERS
    with _loading("adapter", name):
        try:
            attach(_empty_model(config, kind, trust_remote_code), name)
        except Misfit:
            if not has_wrapper:
                raise
            attach(_empty_model(config, kind := "multimodal", trust_remote_code), name)
    return kind


def _empty_model(config: Any, kind: str, trust_remote_code: bool) -> Any:
    auto_class = getattr(transformers, _AUTO_CLASSES[kind])
    with torch.device("meta"):
        return auto_class.from_config(copy.deepcopy(config), trust_remote_code=trust_remote_code)


@contextmanager
def _loading(what: str, name: str) -> Iterator[None]:
    check_model_name(name)
    logging = transformers.utils.logging
    verbosity = logging.get_verbosity()
    logging.set_verbosity_error()
    # transformers' progress bar for reading weights would disturb ours. Downloads keep their bar.
    previous_hook = logging.set_tqdm_hook(_hidden_bar)
    try:
        yield
    except MemoryError:
        raise
    except Exception as error:
        if isinstance(error, InputError):
            raise
        if "trust_remote_code" in str(error):
            raise InputError(
                f"{name} needs code of its own; if you trust it, pass --trust-remote-code"
            ) from None
        raise cannot_load(what, name, error) from None
    finally:
        logging.set_verbosity(verbosity)
        logging.set_tqdm_hook(previous_hook)


def _hidden_bar(make: Any, arguments: tuple[Any, ...], options: dict[str, Any]) -> Any:
    return make(*arguments, **{**options, "disable": True})

"""Fetching from the hub or a folder, with one plain message when that fails."""

from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from typing import Any

import torch
import transformers

from wmbench.errors import InputError
from wmbench.models.names import base_model, cannot_load, check_model_name, context_among, has_file

_AUTO_CLASSES = {
    "causal": "AutoModelForCausalLM",
    "multimodal": "AutoModelForImageTextToText",
    "masked": "AutoModelForMaskedLM",
    "seq2seq": "AutoModelForSeq2SeqLM",
    "encoder": "AutoModel",
    "classifier": "AutoModelForSequenceClassification",
}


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
    wrapped = type(config) in transformers.MODEL_FOR_IMAGE_TEXT_TO_TEXT_MAPPING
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
    """None if the model has none."""
    if not has_file(base := base_model(name), "generation_config.json"):
        return None
    with _loading("model", base):
        return transformers.GenerationConfig.from_pretrained(base)


def count_weights(name: str, trust_remote_code: bool) -> int:
    """Of a model that writes text, from its configuration alone."""
    config = load_config(name, trust_remote_code)
    auto_class = getattr(transformers, _AUTO_CLASSES[writing_kind(config)])
    with _loading("model", name), torch.device("meta"):
        empty = auto_class.from_config(config, trust_remote_code=trust_remote_code)
    return int(empty.num_parameters())


def load_model(
    name: str,
    kind: str,
    dtype: torch.dtype,
    device: torch.device,
    trust_remote_code: bool,
    device_map: str | None = None,
) -> Any:
    auto_class, base = getattr(transformers, _AUTO_CLASSES[kind]), base_model(name)
    if base != name and not find_spec("peft"):
        raise InputError(f"{name} is an adapter, which needs peft: pip install '.[adapters]'")
    if device_map and not find_spec("accelerate"):
        raise InputError("--device-map needs accelerate: in a clone, run pip install '.[gpus]'")
    options = {"dtype": dtype, "device_map": device_map, "trust_remote_code": trust_remote_code}
    with _loading("model", base):
        model, report = auto_class.from_pretrained(base, output_loading_info=True, **options)
    # transformers fills missing weights with noise. Nothing here reads an encoder's pooler.
    if missing := sorted(key for key in report["missing_keys"] if "pooler" not in key):
        raise InputError(f"{name} is not a whole {kind} model: it has no weights for {missing[0]}")
    if base != name:
        from peft import PeftModel

        with _loading("adapter", name):
            model = PeftModel.from_pretrained(model, name, torch_device="cpu").merge_and_unload()
    try:
        return (model if device_map else model.to(device)).eval().requires_grad_(False)
    except torch.OutOfMemoryError:
        raise InputError(
            f"{name} does not fit the memory of {device}; try --device-map auto or another --dtype"
        ) from None


@contextmanager
def _loading(what: str, name: str) -> Iterator[None]:
    check_model_name(name)
    logging = transformers.utils.logging
    verbosity = logging.get_verbosity()
    logging.set_verbosity_error()
    # Its bar for reading weights would break up ours. Downloads keep the hub's own bar.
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

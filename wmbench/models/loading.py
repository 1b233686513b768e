"""Fetching from the hub or a folder, with one plain message when that fails."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import torch
import transformers

from wmbench.errors import InputError
from wmbench.models.names import cannot_load, check_model_name, context_among

_AUTO_CLASSES = {
    "causal": "AutoModelForCausalLM",
    "masked": "AutoModelForMaskedLM",
    "seq2seq": "AutoModelForSeq2SeqLM",
    "encoder": "AutoModel",
}


def load_config(name: str, trust_remote_code: bool) -> Any:
    with _loading("model", name):
        return transformers.AutoConfig.from_pretrained(name, trust_remote_code=trust_remote_code)


def context_length(config: Any) -> int | None:
    """The most tokens that a model takes, where it has a limit."""
    text = config.get_text_config()
    return context_among(lambda key: getattr(text, key, None))


def load_tokenizer(name: str, trust_remote_code: bool) -> Any:
    with _loading("tokenizer", name):
        tokenizer = transformers.AutoTokenizer.from_pretrained(
            name, trust_remote_code=trust_remote_code
        )
    # Without its files, transformers builds a tokenizer of special tokens alone.
    if len(tokenizer) <= len(tokenizer.all_special_ids):
        raise InputError(f"{name} holds no tokenizer; save one there with save_pretrained")
    return tokenizer


def load_model(
    name: str, kind: str, dtype: torch.dtype, device: torch.device, trust_remote_code: bool
) -> Any:
    auto_class = getattr(transformers, _AUTO_CLASSES[kind])
    with _loading("model", name):
        model, report = auto_class.from_pretrained(
            name, dtype=dtype, trust_remote_code=trust_remote_code, output_loading_info=True
        )
    # transformers fills missing weights with noise. Nothing here reads an encoder's pooler.
    if missing := sorted(key for key in report["missing_keys"] if "pooler" not in key):
        raise InputError(f"{name} is not a whole {kind} model: it has no weights for {missing[0]}")
    try:
        return model.to(device).eval().requires_grad_(False)
    except torch.OutOfMemoryError:
        raise InputError(
            f"{name} does not fit the memory of {device}; try another --device or --dtype"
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

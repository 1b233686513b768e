"""What can be told of a model from its name and its config file, before torch is imported."""

import json
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

from wmbench.errors import InputError, first_line

_HUB_ID = re.compile(r"(\w[\w.-]*/)?\w[\w.-]*")
_WRITERS = ("ForCausalLM", "ForConditionalGeneration", "LMHeadModel")
_ADAPTER = "adapter_config.json"
_CONTEXT_KEYS = ("max_position_embeddings", "n_positions", "max_seq_len")


def check_model_name(name: str) -> None:
    if name and Path(name).is_dir():
        return
    if not _HUB_ID.fullmatch(name):
        raise InputError(f"unknown model {name!r}: it is neither a folder nor an id on the hub")


def cannot_load(what: str, name: str, error: BaseException) -> InputError:
    if isinstance(error, ImportError):
        return InputError(
            f"the {what} {name!r} needs another package: {' '.join(str(error).split())}"
        )
    return InputError(
        f"cannot load the {what} {name!r}: check the name or folder, the network and your "
        f"access to it\n({first_line(error)})"
    )


def stated_config(name: str) -> dict[str, Any]:
    """A model's config.json, or that of an adapter's base. An unknown model is refused."""
    base = base_model(name)
    try:
        config = json.loads(_file(base, "config.json").read_bytes())
        return dict(config | (config.get("text_config") or {}))
    except Exception as error:
        raise cannot_load("model", base, error) from None


def is_altered_writer(name: str) -> bool:
    """Whether a model writes text, and has an adapter or quantised weights. It must exist."""
    config = stated_config(name)
    writes = any(str(it).endswith(_WRITERS) for it in config.get("architectures") or ())
    return writes and ("quantization_config" in config or base_model(name) != name)


def stated_context(name: str) -> int | None:
    """The model's context length in tokens according to its config.json, or None."""
    return context_among(stated_config(name).get)


def is_adapter(name: str) -> bool:
    """Whether the model has an adapter's files, even if a whole model lies beside them."""
    return has_file(name, _ADAPTER)


def base_model(name: str) -> str:
    """The name of an adapter's base model. For a whole model, this is `name` itself."""
    check_model_name(name)
    if has_file(name, "config.json") or not has_file(name, _ADAPTER):
        return name
    try:
        base = json.loads(_file(name, _ADAPTER).read_bytes())["base_model_name_or_path"]
    except (OSError, ValueError, LookupError, TypeError) as error:
        raise cannot_load("adapter", name, error) from None
    if not isinstance(base, str):
        raise InputError(f"the adapter {name} names no model; set its base_model_name_or_path")
    check_model_name(base)
    return base


def saved_file(model: str, name: str) -> Path | None:
    """A file in a model's folder or in the hub's cache. Nothing is downloaded."""
    if Path(model).is_dir():
        return Path(model, name) if Path(model, name).is_file() else None
    file = _in_hub_cache(model, name)
    return Path(file) if isinstance(file, str) else None


def has_file(name: str, file: str) -> bool:
    """Whether the model has this file. False if the hub is unreachable, which loading reports."""
    try:
        if not Path(name).is_dir() and (known := _in_hub_cache(name, file)) is not None:
            return isinstance(known, str)
        return _file(name, file).is_file()
    except Exception:  # The hub's errors share no narrower class.
        return False


def _in_hub_cache(model: str, name: str) -> object:
    """The file's path, None if it was never asked for, or a marker that the model lacks it."""
    from huggingface_hub import try_to_load_from_cache

    return try_to_load_from_cache(model, name)


def _file(name: str, file: str) -> Path:
    if Path(name).is_dir():
        return Path(name, file)
    from huggingface_hub import hf_hub_download

    return Path(hf_hub_download(name, file))


def cached_revision(name: str) -> str | None:
    """The commit of a model on the hub, as it was last downloaded."""
    file = saved_file(name, "config.json")
    return file.parent.name if file else None


def context_among(setting: Callable[[str], Any]) -> int | None:
    """The context length, under whichever name the architecture uses. `setting` looks one up."""
    limits = (setting(key) for key in _CONTEXT_KEYS)
    return next((limit for limit in limits if isinstance(limit, int) and limit > 0), None)

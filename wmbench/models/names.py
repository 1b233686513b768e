"""What can be told of a model from its name and its config file, before torch is imported."""

import json
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

from wmbench.errors import InputError, first_line

_HUB_ID = re.compile(r"(\w[\w.-]*/)?\w[\w.-]*")
_CONTEXT_KEYS = ("max_position_embeddings", "n_positions", "max_seq_len")


def check_model_name(name: str) -> None:
    if name and Path(name).is_dir():
        return
    if not _HUB_ID.fullmatch(name):
        raise InputError(f"unknown model {name!r}: it is neither a folder nor an id on the hub")


def cannot_load(what: str, name: str, error: BaseException) -> InputError:
    return InputError(
        f"cannot load the {what} {name!r}: check the name or folder, the network and your "
        f"access to it\n({first_line(error)})"
    )


def stated_context(name: str) -> int | None:
    """The most tokens that a model's config.json allows. An unknown model is refused."""
    check_model_name(name)
    try:
        if Path(name).is_dir():
            file = Path(name, "config.json")
        else:
            from huggingface_hub import hf_hub_download

            file = Path(hf_hub_download(name, "config.json"))
        config = json.loads(file.read_bytes())
        return context_among((config.get("text_config") or config).get)
    except Exception as error:
        raise cannot_load("model", name, error) from None


def cached_revision(name: str) -> str | None:
    """The commit of a model on the hub, as it was last downloaded."""
    from huggingface_hub import try_to_load_from_cache

    file = try_to_load_from_cache(name, "config.json")
    return Path(file).parent.name if isinstance(file, str) else None


def context_among(setting: Callable[[str], Any]) -> int | None:
    """The context, under whichever name the architecture gives it."""
    limits = (setting(key) for key in _CONTEXT_KEYS)
    return next((limit for limit in limits if isinstance(limit, int) and limit > 0), None)

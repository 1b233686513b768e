"""Refusing a model's name that can only be a missing folder, before torch is imported."""

import re
from pathlib import Path

from wmbench.errors import InputError

_HUB_ID = re.compile(r"(\w[\w.-]*/)?\w[\w.-]*")


def check_model_name(name: str) -> None:
    if name and Path(name).is_dir():
        return
    if not _HUB_ID.fullmatch(name):
        raise InputError(f"unknown model {name!r}: it is neither a folder nor an id on the hub")

"""The keywords that `compare`, `frontier` and `capacity` share, and the request that they make."""

import datetime
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, TypeAlias, TypedDict, TypeVar, cast

from wmbench.errors import InputError
from wmbench.interfaces.checked import unchecked
from wmbench.interfaces.plugin import Plugin, parameter_model
from wmbench.plugins.describe import as_typed
from wmbench.plugins.registry import Registry
from wmbench.run.asking.config import build_request
from wmbench.run.asking.request import Request

T = TypeVar("T")
Several: TypeAlias = T | Iterable[T]
Place = str | os.PathLike[str]
Named = str | type[Plugin] | Plugin
"""`name:param=value`, a class, or an instance that has its parameters."""
_NAMING_PLUGINS = ("schemes", "attacks", "metrics", "dataset")
_OF_THE_CALL = ("config", "plugin", "trust_remote_code", "progress")


class Keywords(TypedDict, total=False):
    """Each is the flag of that name. None leaves it to the config or the default."""

    schemes: Several[Named] | None
    bits: Several[int] | str | None
    attacks: Several[Named] | None
    metrics: Several[Named] | None
    model: Several[Place] | None
    oracle: Place | None
    dataset: Several[Place | Named] | None
    field: str | None
    encoding: str | None
    samples: int | None
    keys: int | None
    tokens: Several[int] | str | None
    prompt_tokens: int | None
    chat: bool | None
    system: str | None
    template_vars: Mapping[str, Any] | str | None
    date: datetime.date | str | None
    stop: str | None
    min_tokens: int | None
    no_repeat: int | None
    delta: float | None
    seed: int | None
    decoding: Several[str] | None
    temperature: float | None
    top_p: float | None
    top_k: int | None
    clean: bool | None
    device: str | None
    device_map: str | None
    engine: str | None
    dtype: str | None
    batch_size: int | None
    workers: int | None
    scheduler: str | None
    out: Place | None
    format: str | None
    config: Place | None
    plugin: Several[Place | type[Plugin]] | None
    trust_remote_code: bool
    progress: bool
    """False leaves only warnings and notes on standard error."""


def read_keywords(keywords: Mapping[str, Any]) -> tuple[Request, Registry]:
    given = {name: _plain(value) for name, value in keywords.items() if value is not None}
    plugins = listed(given.get("plugin", []))
    if stray := [it for it in plugins if not isinstance(it, str | type)]:
        raise InputError(f"plugin takes files and classes, not {stray[0]!r}")
    registry = Registry(Path(it) for it in plugins if isinstance(it, str))
    for plugin in plugins:
        _spec(plugin, registry)
    for name in _NAMING_PLUGINS:
        if name in given and not isinstance(given[name], str):
            given[name] = [_spec(it, registry) for it in listed(given[name])]
    flags = {name: value for name, value in given.items() if name not in _OF_THE_CALL}
    config = given.get("config")
    return build_request(None if config is None else str(config), flags), registry


def listed(value: Any) -> list[Any]:
    return plain if isinstance(plain := _plain(value), list) else [plain]


def _plain(value: Any) -> Any:
    """Paths as text, and ranges, arrays and their numbers as Python's own."""
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, type | str | bytes | Mapping | Plugin):
        return value
    if hasattr(value, "tolist"):
        return value.tolist()
    return [_plain(item) for item in value] if isinstance(value, Iterable) else value


def _spec(named: Any, registry: Registry) -> Any:
    """The name by which a class or an instance is known from now on."""
    if isinstance(named, type):
        registry.take(plugin := cast(type[Plugin], named))
        return plugin.name
    if not isinstance(named, Plugin):
        return named
    registry.take(plugin := type(unchecked(named)))
    defaults = {name: field.default for name, field in parameter_model(plugin).model_fields.items()}
    changed = (it for it in named.parameters.items() if it not in defaults.items())
    return ":".join([named.name, *(f"{name}={as_typed(value)}" for name, value in changed)])

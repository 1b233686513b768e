"""The keywords that the Python calls share, and turning them into a `Request`."""

import inspect
import os
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any, TypeAlias, TypeVar, cast

from wmbench.errors import InputError
from wmbench.interfaces.plugin import Plugin, parameter_model
from wmbench.interfaces.wrapping import unwrapped
from wmbench.plugins.describe import as_typed
from wmbench.plugins.registry import Registry
from wmbench.results.flags import flags_of
from wmbench.run.asking.config import build_request
from wmbench.run.asking.replayed import under_replay
from wmbench.run.asking.request import Request

T = TypeVar("T")
Call = TypeVar("Call", bound=Callable[..., object])
Several: TypeAlias = T | Iterable[T]
Named = str | type[Plugin] | Plugin
"""A plugin, given as `name:param=value`, as a class, or as an instance with its parameters."""
_NAMING_PLUGINS = ("schemes", "attacks", "metrics", "dataset")
_OF_THE_CALL = {"config": None, "plugin": None, "trust_remote_code": False, "progress": True}
_HELP_OF_THE_CALL = {
    "config": "A TOML file or a preset's name. The other keywords override its values.",
    "plugin": "Python files of plugins, or plugin classes.",
    "trust_remote_code": "Whether a model may run code of its own.",
    "progress": "False leaves only warnings and notes on standard error.",
}
_ABOUT_KEYWORDS = """\
The command's flags are further `keywords`, so `--top-p 0.9` is `top_p=0.9`. A keyword that takes
a list also takes a single value. A config or a recording replaces the defaults that are shown."""
KEYWORDS = dict.fromkeys(flags_of(Request)) | _OF_THE_CALL
"""Every shared keyword with its default. None means the config's value, or the flag's default."""


def with_keywords_of_a_run(*but: str) -> Callable[[Call], Call]:
    """Add the shared keywords, except those named, to a call's signature and docstring.

    `help` and a notebook then show them. A keyword that the docstring describes keeps that text.
    """

    def declare(call: Call) -> Call:
        names = [name for name in KEYWORDS if name not in but]
        *own, rest = inspect.signature(call).parameters.values()
        shared = [
            inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=KEYWORDS[name])
            for name in names
        ]
        call.__signature__ = inspect.signature(call).replace(parameters=[*own, *shared, rest])  # type: ignore[attr-defined]
        doc = inspect.getdoc(call) or ""
        lines = [f"    {name}: {_help_of(name)}" for name in names if f"\n    {name}: " not in doc]
        call.__doc__ = "\n".join([doc, "", _ABOUT_KEYWORDS, "", "Keyword Args:", *lines])
        return call

    return declare


def _help_of(keyword: str) -> str:
    if keyword in _HELP_OF_THE_CALL:
        return _HELP_OF_THE_CALL[keyword]
    flag = flags_of(Request)[keyword]
    has_default = flag.default not in (None, [], {})
    return f"{flag.help} [default: {flag.default!r}]".strip() if has_default else flag.help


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
    request = build_request(None if config is None else str(config), flags)
    return under_replay(request, set(flags)) if request.replay else request, registry


def trusts_remote_code(keywords: Mapping[str, Any]) -> bool:
    trust = keywords.get("trust_remote_code", False)
    if not isinstance(trust, bool):
        raise InputError(f"trust_remote_code is True or False, not {trust!r}")
    return trust


def listed(value: Any) -> list[Any]:
    return plain if isinstance(plain := _plain(value), list) else [plain]


def _plain(value: Any) -> Any:
    """Convert paths to strings, and ranges, arrays and NumPy numbers to plain lists and numbers."""
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, type | str | bytes | Mapping | Plugin):
        return value
    if hasattr(value, "tolist"):
        return value.tolist()
    return [_plain(item) for item in value] if isinstance(value, Iterable) else value


def _spec(named: Any, registry: Registry) -> Any:
    """Register a plugin's class or instance, and return its spec. A string is returned as it is."""
    if isinstance(named, type):
        registry.take(plugin := cast(type[Plugin], named))
        return plugin.name
    if not isinstance(named, Plugin):
        return named
    registry.take(plugin := type(unwrapped(named)))
    defaults = {name: field.default for name, field in parameter_model(plugin).model_fields.items()}
    changed = (it for it in named.parameters.items() if it not in defaults.items())
    return ":".join([named.name, *(f"{name}={as_typed(value)}" for name, value in changed)])

"""The hooks through which every plugin, built-in or not, registers."""

from typing import Protocol

import pluggy

from wmbench.interfaces.plugin import Plugin

PROJECT = "wmbench"
hookimpl = pluggy.HookimplMarker(PROJECT)
_hookspec = pluggy.HookspecMarker(PROJECT)


class Register(Protocol):
    def __call__(self, plugin: type[Plugin], /, *other_names: str) -> None:
        """Make the plugin known by its `name`, and by any others."""


@_hookspec
def register_schemes(register: Register) -> None:
    """Call `register` with each `Scheme` subclass."""


@_hookspec
def register_attacks(register: Register) -> None:
    """Call `register` with each `Attack` subclass."""


@_hookspec
def register_metrics(register: Register) -> None:
    """Call `register` with each `Metric` subclass."""


@_hookspec
def register_datasets(register: Register) -> None:
    """Call `register` with each `Dataset` subclass."""

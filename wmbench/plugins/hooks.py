"""The hooks through which every plugin, built-in or not, registers."""

from typing import Protocol

import pluggy

from wmbench.interfaces.plugin import Plugin

PROJECT = "wmbench"
hookimpl = pluggy.HookimplMarker(PROJECT)
"""The decorator for a function that registers plugins.

The function is named `register_schemes`, `register_attacks`, `register_metrics` or
`register_datasets`, and is given a `Register`.

Example:
    >>> @wmbench.hookimpl
    ... def register_schemes(register):
    ...     register(MyScheme)
"""
_hookspec = pluggy.HookspecMarker(PROJECT)


class Register(Protocol):
    """The function that a hook such as `register_schemes` is given."""

    def __call__(self, plugin: type[Plugin], /, *other_names: str) -> None:
        """Make a plugin known to every command.

        Args:
            plugin: The class, which has a `name`.
            other_names: Further names for the same class.
        """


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

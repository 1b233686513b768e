"""Standard error for people. Results alone go to standard output."""

import sys
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from wmbench.plugins.registry import Registry

PluginFiles = Annotated[
    list[Path] | None,
    typer.Option("--plugin", metavar="FILE", help="A Python file of plugins. May be repeated."),
]


def say(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


def load_plugins(files: Sequence[Path] | None) -> "Registry":
    """The installed plugins and those of --plugin, naming each that did not load."""
    from wmbench.plugins.registry import Registry

    registry = Registry(files or ())
    for problem in registry.problems:
        say(f"warning: {problem}")
    return registry

"""Printing messages on standard error. Only results go to standard output."""

import codecs
import io
import sys
import unicodedata
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from wmbench.report.tables.escaping import visible

if TYPE_CHECKING:
    from wmbench.plugins.registry import Registry

PluginFiles = Annotated[
    list[Path] | None,
    typer.Option("--plugin", metavar="FILE", help="A Python file of plugins. May be repeated."),
]


_STAND_INS = {"─": "-", "–": "-", "−": "-", "†": "*", "≤": "<=", "≥": ">=", "≈": "~", "∞": "inf"}


def fit_any_console() -> None:
    """Print an ASCII substitute for any character that the console's encoding lacks."""
    codecs.register_error("wmbench", _in_ascii)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="wmbench")


def _in_ascii(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    sign = error.object[error.start]
    _, is_greek, letter = unicodedata.name(sign, "").partition("GREEK SMALL LETTER ")
    spelt = letter.lower().replace("lamda", "lambda") if is_greek else ascii(sign)[1:-1]
    return _STAND_INS.get(sign, spelt), error.start + 1


def say(message: str) -> None:
    print(visible(message, keep="\n"), file=sys.stderr, flush=True)


def load_plugins(files: Sequence[Path] | None) -> "Registry":
    """The installed plugins and those of --plugin, naming each that did not load."""
    from wmbench.plugins.registry import Registry

    registry = Registry(files or ())
    for problem in registry.problems:
        say(f"warning: {problem}")
    return registry

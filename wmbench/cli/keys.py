"""What the commands that take a key file share."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from wmbench.cli.console import load_plugins, say
from wmbench.errors import InputError

if TYPE_CHECKING:
    from rich.progress import Progress

    from wmbench.interfaces.scheme import Scheme
    from wmbench.marking.keyfile import KeyFile
    from wmbench.models.workbench import Workbench

KeyPath = Annotated[Path, typer.Argument(metavar="KEYFILE", help="A file from wmbench keygen.")]
Device = Annotated[str, typer.Option(help="Where a model runs: auto, cpu, cuda, cuda:1, ...")]


def open_key(path: Path) -> KeyFile:
    from wmbench.marking.keyfile import KeyFile, is_exposed

    key = KeyFile.load(path)
    if is_exposed(path):
        say(f"warning: other users can read the key file {path}; restrict it with chmod 600")
    return key


def scheme_of(key: KeyFile, bench: Workbench, plugins: list[Path] | None) -> Scheme:
    """The key's scheme, ready to use with the bench's tokenizer."""
    from wmbench.models.names import check_model_name

    try:
        check_model_name(bench.model_name)
    except InputError as error:
        raise InputError(f"{error}; say where it is with --model") from None
    scheme = key.bound_scheme(load_plugins(plugins), bench)
    warn_of_splitting(key, bench)
    return scheme


def warn_of_splitting(key: KeyFile, bench: Workbench) -> None:
    if not key.tokenizer.splits_like(bench.tokenizer):
        say(
            f"warning: the tokenizer of {bench.model_name} has the key file's vocabulary but "
            f"splits some text differently from {key.tokenizer.name}, which weakens the watermark"
        )


def passing_progress() -> Progress:
    """A progress bar on a terminal's standard error, which disappears when it is done."""
    from rich.console import Console
    from rich.progress import Progress

    console = Console(stderr=True)
    return Progress(
        console=console, transient=True, redirect_stdout=False, disable=not console.is_terminal
    )

"""The options that several commands share. An option that is None was not given by the user."""

import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, get_args, get_origin

import typer

from wmbench.cli.console import PluginFiles
from wmbench.results.flags import MACHINE, OUTPUT, WHAT, Flag, flags_of
from wmbench.results.setting import SettingFlags
from wmbench.run.asking.request import Request


def flag(group: str, metavar: str, help: str, *names: str) -> Any:
    """Declare an option of a single command. The flags that all runs share are in `Request`."""
    return typer.Option(
        *names, metavar=metavar, help=help, show_default=False, rich_help_panel=group
    )


def _option(name: str, declared: Flag) -> Any:
    """The annotation from which typer makes the flag's option."""
    if declared.type is bool:
        names = "--{0}/--no-{0}".format(name.replace("_", "-"))
        switch = typer.Option(names, help=declared.help, rich_help_panel=declared.group)
        return Annotated[bool | None, switch]
    defaults = declared.default if isinstance(declared.default, list) else [declared.default]
    shown = ",".join(
        f"{it:g}" if isinstance(it, float) else str(it) for it in defaults if it not in (None, {})
    )
    help = f"{declared.help} [default: {shown}]".strip() if shown else declared.help
    kind = list[str] if declared.repeated else _parsed_as(declared.type)
    return Annotated[kind | None, flag(declared.group, declared.metavar, help)]


def _parsed_as(annotation: Any) -> Any:
    """Numbers and paths are parsed by typer. All else is text, which `build_request` reads."""
    if annotation in (int, float, Path):
        return annotation
    if get_origin(annotation) in (list, dict) or not get_args(annotation):
        return str
    return _parsed_as(get_args(annotation)[0])


_FLAGS = sorted(flags_of(Request).items(), key=lambda it: it[0] in SettingFlags.model_fields)
LIST_OPTIONS = [f"--{name.replace('_', '-')}" for name, it in _FLAGS if get_origin(it.type) is list]
Attack = Annotated[
    str | None,
    flag(
        WHAT, "NAME", "The attack to apply before reading. [default: none]", "--attack", "--attacks"
    ),
]
Page = Annotated[Path | None, flag(OUTPUT, "FILE", "Also write one self-contained page.")]
Figures = Annotated[Path | None, flag(OUTPUT, "DIR", "Also save the plots as PDF and PNG.")]
TrustRemoteCode = Annotated[
    bool,
    typer.Option(
        "--trust-remote-code", help="Let a model run code of its own.", rich_help_panel=MACHINE
    ),
]
_OF_A_RUN: dict[str, Any] = {name: _option(name, declared) for name, declared in _FLAGS} | {
    # A config cannot give these, so they are no fields of a request.
    "trust_remote_code": TrustRemoteCode,
    "config": Annotated[
        str | None, flag(OUTPUT, "FILE|PRESET", "TOML with these settings. Flags override it.")
    ],
    "plugin": PluginFiles,
}


def _shared(name: str) -> Any:
    return get_args(_OF_A_RUN[name])[1]


System = Annotated[str | None, _shared("system")]
TemplateVars = Annotated[str | None, _shared("template_vars")]
Date = Annotated[str | None, _shared("date")]
Encoding = Annotated[str | None, _shared("encoding")]


def with_flags_of_a_run(*but: str) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Declare the shared flags, except those named, for a command that takes them as `**flags`."""

    def declare(command: Callable[..., None]) -> Callable[..., None]:
        *own, _ = inspect.signature(command).parameters.values()
        shared = [
            inspect.Parameter(
                name,
                inspect.Parameter.KEYWORD_ONLY,
                default=False if annotation is TrustRemoteCode else None,
                annotation=annotation,
            )
            for name, annotation in _OF_A_RUN.items()
            if name not in but
        ]
        command.__signature__ = inspect.Signature(own + shared)  # type: ignore[attr-defined]
        command.__annotations__ = {it.name: it.annotation for it in own + shared}
        return command

    return declare

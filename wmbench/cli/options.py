"""The flags that several commands share. None leaves one to the config or the default."""

import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

from wmbench.cli.console import PluginFiles

WHAT, PROMPTS, CHAT, WRITING = "What to compare", "Prompts", "Chat models", "Generation"
MACHINE, OUTPUT = "Hardware", "Files and output"


def flag(group: str, metavar: str, help: str, *names: str) -> Any:
    return typer.Option(
        *names, metavar=metavar, help=help, show_default=False, rich_help_panel=group
    )


def _switch(group: str, name: str, help: str) -> Any:
    option = typer.Option(f"--{name}/--no-{name}", help=help, rich_help_panel=group)
    return Annotated[bool | None, option]


Text, Whole, Real = str | None, int | None, float | None
System = Annotated[str | None, flag(CHAT, "TEXT", "A system prompt, for rows that have none.")]
TemplateVars = Annotated[
    str | None, flag(CHAT, "LIST", "For the chat template, such as enable_thinking=true.")
]
Date = Annotated[str | None, flag(CHAT, "DATE", "The template's today. [default: 2026-01-01]")]
Stop = Annotated[
    str | None, flag(WRITING, "NAME", "length, or natural to let texts end. [default: length]")
]
Encoding = Annotated[str | None, flag(PROMPTS, "NAME", "Of the file, where it cannot be told.")]
Page = Annotated[Path | None, flag(OUTPUT, "FILE", "Also write one self-contained page.")]
Figures = Annotated[Path | None, flag(OUTPUT, "DIR", "Also save the plots as PDF and PNG.")]
TrustRemoteCode = Annotated[
    bool,
    typer.Option(
        "--trust-remote-code", help="Let a model run code of its own.", rich_help_panel=MACHINE
    ),
]
_METRICS = "[default: match_rate,bit_accuracy,extraction_time,perplexity]"

_OF_A_RUN: dict[str, Any] = {
    "schemes": (Text, WHAT, "LIST", "Each as name:param=value. [default: ours,yoo,cohen]"),
    "bits": (Text, WHAT, "LIST", "Lengths of message. [default: 20]"),
    "attacks": (Text, WHAT, "LIST", "Chain with +. [default: none]"),
    "metrics": (Text, WHAT, "LIST", _METRICS),
    "samples": (Whole, WHAT, "N", "Texts for each row. [default: 64]"),
    "keys": (Whole, WHAT, "K", "Spread the samples over K keys. [default: 1]"),
    "delta": (Real, WHAT, "X", "The bias of schemes that have one and were given none."),
    "clean": _switch(WHAT, "clean", "Undo look-alikes, wrapping and the like before reading."),
    "oracle": (Text, WHAT, "NAME", "The judge of perplexity. [default: the model]"),
    "dataset": (Text, PROMPTS, "NAME|FILE", "Where prompts come from. [default: prose]"),
    "field": (Text, PROMPTS, "NAME", "The field of the text, or prompt=NAME,text=NAME."),
    "encoding": Encoding,
    "prompt_tokens": (Whole, PROMPTS, "N", "The length to which prompts are cut."),
    "model": (Text, WRITING, "NAME", "A hub id or a folder. [default: openai-community/gpt2]"),
    "tokens": (Text, WRITING, "LIST", "Lengths of text. [default: 200]"),
    "stop": Stop,
    "min_tokens": (Whole, WRITING, "N", "With --stop natural, no text ends sooner."),
    "no_repeat": (Whole, WRITING, "N", "No run of N tokens comes twice in a text."),
    "decoding": (Text, WRITING, "NAME", "nucleus, multinomial or greedy. [default: nucleus]"),
    "temperature": (Real, WRITING, "X", "Divides the logits. [default: 1]"),
    "top_p": (Real, WRITING, "X", "The mass of the nucleus. [default: 0.95]"),
    "top_k": (Whole, WRITING, "K", "Sample among the K likeliest tokens."),
    "seed": (Whole, WRITING, "N", "Decides prompts, messages, noise and keys. [default: 0]"),
    "chat": _switch(CHAT, "chat", "Apply the chat template."),
    "system": System,
    "template_vars": TemplateVars,
    "date": Date,
    "device": (Text, MACHINE, "NAME", "Such as cpu or cuda:1. [default: auto]"),
    "device_map": (Text, MACHINE, "auto", "Spread each model over all GPUs."),
    "engine": (Text, MACHINE, "NAME", "transformers or vllm. [default: transformers]"),
    "dtype": (Text, MACHINE, "NAME", "float32, bfloat16 or float16. [default: auto]"),
    "batch_size": (Whole, MACHINE, "N", "Texts at a time. [default: by free memory]"),
    "workers": (Whole, MACHINE, "N", "Start a local Dask cluster of N processes."),
    "scheduler": (Text, MACHINE, "ADDRESS", "Join a running Dask cluster."),
    "trust_remote_code": TrustRemoteCode,
    "config": (Text, OUTPUT, "FILE|PRESET", "TOML with these settings. Flags override it."),
    "plugin": PluginFiles,
    "out": (Path | None, OUTPUT, "DIR", "The run folder. [default: under wmbench-runs]"),
    "format": (Text, OUTPUT, "NAME", "table, markdown, latex, csv or json. [default: table]"),
}


def with_flags_of_a_run(*but: str) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Declare the shared flags for a command that takes them as `**flags`."""

    def declare(command: Callable[..., None]) -> Callable[..., None]:
        *own, _ = inspect.signature(command).parameters.values()
        shared = [
            inspect.Parameter(
                name,
                inspect.Parameter.KEYWORD_ONLY,
                default=False if kind is TrustRemoteCode else None,
                annotation=Annotated[kind[0], flag(*kind[1:])] if isinstance(kind, tuple) else kind,
            )
            for name, kind in _OF_A_RUN.items()
            if name not in but
        ]
        command.__signature__ = inspect.Signature(own + shared)  # type: ignore[attr-defined]
        command.__annotations__ = {it.name: it.annotation for it in own + shared}
        return command

    return declare

"""The flags that `compare` and `capacity` share. None leaves it to the config or the default."""

from pathlib import Path
from typing import Annotated, Any

import typer


def flag(metavar: str, help: str) -> Any:
    return typer.Option(metavar=metavar, help=help, show_default=False)


Text = str | None
Whole = int | None
Real = float | None

Schemes = Annotated[Text, flag("LIST", "Each as name:param=value. [default: ours,yoo,cohen]")]
Model = Annotated[Text, flag("NAME", "A hub id or a folder. [default: openai-community/gpt2]")]
Oracle = Annotated[Text, flag("NAME", "The judge of perplexity. [default: the model]")]
Dataset = Annotated[Text, flag("NAME|FILE", "Where prompts come from. [default: prose]")]
Field = Annotated[Text, flag("NAME", "The field of the text, or prompt=NAME,text=NAME.")]
Samples = Annotated[Whole, flag("N", "Texts for each row. [default: 64]")]
Tokens = Annotated[Text, flag("LIST", "Lengths of text. [default: 200]")]
PromptTokens = Annotated[Whole, flag("N", "Length of a prompt; a ready one keeps its end.")]
Chat = Annotated[bool | None, typer.Option("--chat/--no-chat", help="Apply the chat template.")]
Keys = Annotated[Whole, flag("K", "Spread the samples over K keys. [default: 1]")]
Stop = Annotated[Text, flag("NAME", "length, or natural to let texts end. [default: length]")]
Delta = Annotated[Real, flag("X", "The bias of schemes that have one and were given none.")]
Seed = Annotated[Whole, flag("N", "Decides prompts, messages, noise and keys. [default: 0]")]
Decoding = Annotated[Text, flag("NAME", "nucleus, multinomial or greedy. [default: nucleus]")]
Temperature = Annotated[Real, flag("X", "[default: 1]")]
TopP = Annotated[Real, flag("X", "The mass of the nucleus. [default: 0.95]")]
TopK = Annotated[Whole, flag("K", "Sample among the K likeliest tokens.")]
Clean = Annotated[
    bool | None,
    typer.Option("--clean/--no-clean", help="Undo look-alike and invisible characters first."),
]
Device = Annotated[Text, flag("NAME", "Such as cpu or cuda:1. [default: auto]")]
Dtype = Annotated[Text, flag("NAME", "float32, bfloat16 or float16. [default: auto]")]
BatchSize = Annotated[Whole, flag("N", "Texts at a time. [default: by free memory]")]
Workers = Annotated[Whole, flag("N", "Start a local Dask cluster of N processes.")]
Scheduler = Annotated[Text, flag("ADDRESS", "Join a running Dask cluster.")]
Config = Annotated[Text, flag("FILE|PRESET", "TOML with these settings. Flags override it.")]
Out = Annotated[Path | None, flag("DIR", "The run folder. [default: under wmbench-runs]")]
Format = Annotated[Text, flag("NAME", "table, markdown, latex, csv or json. [default: table]")]
TrustRemoteCode = Annotated[
    bool, typer.Option("--trust-remote-code", help="Let a model run code of its own.")
]

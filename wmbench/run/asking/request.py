"""What a user asks of a run: its flags, and equally its keywords and the keys of its config.

The flags that change the texts are in `SettingFlags`. `wmbench --help` imports this module, so it
stays light.
"""

from pathlib import Path
from typing import Annotated, Literal

from pydantic import ConfigDict, Field

from wmbench.generation.decoding import Method
from wmbench.limits import MAX_BITS, MAX_SAMPLES
from wmbench.models.workbench import DEFAULT_MODEL
from wmbench.results.flags import MACHINE, OUTPUT, PROMPTS, WHAT, WRITING, TableFormat, flag
from wmbench.results.paper import Paper
from wmbench.results.setting import Length, SettingFlags

Bits = Annotated[int, Field(ge=1, le=MAX_BITS)]
_METRICS = ["match_rate", "bit_accuracy", "extraction_time", "perplexity"]
NOT_RECORDED = (
    *("schemes", "bits", "attacks", "metrics", "delta", "keys", "clean", "oracle", "replay"),
    *("format", "grid"),
)
"""The flags that mean nothing to `wmbench record`."""
OF_TUNING = (
    *("replay", "schemes", "bits", "attacks", "samples", "keys", "seed", "tokens", "model"),
    *("format", "plugin", "trust_remote_code", "progress"),
)
"""The only flags that `wmbench tune` takes."""


class Request(SettingFlags):
    """One comparison. It is run for every combination of its models, data sets and decodings."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)

    schemes: list[str] = flag(
        ["ours", "yoo", "cohen"], WHAT, "LIST", "Schemes, as name:param=value.", min_length=1
    )
    bits: list[Bits] = flag([20], WHAT, "LIST", "Message lengths.", min_length=1)
    attacks: list[str] = flag(
        ["none"], WHAT, "LIST", "Edits before reading; a+b chains two.", min_length=1
    )
    metrics: list[str] = flag(_METRICS, WHAT, "LIST", "The columns of the table.", min_length=1)
    grid: list[str] = flag(
        [], WHAT, "NAME.PARAM=LIST", "A row for each value. May be repeated.", repeated=True
    )
    samples: int = flag(64, WHAT, "N", "Texts for each row.", ge=1, le=MAX_SAMPLES)
    delta: float | None = flag(
        None, WHAT, "X", "The bias for schemes whose spec does not set delta.", ge=0
    )
    clean: bool = flag(False, WHAT, "", "Undo look-alikes, wrapping and the like before reading.")
    oracle: str | None = flag(
        None, WHAT, "NAME", "The model that measures perplexity. [default: --model]"
    )

    dataset: list[str] = flag(
        ["prose"], PROMPTS, "NAME|FILE", "Where prompts come from.", min_length=1
    )

    model: list[str] = flag([DEFAULT_MODEL], WRITING, "NAME", "A hub id or a folder.", min_length=1)
    tokens: list[Length] = flag([200], WRITING, "LIST", "Lengths of text.", min_length=1)
    decoding: list[Method] = flag(
        ["nucleus"], WRITING, "NAME", "nucleus, multinomial or greedy.", min_length=1
    )
    temperature: float = flag(1.0, WRITING, "X", "Divides the logits.", gt=0)
    top_p: float = flag(0.95, WRITING, "X", "The mass of the nucleus.", gt=0, le=1)
    top_k: int | None = flag(None, WRITING, "K", "Sample among the K likeliest tokens.", ge=0)

    device: str = flag("auto", MACHINE, "NAME", "Such as cpu or cuda:1.")
    device_map: Literal["auto"] | None = flag(
        None, MACHINE, "auto", "Spread each model over all GPUs."
    )
    vllm_memory: float | None = flag(
        None, MACHINE, "SHARE", "vLLM's share of each GPU's memory, such as 0.5.", gt=0, le=1
    )
    batch_size: int | None = flag(
        None, MACHINE, "N", "Texts at a time. [default: by free memory]", ge=1
    )
    workers: int | None = flag(
        None, MACHINE, "N", "Start a local Dask cluster of N processes.", ge=1, le=1024
    )
    scheduler: str | None = flag(None, MACHINE, "ADDRESS", "Join a running Dask cluster.")

    out: Path | None = flag(None, OUTPUT, "DIR", "The run folder. [default: under wmbench-runs]")
    format: TableFormat = flag("table", OUTPUT, "NAME", "table, markdown, latex, csv or json.")
    paper: Paper | None = None
    """Published figures to show beside the measured ones. Only a config can give them."""

"""What a user asks of `compare`: the flags, and equally the keys of a config file."""

from pathlib import Path
from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field, JsonValue

from wmbench.generation.decoding import Method, Stop
from wmbench.limits import MAX_BITS, MAX_GENERATED_TOKENS, MAX_SAMPLES
from wmbench.models.workbench import DEFAULT_MODEL
from wmbench.results.comparison import Engine, Paper, TableFormat

Precision = Literal["auto", "float32", "bfloat16", "float16"]
Length = Annotated[int, Field(ge=1, le=MAX_GENERATED_TOKENS)]


class Request(BaseModel):
    """One comparison. Lists of models, data sets and decodings are crossed."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    schemes: list[str] = Field(default=["ours", "yoo", "cohen"], min_length=1)
    bits: list[Annotated[int, Field(ge=1, le=MAX_BITS)]] = Field(default=[20], min_length=1)
    attacks: list[str] = Field(default=["none"], min_length=1)
    metrics: list[str] = Field(
        default=["match_rate", "bit_accuracy", "extraction_time", "perplexity"], min_length=1
    )
    model: list[str] = Field(default=[DEFAULT_MODEL], min_length=1)
    oracle: str | None = None
    dataset: list[str] = Field(default=["prose"], min_length=1)
    field: str | None = None
    encoding: str | None = None
    samples: int = Field(default=64, ge=1, le=MAX_SAMPLES)
    tokens: list[Length] = Field(default=[200], min_length=1)
    prompt_tokens: Length | None = None
    chat: bool = False
    system: str | None = None
    template_vars: dict[str, JsonValue] = {}
    date: str | None = None
    stop: Stop = "length"
    min_tokens: int = Field(default=0, ge=0, le=MAX_GENERATED_TOKENS)
    no_repeat: int = Field(default=0, ge=0, le=MAX_GENERATED_TOKENS)
    keys: int = Field(default=1, ge=1, le=MAX_SAMPLES)
    delta: float | None = Field(default=None, ge=0)
    seed: int = Field(default=0, ge=0, lt=1 << 63)
    decoding: list[Method] = Field(default=["nucleus"], min_length=1)
    temperature: float = Field(default=1.0, gt=0)
    top_p: float = Field(default=0.95, gt=0, le=1)
    top_k: int | None = Field(default=None, ge=0)
    clean: bool = False
    """Undo look-alike letters and invisible characters before extracting."""
    device: str = "auto"
    device_map: Literal["auto"] | None = None
    engine: Engine = "transformers"
    dtype: Precision = "auto"
    batch_size: int | None = Field(default=None, ge=1)
    workers: int | None = Field(default=None, ge=1, le=1024)
    scheduler: str | None = None
    out: Path | None = None
    format: TableFormat = "table"
    paper: Paper | None = None
    """Published figures to show beside the measured ones. Only a config can give them."""

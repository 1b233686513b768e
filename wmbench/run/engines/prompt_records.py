"""Choosing a setting's prompts, and giving each its token ids."""

import json
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from wmbench.data.fields import passage_from_row
from wmbench.data.files import read_passages
from wmbench.data.folders import kind_suffix, list_folder
from wmbench.data.parquet import parquet_rows
from wmbench.data.prompts import Prompt, Selection, chat_notes, select_prompts
from wmbench.data.sources import Source
from wmbench.errors import InputError
from wmbench.interfaces.dataset import Passage
from wmbench.models.chat import Turn
from wmbench.models.names import context_among, stated_config
from wmbench.models.workbench import Workbench
from wmbench.results.setting import Setting
from wmbench.run.storage.batches import Record


def prompt_records(
    source: Source, setting: Setting, samples: int, bench: Workbench, spare: int = 0
) -> tuple[list[Record], list[str]]:
    """A record for each sample and for up to `spare` more, and notes on the rows left out."""
    config = stated_config(setting.model)
    _check_context(setting, config, setting.prompt_tokens or 1)
    selection = _select(source, setting, samples, bench, spare)
    records = [_record(prompt, bench) for prompt in selection.prompts]
    _check_context(setting, config, longest_prompt(records))
    return records, [*selection.notes, *chat_notes(selection.prompts, bench)]


def row_fields(source: Source, setting: Setting, samples: int, bench: Workbench) -> list[Record]:
    """The row of the data from which each sample's prompt comes, as JSON values."""
    selection = _select(_with_all_columns(source, setting), setting, samples, bench, whole=True)
    return [as_json(row) for row in selection.fields]


def as_json(row: Mapping[str, object]) -> Record:
    """Convert a row to JSON values.

    Anything that JSON cannot hold, such as a date, becomes text.
    """
    return dict(json.loads(json.dumps(dict(row), default=str, skipkeys=True)))


def _with_all_columns(source: Source, setting: Setting) -> Source:
    """Make a Parquet source read all its columns, not only those that prompts need."""
    path = Path(source.name).expanduser()
    if getattr(source.passages, "func", None) is not read_passages:
        return source
    files = list_folder(path).used if path.is_dir() else [path]

    def passages() -> Iterator[Passage]:
        rows: Iterator[Any] = (row for file in files for _, row in parquet_rows(file, list))
        return (passage_from_row(row, setting.field) for row in rows)

    is_parquet = all(kind_suffix(file) == ".parquet" for file in files)
    return replace(source, passages=passages) if is_parquet else source


def _select(
    source: Source,
    setting: Setting,
    samples: int,
    bench: Workbench,
    spare: int = 0,
    whole: bool = False,
) -> Selection:
    return select_prompts(
        source,
        bench.tokenizer,
        samples=samples,
        spare=spare,
        tokens=setting.tokens,
        prompt_tokens=setting.prompt_tokens,
        seed=setting.seed,
        chat=setting.chat,
        keeps_start=bool(stated_config(setting.model).get("is_encoder_decoder")),
        with_fields=whole,
    )


def _record(prompt: Prompt, bench: Workbench) -> Record:
    turns = [Turn(*turn) for turn in prompt.turns] if bench.chat else []
    extras = {"turns": turns, "references": list(prompt.references)}
    return {
        "prompt": prompt.prompt,
        "human": prompt.human,
        "prompt_ids": bench.encode_prompt(prompt.prompt, turns),
        **{name: value for name, value in extras.items() if value},
    }


def longest_prompt(records: list[Record]) -> int:
    return max(len(record["prompt_ids"]) for record in records)


def _check_context(setting: Setting, config: dict[str, Any], prompt: int) -> None:
    context, apart = context_among(config.get), config.get("is_encoder_decoder")
    if context and (max if apart else sum)([prompt, setting.tokens]) > context:
        asked = "the prompt" if prompt == 1 else f"a prompt of {prompt:,}"
        raise InputError(
            f"{setting.tokens:,} tokens and {asked} exceed the context of {setting.model}, which "
            f"is {context:,} tokens; lower --tokens or --prompt-tokens"
        )

"""The pieces of which the CSV and JSON of every kind of table are made."""

import json
from collections.abc import Sequence
from typing import Any

from wmbench.maths.intervals import Estimate
from wmbench.report.tables.grid import Entry
from wmbench.results.comparison import Comparison

_ENDS = ("value", "low", "high")
Record = dict[str, Entry]


def setting_fields(comparisons: Sequence[Comparison]) -> list[Record]:
    """Get each comparison's setting as CSV fields, with the same columns for all.

    A flag gets a column if any comparison changes it from its default.
    """
    unusual = {name for one in comparisons for name in one.setting.unusual()}
    records = []
    for one in comparisons:
        setting = one.setting
        record: Record = {
            "model": setting.model,
            "dataset": setting.dataset,
            "decoding": setting.decoding_shown,
            "seed": setting.seed,
            "oracle": None if setting.replay else one.oracle or setting.model,
        }
        if any(it.paper for it in comparisons):
            record["paper_model"] = one.paper.model if one.paper else None
        for name, value in setting.model_dump(mode="json", include=unusual).items():
            record[name] = json.dumps(value) if isinstance(value, dict | list) else value
        if any(it.clean for it in comparisons):
            record["clean"] = one.clean
        records.append(record)
    return records


def end_columns(name: str, cell: Estimate | None) -> Record:
    """The columns `NAME`, `NAME_low` and `NAME_high`."""
    return {f"{name}_{end}".removesuffix("_value"): getattr(cell, end, None) for end in _ENDS}


def ends(cell: Estimate | None) -> dict[str, Any] | None:
    """A figure as the JSON holds it."""
    return None if cell is None else cell.model_dump(include={*_ENDS})

"""Finding the texts behind a folder's rows, by the hash that each row keeps of them."""

import json
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from wmbench.errors import InputError
from wmbench.maths.digest import digest
from wmbench.results.comparison import Comparison
from wmbench.run.planning.prompting import whole_batches
from wmbench.run.storage.batches import Record, batch_edges, batch_path
from wmbench.run.work.seeding import sample_message

_STAGES_OF_TEXT = ("texts", "prefixes", "attacked")


def texts_hash(checks: Sequence[str], samples: int) -> str:
    """Of a row's texts, from the checks of their batches."""
    return digest(digest(list(checks)), samples)


def read_samples(folder: Path, comparison: Comparison) -> Iterator[dict[str, Any]]:
    """A flat record for each sample of each row."""
    setting = comparison.setting
    shelves = [shelf for stage in _STAGES_OF_TEXT for shelf in folder.glob(f"{stage}/*")]
    found: dict[str, tuple[Path, list[range]]] = {}
    for samples in {row.samples for row in comparison.rows}:
        for shelf in shelves:
            batches = whole_batches(batch_edges(shelf), samples)
            checks = [str(_records(shelf, [batch])[0].get("check")) for batch in batches]
            found[texts_hash(checks, samples)] = shelf, batches
    prompts = max(folder.glob("prompts/*"), key=lambda it: it.stat().st_mtime, default=folder)
    for row in comparison.rows:
        if row.texts not in found:
            raise InputError(
                f"the texts of {row.scheme} at {row.bits} bits are missing from {folder}, or "
                "damaged; run their command again"
            )
        shelf, batches = found[row.texts]
        records = zip(_records(prompts, batches), _records(shelf, batches), strict=False)
        for sample, (prompt, text) in zip(range(row.samples), records, strict=False):
            scores = {name: row.metrics.get(name) for name in comparison.columns}
            yield {
                **row.model_dump(include={"scheme", "bits", "attack", "tokens"}),
                "sample": sample,
                "key": sample % setting.keys,
                "message": text.get("message")
                or hex(sample_message(setting.seed, sample, row.bits)),
                "prompt": prompt.get("prompt"),
                "text": text.get("text"),
                **{name: cell and cell.scores[sample] for name, cell in scores.items()},
                "model": setting.model,
                "dataset": setting.dataset,
                "decoding": setting.decoding.method,
            }


def _records(shelf: Path, batches: Sequence[range]) -> list[Record]:
    """The records as they stand. A damaged file gives empty ones, which match no row."""
    records: list[Record] = []
    for batch in batches:
        try:
            lines = batch_path(shelf, batch).read_bytes().splitlines()
            read = [dict(json.loads(line)) for line in lines if line.strip()]
        except (OSError, ValueError, TypeError, RecursionError):
            read = []
        records += read if len(read) == len(batch) else [{}] * len(batch)
    return records

"""Finding the texts behind a folder's rows, by the hash that each row keeps of them."""

import json
from collections.abc import Iterable, Iterator, Sequence
from functools import cache, partial
from pathlib import Path
from typing import Any

from wmbench.errors import InputError
from wmbench.maths.digest import digest
from wmbench.results.comparison import Comparison, Row
from wmbench.run.planning.prompting import whole_batches
from wmbench.run.storage.batches import (
    Record,
    StoredBatch,
    batch_edges,
    batch_path,
    file_name,
    read_batch,
)
from wmbench.run.work.seeding import sample_message

_STAGES_OF_TEXT = ("texts", "prefixes", "attacked")


def texts_hash(checks: Sequence[str], samples: int) -> str:
    """Hash a row's texts, given the checksums of their batches."""
    return digest(digest(list(checks)), samples)


def contents_hash(records: Iterable[Record]) -> str:
    """Hash the texts and messages in a row's records, which is what `read_samples` returns."""
    return digest([digest(record.get("text"), record.get("message")) for record in records])


def read_samples(folder: Path, comparison: Comparison) -> Iterator[dict[str, Any]]:
    """A flat record for each sample of each row.

    Raises:
        InputError: If a prompt or a text is not the one that was scored.
    """
    setting = comparison.setting
    shelves = [shelf for stage in _STAGES_OF_TEXT for shelf in folder.glob(f"{stage}/*")]
    found: dict[str, tuple[Path, list[range]]] = {}
    for samples in {row.samples for row in comparison.rows}:
        for shelf in shelves:
            batches = whole_batches(batch_edges(shelf), samples)
            checks = [str(_records(shelf, [batch])[0].get("check")) for batch in batches]
            found[texts_hash(checks, samples)] = shelf, batches
    prompts_of = cache(partial(_prompts, folder, comparison.identity))
    for row in comparison.rows:
        shelf, batches = found.get(row.texts, (folder, []))
        prompts = [prompts_of(batch) for batch in batches]
        texts = _records(shelf, batches)[: row.samples]
        if len(texts) < row.samples or not _are_as_scored(row, texts, shelf, batches, prompts):
            raise InputError(
                f"the texts of {row.scheme} at {row.bits} bits are missing from {folder}, or "
                "damaged; run their command again"
            )
        records = zip((it for batch in prompts for it in batch.records), texts, strict=False)
        for sample, (prompt, text) in enumerate(records):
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
                "decoding": setting.decoding_fields["decoding"],
                "replayed": bool(setting.replay),
            }


def _prompts(folder: Path, identity: str, batch: range) -> StoredBatch:
    """Read a batch of this setting's prompts. The folder may also hold abandoned prompts."""
    shelf = folder / "prompts" / file_name("prompts", identity)
    if stored := read_batch(shelf, batch, digest(identity, {})):
        return stored
    raise InputError(f"{batch_path(shelf, batch)} is missing or damaged; run its command again")


def _are_as_scored(
    row: Row,
    texts: Sequence[Record],
    shelf: Path,
    batches: Sequence[range],
    prompts: Sequence[StoredBatch],
) -> bool:
    if row.contents:
        return contents_hash(texts) == row.contents
    # For a row of release 1 or 2, only texts that were made from the prompts alone can be checked.
    if shelf.parent.name != "texts":
        return all(texts)
    identity = shelf.name.rpartition("-")[2]
    return all(
        read_batch(shelf, batch, digest(identity, {"prompt": made_from.check}))
        for batch, made_from in zip(batches, prompts, strict=True)
    )


def _records(shelf: Path, batches: Sequence[range]) -> list[Record]:
    """Read records without checking them.

    A damaged file gives empty records, which match no row.
    """
    records: list[Record] = []
    for batch in batches:
        try:
            lines = batch_path(shelf, batch).read_bytes().splitlines()
            read = [dict(json.loads(line)) for line in lines if line.strip()]
        except (OSError, ValueError, TypeError, RecursionError):
            read = []
        records += read if len(read) == len(batch) else [{}] * len(batch)
    return records

"""Files of a run folder: written whole or not at all, and checked when read."""

import json
import os
import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from wmbench.errors import InputError
from wmbench.maths.digest import digest

FORMAT = 1
Record = dict[str, Any]
"""What one stage holds for one sample, as JSON values."""
_BATCH_FILE = re.compile(r"(\d+)-(\d+)\.jsonl")


def file_name(label: str, identity: str) -> str:
    """A readable name that is safe on any file system."""
    return f"{re.sub(r'[^A-Za-z0-9_]+', '-', label).strip('-')[:60]}-{identity}".lstrip("-")


def replace_file(path: Path, content: bytes) -> None:
    """Replace a file by an atomic rename, so that a failure leaves the old file whole."""
    path.parent.mkdir(parents=True, exist_ok=True)
    if path.exists() and not path.is_file():
        path.write_bytes(content)  # A device or a pipe.
        return
    path = path.resolve()
    partial = path.with_name(f".{path.name}.partial")
    try:
        with partial.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        with suppress(OSError):
            partial.unlink()


def save_file(path: Path, content: bytes, advice: str = "") -> None:
    """Call `replace_file`, and turn a failure into an InputError that ends with `advice`."""
    try:
        replace_file(path, content)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}{advice}") from None


def write_whole(path: Path, text: str) -> None:
    """Replace a file of a run folder. The caller holds the folder's lock."""
    advice = "\nFinished batches are kept, and the same command goes on from there."
    save_file(path, text.encode(errors="backslashreplace"), advice)


class StoredBatch(NamedTuple):
    records: list[Record]
    check: str
    """A hash of the records and of what they were made from."""


def batch_path(shelf: Path, batch: range) -> Path:
    return shelf / f"{batch.start:06}-{batch.stop:06}.jsonl"


def batch_edges(shelf: Path) -> list[int]:
    """Where the batches of a shelf begin and end, from 0 up."""
    matches = (_BATCH_FILE.fullmatch(path.name) for path in shelf.glob("*.jsonl"))
    return sorted({0} | {int(edge) for match in matches if match for edge in match.groups()})


def store_batch(shelf: Path, batch: range, records: Sequence[Record], inputs: str) -> str:
    """Store one record for each sample, and return the batch's checksum."""
    numbered = [{"sample": sample, **record} for sample, record in zip(batch, records, strict=True)]
    check = digest(inputs, numbered)
    lines = (json.dumps({**record, "format": FORMAT, "check": check}) for record in numbered)
    write_whole(batch_path(shelf, batch), "".join(f"{line}\n" for line in lines))
    return check


def read_batch(shelf: Path, batch: range, inputs: str) -> StoredBatch | None:
    """Read a batch. Returns None if it is missing, damaged, or was made from other inputs."""
    path = batch_path(shelf, batch)
    try:
        records = [json.loads(line) for line in path.read_bytes().splitlines() if line.strip()]
    except (FileNotFoundError, ValueError, RecursionError):
        return None
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if len(records) != len(batch) or not all(isinstance(record, dict) for record in records):
        return None
    stamps = [(record.pop("format", None), record.pop("check", None)) for record in records]
    check = digest(inputs, records)
    whole = all(stamp == (FORMAT, check) for stamp in stamps)
    return StoredBatch(records, check) if whole else None

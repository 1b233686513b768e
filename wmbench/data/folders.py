"""Which files of a folder are its data."""

import os
import re
from pathlib import Path
from typing import NamedTuple

from wmbench.errors import InputError

TEXT_SUFFIXES = (".txt", ".text", ".md")
JSON_SUFFIXES = (".jsonl", ".ndjson", ".json")
TABLE_SUFFIXES = (".csv", ".tsv", ".tab")
ROW_SUFFIXES = (*JSON_SUFFIXES, *TABLE_SUFFIXES, ".parquet")
# Files that describe the data. An everyday word such as "notice" counts only in capitals.
_ABOUT = re.compile(
    r"(?i:readme|licen[cs]e|changelog|dataset_(?:infos?|dict))(?:\..*)?"
    r"|(?:README|LICEN[CS]E|COPYING|COPYRIGHT|NOTICE|AUTHORS|CITATION|CONTRIBUTING)(?:[-._].*)?"
)


class Listing(NamedTuple):
    """A folder's files, in an order that is the same on every system."""

    used: list[Path]
    ignored: list[Path]
    documents: bool
    """Whether each file is one text, rather than a file of rows."""


def kind_suffix(path: Path) -> str:
    """The suffix that tells a file's kind: `.jsonl` for `DATA.JSONL.gz`."""
    return Path(path.name.lower().removesuffix(".gz")).suffix


def visible_files(folder: Path) -> list[Path]:
    """All files in and below a folder that are not hidden, in the same order on every system."""
    files: list[Path] = []
    for parent, folders, names in os.walk(folder, onerror=_refuse):
        folders[:] = [name for name in folders if _visible(name)]
        files += [Path(parent, name) for name in names if _visible(name)]
    return sorted(files, key=lambda file: file.parts)


def list_folder(folder: Path) -> Listing:
    """List the text files in and below a folder, or its files of rows if it has more of those."""
    files = visible_files(folder)
    data = [file for file in files if file.is_file() and not _ABOUT.fullmatch(file.name)]
    texts = [file for file in data if kind_suffix(file) in TEXT_SUFFIXES]
    shards = [file for file in data if kind_suffix(file) in ROW_SUFFIXES]
    used = max(texts, shards, key=len)
    if not used:
        kinds = ", ".join(TEXT_SUFFIXES + ROW_SUFFIXES)
        raise InputError(f"the folder {folder} holds no file to read; looked for {kinds}")
    chosen = set(used)
    return Listing(used, [file for file in files if file not in chosen], used is texts)


def _visible(name: str) -> bool:
    return not name.startswith((".", "~$", "__MACOSX"))


def _refuse(error: OSError) -> None:
    raise InputError(f"cannot read {error.filename}: {error.strerror}")

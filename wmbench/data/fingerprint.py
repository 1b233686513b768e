"""Hashes of files' content, which stay cheap when the files are huge."""

import hashlib
from collections.abc import Iterable
from pathlib import Path

from wmbench.data.encoding import reading

# Prompts come from the start of the data, so the start is hashed whole and the rest is sampled.
_WHOLE_BYTES = 1 << 27
_SAMPLES = 256
_BLOCK_BYTES = 1 << 16


def content_fingerprint(files: Iterable[Path]) -> str:
    """Hash each file's size, the first 128 MiB of all files, and sampled blocks of the rest."""
    running = hashlib.sha256()
    budget = _WHOLE_BYTES
    for path in files:
        with reading(path), path.open("rb") as file:
            size = path.stat().st_size
            running.update(size.to_bytes(8, "little"))
            while budget > 0 and (block := file.read(_BLOCK_BYTES)):
                running.update(block)
                budget -= len(block)
            if unread := size - file.tell():
                # Backwards from the end, where Parquet and gzip describe all that they hold.
                step = max(unread // _SAMPLES, _SAMPLES * _BLOCK_BYTES // 4)
                for end in range(size, size - unread, -step):
                    file.seek(max(end - _BLOCK_BYTES, 0))
                    running.update(file.read(_BLOCK_BYTES))
    return running.hexdigest()[:32]


def path_fingerprint(name: str) -> str:
    """Hash a file, or all the files under a folder."""
    path = Path(name)
    return content_fingerprint(sorted(filter(Path.is_file, path.rglob("*"))) or [path])


def model_fingerprint(name: str) -> str | None:
    """Hash a model's folder, without its subfolders. Returns None for an id on the hub."""
    folder = Path(name)
    if not folder.is_dir():
        return None
    return content_fingerprint(sorted(filter(Path.is_file, folder.glob("[!.]*"))))

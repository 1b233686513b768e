"""The text in a file to extract from, which may be anything that a model wrote."""

import sys
from pathlib import Path
from typing import BinaryIO, NamedTuple

from wmbench.data.encoding import decode_text, reading
from wmbench.errors import InputError
from wmbench.limits import MAX_EXTRACTED_BYTES

STANDARD_INPUT = "-"


class Found(NamedTuple):
    text: str
    refusal: InputError | None = None
    """Why it looks like no text. That stands unless it proves to be marked."""


def name_of(file: str) -> str:
    return "standard input" if file == STANDARD_INPUT else str(Path(file))


def read_found(file: str, encoding: str | None = None) -> Found:
    if file == STANDARD_INPUT:
        return _decoded(sys.stdin.buffer, name_of(file), encoding)
    with reading(file), Path(file).open("rb") as stream:
        return _decoded(stream, name_of(file), encoding)


def _decoded(stream: BinaryIO, name: str, encoding: str | None) -> Found:
    data = stream.read(MAX_EXTRACTED_BYTES + 1)
    if len(data) > MAX_EXTRACTED_BYTES:
        raise InputError(f"{name} exceeds {MAX_EXTRACTED_BYTES >> 20} MiB; split the text")
    # `embed` writes UTF-8 and a line end, and a model may write a zero byte, or "%PDF-" first.
    written = None if encoding else _as_embed_writes(data)
    if written and "\0" in written and not written.endswith("\0\n"):
        return Found(written)
    try:
        return Found(decode_text(data, name, encoding))
    except InputError as refusal:
        if written is None:
            raise
        return Found(written, None if "\0" in written else refusal)


def _as_embed_writes(data: bytes) -> str | None:
    try:
        return data.decode() if data.endswith(b"\n") else None
    except UnicodeDecodeError:
        return None

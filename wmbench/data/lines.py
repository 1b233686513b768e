"""A file's text as a stream, so that its size does not matter."""

import gzip
import zlib
from collections.abc import Iterable, Iterator
from functools import partial
from pathlib import Path

from wmbench.data.encoding import CHUNK_BYTES, decode_chunks, reading
from wmbench.errors import InputError
from wmbench.limits import MAX_ROW_CHARACTERS


def text_chunks(path: Path, encoding: str | None) -> Iterator[str]:
    """The decoded text of a file, gzipped or not, a piece at a time."""
    with reading(path), path.open("rb") as file:
        stream = gzip.GzipFile(fileobj=file) if file.peek(2).startswith(b"\x1f\x8b") else file
        try:
            chunks = iter(partial(stream.read, CHUNK_BYTES), b"")
            yield from decode_chunks(chunks, str(path), encoding)
        except (EOFError, zlib.error, gzip.BadGzipFile) as error:
            raise InputError(f"{path} is a damaged gzip file ({error}); fetch it again") from None


def split_lines(chunks: Iterable[str], name: str) -> Iterator[str]:
    """Lines without their endings. Unlike `str.splitlines`, U+2028 and U+0085 end none."""
    number, length = 1, 0
    pieces: list[str] = []
    for chunk in chunks:
        *ended, rest = chunk.split("\n")
        if length + len(ended[0] if ended else rest) > MAX_ROW_CHARACTERS:
            raise row_too_long(name, number)
        for end in ended:
            # Files that were joined end to end keep their byte-order marks.
            yield "".join([*pieces, end]).lstrip("\ufeff")
            pieces, length = [], 0
        number += len(ended)
        pieces.append(rest)
        length += len(rest)
    if length:
        yield "".join(pieces).lstrip("\ufeff")


def first_lines(lines: Iterator[str], count: int = 200, characters: int = 1 << 20) -> list[str]:
    """Take enough of `lines` to tell a file's layout: `count` that are not blank, if they fit."""
    head: list[str] = []
    for line in lines:
        head.append(line)
        count -= bool(line.strip())
        characters -= len(line) + 1
        if count <= 0 or characters <= 0:
            break
    return head


def row_too_long(name: str, line: int) -> InputError:
    return InputError(
        f"{name}, line {line}: a row exceeds the limit of {MAX_ROW_CHARACTERS:,} characters; "
        "split it into shorter rows"
    )

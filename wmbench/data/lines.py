"""A file's text as a stream, so that its size does not matter."""

import gzip
import zlib
from collections.abc import Iterable, Iterator
from functools import partial
from io import BufferedReader
from pathlib import Path

from wmbench.data.encoding import CHUNK_BYTES, Named, decode_chunks, reading
from wmbench.errors import InputError
from wmbench.limits import MAX_ROW_CHARACTERS, MAX_SKIPPED_ROWS


def text_chunks(path: Path, encoding: Named) -> Iterator[str]:
    """The decoded text of a file, gzipped or not, a piece at a time."""
    with reading(path), path.open("rb") as file:
        name = str(path)
        yield from _limit_gaps(decode_chunks(byte_chunks(file, name), name, encoding), name)


def byte_chunks(file: BufferedReader, name: str) -> Iterator[bytes]:
    """The bytes of an open file, unpacked if it is gzipped, a piece at a time."""
    stream = gzip.GzipFile(fileobj=file) if file.peek(2).startswith(b"\x1f\x8b") else file
    try:
        yield from iter(partial(stream.read, CHUNK_BYTES), b"")
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise InputError(f"{name} is a damaged gzip file ({error}); fetch it again") from None


def _limit_gaps(chunks: Iterable[str], name: str) -> Iterator[str]:
    """Refuse a huge run of blank lines, except at the end, where spreadsheets often leave one."""
    line, gap = 1, ""
    for chunk in chunks:
        spaced = chunk.replace("\ufeff", " ")
        start, end = len(spaced) - len(spaced.lstrip()), len(spaced.rstrip())
        gap += chunk[:start]
        if len(gap) > MAX_ROW_CHARACTERS or (end and gap.count("\n") > MAX_SKIPPED_ROWS + 1):
            raise too_many_skipped(name, line) if "\n" in gap else row_too_long(name, line)
        if end:
            text, gap = gap + chunk[start:end], chunk[end:]
            line += text.count("\n")
            yield text
    yield gap[:CHUNK_BYTES]


def split_lines(chunks: Iterable[str], name: str) -> Iterator[str]:
    """Yield lines without their endings. Unlike in `str.splitlines`, only "\\n" ends a line."""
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
    """Take enough lines to tell a file's layout: `count` non-blank ones, or `characters` in all."""
    head: list[str] = []
    for line in lines:
        head.append(line)
        count -= bool(line.strip())
        characters -= len(line) + 1
        if count <= 0 or characters <= 0:
            break
    return head


def too_many_skipped(name: str, line: int) -> InputError:
    return InputError(
        f"{name}, line {line}: blank lines or repeated headers exceed the limit of "
        f"{MAX_SKIPPED_ROWS:,} skipped rows in a row; remove them"
    )


def row_too_long(name: str, number: int, unit: str = "line") -> InputError:
    return InputError(
        f"{name}, {unit} {number}: a row exceeds the limit of {MAX_ROW_CHARACTERS:,} characters; "
        "split it into shorter rows"
    )

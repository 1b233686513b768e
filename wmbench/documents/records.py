"""The documents in a file, a folder or standard input, one at a time."""

import hashlib
import os
import re
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from io import BufferedReader
from itertools import chain, islice
from pathlib import Path
from typing import Any, NamedTuple, cast

from wmbench.data import parquet
from wmbench.data.encoding import decode_chunks, decode_text, reading, refuse_other_formats
from wmbench.data.folders import kind_suffix, visible_files
from wmbench.data.json_rows import Rows
from wmbench.data.lines import byte_chunks
from wmbench.documents import mail
from wmbench.documents.bodies import WRITTEN_CHARACTERS, Body, decode_body, joined_bodies, mail_body
from wmbench.documents.pages import declared_encoding
from wmbench.documents.rows import parquet_records, text_rows
from wmbench.documents.strings import id_of, texts_in
from wmbench.errors import InputError
from wmbench.limits import MAX_EXTRACTED_BYTES

STANDARD_INPUT = "-"
KEY_FILE_KIND = "wmbench key"
_KEY_FILE = re.compile(rf'[^\w{{]{{0,20}}\{{.*"kind":\s*"{KEY_FILE_KIND}"'.encode(), re.DOTALL)
_SHORT_CHARACTERS = 1000
_START_CHUNKS = 8
"""More chunks than `text_rows` consumes before it decides that a file has no rows."""
_PLAIN_LINE = re.compile(rb"^[ -~\t]{4,}\r?$", re.MULTILINE)


class Origin(NamedTuple):
    """Where a document came from."""

    file: str
    row: int | None = None
    """The document's number among the file's records, from 1. None for a whole file."""
    record: str | int | None = None
    """The record's id, or else its number.

    For a whole file in a folder, its path in that folder.
    """
    sha256: str | None = None
    """The hash of a whole file's bytes, or of a record's text in UTF-8."""
    fields: tuple[str, ...] = ()
    """The fields whose strings make up the text, in order."""


class Record(NamedTuple):
    origin: Origin
    body: Body = Body("")
    error: str | None = None
    """Why the document could not be read, in whole or in part."""
    refusal: str | None = None
    """Why the document does not look like text. This is reported only if no mark is found in it."""
    spare: bool = False
    """Whether this is a short file of records, read again whole in case a model wrote all of it."""


def name_of(file: str) -> str:
    return "standard input" if file == STANDARD_INPUT else str(Path(file))


@dataclass(frozen=True)
class RecordReader:
    """The flags of `wmbench extract` that say how files are read."""

    field: str | None = None
    id_field: str | None = None
    encoding: str | None = None
    decode: bool = True

    def records(self, path: str) -> Iterator[Record]:
        """Stream the documents of a file or a folder. A faulty one comes with its `error`."""
        if path == STANDARD_INPUT or not os.path.isdir(path):  # noqa: PTH112 (as a long name is no error)
            yield from self._of_file(Origin(path))
            return
        try:
            files = visible_files(Path(path))
            if not files:
                raise InputError(f"the folder {path} holds no file")
        except InputError as error:
            yield Record(Origin(path), error=str(error))
            return
        for file in files:
            origin = Origin(str(file), record=file.relative_to(path).as_posix())
            if file.is_file():
                yield from self._of_file(origin)
            else:  # Reading a pipe might never end.
                yield Record(origin, error=f"{file} is not an ordinary file")

    def _of_file(self, origin: Origin) -> Iterator[Record]:
        name, count = name_of(origin.file), 0
        try:
            with reading(name), _opened(origin.file) as file:
                for record in self._of_stream(origin, file):
                    count += 1
                    yield record
            if not count:
                raise InputError(f"{name} holds no record")
        except InputError as error:
            rest = f"; nothing after its record {count} was read" if count else ""
            yield Record(origin, error=f"{error}{rest}")

    def _of_stream(self, origin: Origin, file: BufferedReader) -> Iterator[Record]:
        name, suffix = name_of(origin.file), kind_suffix(Path(origin.file))
        chunks = byte_chunks(file, name)
        head = next(chunks, b"")
        chunks = chain([head], chunks)
        if _KEY_FILE.match(head.replace(b"\0", b"")) and b"secret" in head.replace(b"\0", b""):
            raise InputError(
                f"{name} is a key file, not a text; to read under it too, pass it with --also-key"
            )
        if not self.decode:
            yield self._whole(origin, _all_of(chunks, name))
        elif suffix == ".parquet" or (head.startswith(parquet.MAGIC) and b"\0" in head):
            fields = [it for it in (self.field, self.id_field) if it]
            with _on_disk(origin.file, chunks) as path:
                yield from self._of_rows(
                    origin, parquet_records(path, fields, not self.field), "row"
                )
        elif mail.is_mailbox(head):
            for number, data in enumerate(mail.split_mailbox(chunks, name), 1):
                yield self._mail(origin._replace(row=number, record=number), data)
        elif mail.is_mail(head, suffix in mail.SUFFIXES):
            yield self._mail(origin, _all_of(chunks, name))
        else:
            yield from self._of_text(origin, head, chunks, suffix)

    def _of_text(
        self, origin: Origin, head: bytes, chunks: Iterator[bytes], suffix: str
    ) -> Iterator[Record]:
        name = name_of(origin.file)
        start = [*islice(chunks, _START_CHUNKS)]
        rows = None
        if _may_be_text(head, name, self.encoding):
            text = decode_chunks(chain(start, chunks), name, self.encoding, lenient=True)
            rows = text_rows(text, name, suffix, self.field)
        if rows is None:
            whole = self._whole(origin, _all_of(chain(start, chunks), name))
            if suffix == ".json" and whole.body.format != "json":
                invalid = f"{name} is not valid JSON, and shows no mark as plain text; correct it"
                whole = whole._replace(refusal=whole.refusal or invalid)
            yield whole
            return
        longest = 0
        for record in self._of_rows(origin, rows, "line"):
            longest = max(longest, len(record.body.text))
            yield record
        # A long string can show a mark by itself. Short strings show one only when they are read
        # together with the syntax between them.
        asked = self.field or self.id_field or suffix in (".jsonl", ".ndjson")
        if len(head) <= WRITTEN_CHARACTERS and 0 < longest < _SHORT_CHARACTERS and not asked:
            with suppress(InputError):  # Any fault in the bytes was reported with the records.
                body = Body(decode_text(head, name, self.encoding))
                yield Record(origin._replace(sha256=_hash(head)), body, spare=True)

    def _of_rows(self, origin: Origin, rows: Rows, unit: str) -> Iterator[Record]:
        has_ids = False
        for number, (line, row) in enumerate(rows, 1):
            # Write "row 3" if other records have ids, since a bare 3 would look like an id.
            place = origin._replace(row=number, record=f"row {number}" if has_ids else number)
            where = f"{name_of(origin.file)}, {unit} {line}"
            if isinstance(row, InputError):
                yield Record(place, error=str(row))
                continue
            try:
                if (given := id_of(row, self.id_field)) is not None:
                    has_ids, place = True, place._replace(record=given)
                yield _record(place, texts_in(row, self.field), where)
            except InputError as error:
                yield Record(place, error=f"{where}: {error}")

    def _mail(self, origin: Origin, data: bytes) -> Record:
        origin = origin._replace(sha256=_hash(data))
        where = name_of(origin.file) + (f", mail {origin.row}" if origin.row else "")
        try:
            body, message_id = mail_body(data, self.encoding)
        except InputError as error:
            return Record(origin, error=f"{where}: {error}")
        if origin.row and message_id:
            origin = origin._replace(record=message_id)
        return Record(origin, body, _unread(body, where))

    def _whole(self, origin: Origin, data: bytes) -> Record:
        name = name_of(origin.file)
        text, refusal = _text_of(data, name, self.encoding)
        body = decode_body(text) if self.decode and not refusal else Body(text)
        return Record(origin._replace(sha256=_hash(data)), body, _unread(body, name), refusal)


def _record(origin: Origin, texts: dict[str, str], where: str) -> Record:
    try:
        data = "\n\n".join(texts.values()).encode()
    except UnicodeEncodeError:
        raise InputError(
            "the text holds a zero byte, bytes that are not UTF-8 or half of a surrogate pair; "
            "repair it, or name the file's encoding with --encoding"
        ) from None
    body = joined_bodies(list(texts.values()))
    return Record(
        origin._replace(sha256=_hash(data), fields=tuple(texts)), body, _unread(body, where)
    )


def _unread(body: Body, where: str) -> str | None:
    return "\n".join(f"{where}: {reason}" for reason in body.unread) or None


def _may_be_text(head: bytes, name: str, encoding: str | None) -> bool:
    """Whether a file starts as text, apart from some lines that may be faulty records."""
    try:
        next(decode_chunks([head], name, encoding), "")
    except InputError:
        return not _is_other_format(head) and bool(_PLAIN_LINE.search(head))
    return True


def _is_other_format(head: bytes) -> bool:
    try:
        refuse_other_formats(head, "")
    except InputError:
        return True
    return False


def _text_of(data: bytes, name: str, encoding: str | None) -> tuple[str, str | None]:
    """Decode a whole file. Returns its text, and any reason why it does not look like text."""
    # `embed` writes UTF-8 and a line end, and a model may write a zero byte, or "%PDF-" first.
    written = None if encoding else _as_embed_writes(data)
    if written and _is_other_format(data) and _is_whole_document(written):
        written = None
    if written and "\0" in written and not written.endswith("\0\n"):
        return written, None
    if not encoding and written is None and (declared := declared_encoding(data)):
        for attempt in ("utf-8", declared):
            with suppress(InputError):
                return decode_text(data, name, attempt), None
    try:
        return decode_text(data, name, encoding), None
    except InputError as refusal:
        if written is None:
            raise
        return written, None if "\0" in written else str(refusal)


def _is_whole_document(text: str) -> bool:
    """Whether this is a real PDF or RTF file, and not a model's text that starts like one."""
    return len(text) > WRITTEN_CHARACTERS or text.rstrip("\0 \r\n").endswith(("%%EOF", "}"))


def _as_embed_writes(data: bytes) -> str | None:
    try:
        return data.decode() if data.endswith(b"\n") else None
    except UnicodeDecodeError:
        return None


def _all_of(chunks: Iterator[bytes], name: str) -> bytes:
    data = bytearray()
    for chunk in chunks:
        data += chunk
        if len(data) > MAX_EXTRACTED_BYTES:
            refuse_other_formats(bytes(data[:100]), name)
            raise InputError(f"{name} exceeds {MAX_EXTRACTED_BYTES >> 20} MiB; split the text")
    return bytes(data)


def _hash(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()


@contextmanager
def _opened(file: str) -> Iterator[BufferedReader]:
    if file != STANDARD_INPUT:
        with Path(file).open("rb") as opened:
            yield opened
        return
    buffered: BufferedReader = BufferedReader(cast(Any, sys.stdin.buffer))
    try:
        yield buffered
    finally:
        buffered.detach()


@contextmanager
def _on_disk(file: str, chunks: Iterator[bytes]) -> Iterator[Path]:
    """Parquet is read from its end, so what comes through a pipe is saved first."""
    if file != STANDARD_INPUT and Path(file).is_file() and not file.endswith(".gz"):
        yield Path(file)
        return
    with tempfile.TemporaryDirectory(prefix="wmbench-") as folder:
        with (path := Path(folder, "records.parquet")).open("wb") as saved:
            saved.writelines(chunks)
        yield path

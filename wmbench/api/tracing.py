"""`wmbench.trace` and `wmbench.trace_records`, which do what `wmbench extract` does."""

import os
import warnings
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

from wmbench.api.keyring import File, KeyRing, Reading, distinct_files, reading_parameters
from wmbench.api.tracer import Traced, scanner_for, traced
from wmbench.data.encoding import codec_name
from wmbench.documents.bodies import Body, as_one, decode_body
from wmbench.documents.records import STANDARD_INPUT, Origin, Record, RecordReader
from wmbench.errors import InputError
from wmbench.interfaces.scheme import Scheme
from wmbench.limits import MAX_EXTRACTED_BYTES
from wmbench.marking.examining import Settings
from wmbench.marking.verdict import DEFAULT_ALPHA, Verdict
from wmbench.plugins.registry import Registry, installed

Keys = File | Scheme | Sequence[File | Scheme]


def trace(
    key: Keys,
    text: str | os.PathLike[str],
    *,
    users: File | Iterable[int] | None = None,
    user_field: str | None = None,
    alpha: float = DEFAULT_ALPHA,
    clean: bool = True,
    search: bool = True,
    decode: bool = True,
    encoding: str | None = None,
    reader: Reading = None,
    tokenizer: Any = None,
    device: str = "auto",
    plugin: File | Sequence[File] = (),
    trust_remote_code: bool = False,
) -> Verdict:
    """Look for a watermark in one text, as `wmbench extract` does.

    The arguments from `reader` on say how to load a key file, and do not apply to a bound scheme.

    Args:
        key: The path of a key file, a scheme from `load_key` or `load_scheme`, or a list of these.
        text: The text as a string, or a file as a `pathlib.Path`.
        users: The ids that were issued, as a file or a list of numbers. No other id is named.
        user_field: The column of ids, if `users` is a table.
        alpha: The largest p-value that counts as a watermark.
        clean: Whether to also read the text with look-alike letters, wrapping and the like undone.
        search: Whether to look for marked passages inside the text, or only read it whole.
        decode: Whether to decode mail, HTML and JSON first.
        encoding: The file's text encoding. By default it is detected.
        reader: The scheme's reading parameters, as "reader=blind" or as a mapping.
        tokenizer: A model's name, a folder or a transformers tokenizer. By default it is the one
            that the key file names.
        device: Where a model runs, if the scheme needs one to read.
        plugin: Plugin files to load, if the key's scheme is not installed.
        trust_remote_code: Whether the model may run code of its own.

    Returns:
        A verdict. Its `message` is the strongest passage's, or None if nobody can be named. Its
        `p_value` is corrected for the search. Its `passages` are all the marked passages, each with
        a `message`, a `p_value` and a `span` of characters.

    Example:
        >>> verdict = wmbench.trace("my.key", pathlib.Path("leak.txt"))
        >>> if verdict.detected:
        ...     print(hex(verdict.message), verdict.p_value)
    """
    schemes = _schemes(key, tokenizer, reader, device, plugin, trust_remote_code)
    scanner = scanner_for(schemes, users, user_field, Settings(alpha, clean, search))
    if isinstance(text, os.PathLike):
        record = _file_as_one(_path_of(text), RecordReader(encoding=encoding, decode=decode))
    elif encoding is not None:
        raise InputError("encoding applies only to a file; leave it out, or pass a pathlib.Path")
    else:
        _check_text(text)
        body = decode_body(text) if decode else Body(text)
        record = Record(Origin("the text"), body, "\n".join(body.unread) or None)
    [result] = traced(scanner, [record])
    if result.verdict is None:
        raise InputError(result.error)
    if result.error:
        warnings.warn(result.error, stacklevel=2)
    return result.verdict


def trace_records(
    key: Keys,
    files: File | Iterable[File],
    *,
    field: str | None = None,
    id_field: str | None = None,
    users: File | Iterable[int] | None = None,
    user_field: str | None = None,
    alpha: float = DEFAULT_ALPHA,
    clean: bool = True,
    search: bool = True,
    decode: bool = True,
    encoding: str | None = None,
    reader: Reading = None,
    tokenizer: Any = None,
    device: str = "auto",
    plugin: File | Sequence[File] = (),
    trust_remote_code: bool = False,
) -> Iterator[Traced]:
    """Look for a watermark in each record of some files, such as each line of a log.

    Args:
        key: The path of a key file, a scheme from `load_key` or `load_scheme`, or a list of these.
        files: The path of a file or a folder, or a list of paths.
        field: The field that holds the text. By default all prose in a record is read.
        id_field: The field that holds a record's id.
        users, user_field, alpha, clean, search, decode, encoding: How to read, as in `trace`.
        reader, tokenizer, device, plugin, trust_remote_code: How to load a key, as in `trace`.

    Returns:
        An iterator of results, in the records' order. Each has a `verdict`, as `trace` returns it,
        and an `origin` with the `file`, `record` and `sha256`. A record that cannot be read has an
        `error`, and its `verdict` is None unless a part of it was read.

    Example:
        >>> for result in wmbench.trace_records("my.key", "export.jsonl", field="text"):
        ...     if result.verdict and result.verdict.detected:
        ...         print(result.origin.record, hex(result.verdict.message))
    """
    schemes = _schemes(key, tokenizer, reader, device, plugin, trust_remote_code)
    scanner = scanner_for(schemes, users, user_field, Settings(alpha, clean, search))
    source = RecordReader(field, id_field, encoding and codec_name(encoding), decode)
    paths = [files] if isinstance(files, str | os.PathLike) else files
    records = (record for path in paths for record in source.records(_path_of(path)))
    return (result for result in traced(scanner, records) if not result.hidden)


def _schemes(
    key: Keys,
    tokenizer: Any,
    reader: Reading,
    device: str,
    plugin: File | Sequence[File],
    trust: bool,
) -> list[Scheme]:
    given: Sequence[Any] = key if isinstance(key, list | tuple) else [key]
    if not given:
        raise InputError("the list of keys is empty; give a key file or a bound scheme")
    bound = list(dict.fromkeys(it for it in given if isinstance(it, Scheme)))
    if files := distinct_files([it for it in given if not isinstance(it, Scheme)]):
        plugins = [plugin] if isinstance(plugin, str | os.PathLike) else plugin
        ring = KeyRing(files, tokenizer, reading_parameters(reader), device, trust)
        return ring.schemes(Registry(map(Path, plugins)) if plugins else installed()) + bound
    if tokenizer is not None or reader or device != "auto" or plugin or trust:
        raise InputError(
            "tokenizer, reader, device, plugin and trust_remote_code say how to load a key file, "
            "but this scheme is already loaded; leave them out"
        )
    return bound


def _path_of(file: File) -> str:
    path = Path(file)
    return str(path.absolute() if str(path) == STANDARD_INPUT else path)


def _file_as_one(path: str, reader: RecordReader) -> Record:
    records: list[Record] = []
    size = 0
    for record in reader.records(path):
        if record.error and not record.body.text:
            raise InputError(record.error)
        if (size := size + len(record.body.text)) > MAX_EXTRACTED_BYTES:
            raise InputError(f"{path} is too large for one text; use wmbench.trace_records")
        records.append(record)
    own = [record for record in records if not record.spare]
    if len(own) > 1:
        warnings.warn(
            f"{path} holds {len(own):,} records, which are read as one text; "
            "wmbench.trace_records gives a result for each",
            stacklevel=3,
        )
    body = as_one([record.body for record in own])
    errors = "\n".join(record.error for record in own if record.error) or None
    whole = records[-1].body.text if records[-1].spare else body.source
    return own[0]._replace(body=body._replace(source=whole), error=errors)


def _check_text(text: object) -> None:
    if not isinstance(text, str):
        raise InputError(
            f"the text is a string or a pathlib.Path, not {type(text).__name__}; "
            "token ids go to scheme.extract"
        )
    if len(text) > MAX_EXTRACTED_BYTES:
        raise InputError(f"the text exceeds {MAX_EXTRACTED_BYTES:,} characters; split it")
    try:
        text.encode()
    except UnicodeEncodeError as error:
        raise InputError(
            f"character {error.start} of the text is half a surrogate pair; "
            "decode it again in the right encoding"
        ) from None
    # Unlike Path.is_file, this returns False for a name that is too long, and does not raise.
    if len(text) < 4096 and os.path.isfile(text):  # noqa: PTH113
        warnings.warn(
            f"the text {text!r} is read as it stands, though a file has that name; "
            "to read the file, pass it as a pathlib.Path",
            stacklevel=3,
        )

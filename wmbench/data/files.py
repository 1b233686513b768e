"""The passages in a user's file or folder, whatever its kind."""

import re
from collections.abc import Container, Iterator, Mapping
from functools import partial
from itertools import chain, islice
from pathlib import Path

from wmbench.data import parquet, tables
from wmbench.data.fields import MissingField, find_columns, is_conversation, passage_from_row
from wmbench.data.folders import JSON_SUFFIXES, TABLE_SUFFIXES, kind_suffix, list_folder
from wmbench.data.json_rows import JSON_START, Rows, json_rows
from wmbench.data.lines import first_lines, row_too_long, split_lines, text_chunks
from wmbench.data.plain import bare_role, plain_passages
from wmbench.errors import InputError
from wmbench.interfaces.dataset import Passage
from wmbench.limits import MAX_ROW_CHARACTERS

# A whole file that was copied from a chat or a README with its code fence.
_FENCED = re.compile(r"```\w*(\n(?:(?!```).)*\n)```", re.DOTALL)
# If this many leading rows lack a field to read, the file is taken to have none.
_ROWS_TO_FIND_FIELD = 100
_SAMPLED_TEXTS = 20


def read_passages(
    path: Path | str, field: str | None = None, encoding: str | None = None
) -> Iterator[Passage]:
    """Stream the passages in a file or folder, as `--dataset PATH` reads them.

    Args:
        path: A file of plain text, JSON, JSON Lines, CSV, TSV or Parquet, or a folder of such
            files.
        field: Which fields hold the prompt and the text. See `passage_from_row`.
        encoding: The file's text encoding, such as `cp1250`. By default, Unicode and Windows-1252
            are recognised.

    Returns:
        One `Passage` for each row, in order. An empty row gives an empty `Passage`.

    Raises:
        InputError: While iterating, if a file cannot be read or a row is malformed.
    """
    path = Path(path)
    if not path.is_dir():
        yield from _file_passages(path, field, encoding)
        return
    listing = list_folder(path)
    if listing.documents:
        documents = enumerate((_document(file, encoding) for file in listing.used), 1)
        yield from _row_passages(documents, str(path), "file", field)
    else:
        for file in listing.used:
            yield from _file_passages(file, field, encoding)


def _file_passages(path: Path, field: str | None, encoding: str | None) -> Iterator[Passage]:
    name, suffix = str(path), kind_suffix(path)
    if parquet.starts_as_parquet(path) or suffix == ".parquet":
        return _row_passages(
            parquet.parquet_rows(path, partial(_columns, field)), name, "row", field
        )
    rest = text_chunks(path, encoding)
    start = next(rest, "")
    start = fenced[1] if (fenced := _FENCED.fullmatch(start)) else start
    chunks = chain([start], rest)
    if suffix in JSON_SUFFIXES or JSON_START.match(start):
        return _row_passages(_unwrapped(json_rows(chunks, name), field), name, "line", field)
    lines = split_lines(chunks, name)
    head = first_lines(lines)
    if layout := _table_layout(head, name, field, named_table=suffix in TABLE_SUFFIXES):
        rows = tables.table_rows(chain(head, lines), layout, name)
        return _row_passages(rows, name, "line", field)
    return plain_passages(chain(head, lines), name, field)


def _columns(field: str | None, types: Mapping[str, str]) -> list[str]:
    if field and "." in field:
        return list(types)
    return list(dict.fromkeys(filter(None, find_columns(tuple(types), field))))


def _table_layout(
    head: list[str], name: str, field: str | None, named_table: bool
) -> tables.Layout | None:
    """Find a table's layout, or return None if the file is not a table.

    A file with a table's suffix must be a table. Any other file is a table only if its lines fit.
    """
    filled = [number for number, line in enumerate(head, 1) if line.strip()]
    if not filled:
        return None
    layout = tables.find_layout(head, name, field, named_table)
    if named_table:
        if layout := layout or tables.likeliest_layout(head):
            return layout
        raise InputError(
            f"{name}, line {filled[0]}: not a header; add a first line that names the columns, "
            "such as text or prompt"
        )
    if layout and len(layout.header) > 1:
        # In prose, a word such as "story" may stand between commas, but never between tabs.
        return layout if layout.delimiter == "\t" or tables.fits(head, layout) else None
    if layout:
        return layout if layout.start == filled[0] and tables.fits(head, layout) else None
    layout = tables.likeliest_layout(head)
    tabbed = (
        layout and layout.delimiter == "\t" and len(layout.header) > 1 and any(layout.header[:-1])
    )
    return layout if layout and tabbed and tables.fits(head, layout) else None


def _row_passages(rows: Rows, name: str, unit: str, field: str | None) -> Iterator[Passage]:
    head = []
    for first in islice(rows, _SAMPLED_TEXTS):
        head.append(first)
        # One object shows that the rows are not bare strings. Twenty might not fit in memory.
        if isinstance(first[1], Mapping | list):
            break
    strings = [row for _, row in head if isinstance(row, str)]
    bare = bool(strings) and not any(isinstance(row, Mapping) for _, row in head)
    role = bare_role(strings, name, field) if bare else None
    missing: list[InputError] = []
    found = False
    for number, row in chain(head, rows):
        if isinstance(row, Mapping):
            tables.check_width(row, f"{name}, {unit} {number}")
        try:
            passage = _passage({role: row} if role else row, role or field)
        except MissingField as error:
            # Once other rows have the field, a row without it is merely empty.
            if found:
                yield Passage()
                continue
            missing.append(InputError(f"{name}, {unit} {number}: {error}"))
            if len(missing) == _ROWS_TO_FIND_FIELD:
                break
        except InputError as error:
            raise InputError(f"{name}, {unit} {number}: {error}") from None
        else:
            yield from [Passage()] * len(missing)
            missing, found = [], True
            yield passage
    if missing:
        raise missing[0]


def _passage(row: object, field: str | None) -> Passage:
    if not isinstance(row, Mapping | None):
        raise InputError('a row must be an object, such as {"text": "..."}; correct or remove it')
    return passage_from_row(row or {}, field)


def _unwrapped(rows: Rows, field: str | None) -> Rows:
    """The rows inside a file that is one object around one list, as in {"data": [...]}."""
    head = list(islice(rows, 2))
    if len(head) == 1 and isinstance(whole := head[0][1], dict):
        lists = {key: value for key, value in whole.items() if isinstance(value, list) and value}
        if len(lists) == 1 and not _reads_as_row(whole, lists, field):
            return ((head[0][0], row) for row in next(iter(lists.values())))
    return chain(head, rows)


def _reads_as_row(row: Mapping[str, object], lists: Container[str], field: str | None) -> bool:
    try:
        columns = find_columns(tuple(row), field)
    except InputError:
        return False
    name = columns.prompt or columns.text
    return name not in lists or is_conversation(row[name or ""])


def _document(path: Path, encoding: str | None) -> str:
    pieces, length = [], 0
    for chunk in text_chunks(path, encoding):
        pieces.append(chunk)
        length += len(chunk)
        if length > MAX_ROW_CHARACTERS:
            raise row_too_long(str(path), 1)
    return "".join(pieces).strip()

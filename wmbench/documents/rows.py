"""Telling whether a file holds records, and finding them however they are laid out."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from itertools import chain, islice
from pathlib import Path
from typing import Any

from wmbench.data import parquet, tables
from wmbench.data.encoding import CHUNK_BYTES
from wmbench.data.fields import is_conversation, plain_name
from wmbench.data.folders import JSON_SUFFIXES, TABLE_SUFFIXES
from wmbench.data.json_rows import JSON_START, Rows, is_json, json_rows_or_errors, strictly
from wmbench.data.lines import first_lines, split_lines
from wmbench.documents.events import event_rows, is_event_stream, joined_pieces
from wmbench.documents.strings import ID_NAMES, TEXT_NAMES, has_field
from wmbench.errors import InputError

_SAMPLED_LINES = 20
_TITLE_CHARACTERS = 200
_NAME_WORDS = 6
_RESPONSE_FIELDS = {"choices", "candidates", "content", "output"}
_TEXT_NAME = re.compile(rf"\b(?:{'|'.join((*TEXT_NAMES, *ID_NAMES))})\b", re.IGNORECASE)
_FENCED = re.compile(r"\s*```\w*\n((?:(?!```).)*\n)```\s*", re.DOTALL)


def text_rows(chunks: Iterator[str], name: str, suffix: str, field: str | None) -> Rows | None:
    """The records of a text file, if it has any.

    Args:
        chunks: The file's text. Only its start is taken if the result is None.
        name: What errors call the file.
        suffix: Such as ".csv". A file that is named as a table or as JSON must be one.
        field: The name of a field that the records have, if the user gave one.

    Returns:
        Each record after the number of its line. A faulty one is an InputError.
    """
    start = "".join(islice(chunks, 3))
    is_whole = len(start) < CHUNK_BYTES // 4
    start = fenced[1] if is_whole and (fenced := _FENCED.fullmatch(start)) else start
    text = chain([start], chunks)
    if is_event_stream(start):
        return event_rows(split_lines(text, name), name)
    # A model's own JSON may be cut short, and is then read as text.
    must_be_json = suffix in JSON_SUFFIXES and not (suffix == ".json" and is_whole)
    if start.strip() and (must_be_json or _looks_like_json(start, is_whole)):
        return joined_pieces(unwrapped_rows(json_rows_or_errors(text, name), field))
    lines = split_lines(text if suffix in TABLE_SUFFIXES else [start], name)
    head = first_lines(lines)
    if not (layout := _layout(head, name, field, suffix in TABLE_SUFFIXES)):
        return None
    lines = chain(head, lines) if suffix in TABLE_SUFFIXES else split_lines(text, name)
    rows = tables.table_rows_or_errors(lines, _with_distinct_names(layout), name)
    return ((line, row) for line, row in rows if not isinstance(row, dict) or any(row.values()))


def parquet_records(path: Path, fields: list[str], every_text: bool) -> Rows:
    """A Parquet file's rows, with the named fields, any id and, if asked, all columns of text."""
    return parquet.parquet_rows(path, partial(_columns, fields, every_text))


def _columns(fields: list[str], every_text: bool, types: Mapping[str, str]) -> list[str]:
    wanted = {
        *ID_NAMES,
        *(plain_name(it) for field in fields for it in (field, field.split(".")[0])),
    }
    named = [name for name in types if plain_name(name) in wanted]
    # Also take all text columns if a named one is missing, so that the error can list them.
    if every_text or len(set(map(plain_name, named)) - set(ID_NAMES)) < len(fields):
        return [
            name for name in types if name in named or re.search("string|binary|json", types[name])
        ]
    return named


def _looks_like_json(start: str, is_whole: bool) -> bool:
    lines = list(islice(filter(str.strip, start.split("\n")), _SAMPLED_LINES))
    if 2 * sum(line.lstrip().startswith("{") and is_json(line) for line in lines) > len(lines):
        return True
    if not JSON_START.match(start):
        return False
    try:
        # A large file counts as JSON even if its start does not parse, since it may be cut off
        # there.
        list(strictly(json_rows_or_errors(iter([start]), "")))
    except InputError:
        return not is_whole
    return True


def unwrapped_rows(rows: Rows, field: str | None) -> Rows:
    """The records inside a file that is one object, as in {"data": [...]} or a data frame."""
    head = list(islice(rows, 1))
    try:
        head += islice(rows, 1)
    except InputError:
        yield from head
        raise
    if len(head) == 1 and isinstance(whole := head[0][1], dict):
        yield from ((head[0][0], row) for row in _inside(whole, field))
    else:
        yield from chain(head, rows)


def _inside(whole: dict[str, Any], field: str | None) -> list[object]:
    if not {"columns", "data"} <= whole.keys() and (rows := _from_columns(whole)):
        return rows
    if _RESPONSE_FIELDS & whole.keys() or (field and has_field(whole, field)):
        return [whole]
    values = list(whole.values())
    if len(values) > 1 and all(
        isinstance(it, dict) and it.keys() == values[0].keys() for it in values
    ):
        return [{"id": name, **row} for name, row in whole.items()]
    holders = [whole, *(value for value in values if isinstance(value, dict))]
    lists = [(holder, name) for holder in holders for name in holder if _are_records(holder[name])]
    if not lists:
        return [whole]
    holder, name = max(lists, key=lambda place: len(place[0][place[1]]))
    rows = holder.pop(name)
    if isinstance(names := whole.get("columns"), list):  # pandas calls this orientation "split".
        rows = [_named_cells(names, row) for row in rows]
    # If much else stands beside the records, it is read as one more record.
    return [*rows, whole] if not field and len(str(whole)) > 2 * _TITLE_CHARACTERS else rows


def _are_records(value: object) -> bool:
    if not isinstance(value, list) or not value or is_conversation(value):
        return False
    return any(isinstance(it, dict | list) or len(str(it)) > _TITLE_CHARACTERS for it in value)


def _named_cells(names: list[object], row: object) -> object:
    fits = isinstance(row, list) and len(row) == len(names)
    return dict(zip(map(str, names), row, strict=True)) if isinstance(row, list) and fits else row


def _from_columns(whole: dict[str, Any]) -> list[object] | None:
    """The rows of a table that is stored a column at a time, as pandas does by default."""
    columns = [dict(enumerate(it)) if isinstance(it, list) else it for it in whole.values()]
    if not columns or not all(
        isinstance(it, dict) and it.keys() == columns[0].keys() for it in columns
    ):
        return None
    numbered = all(str(place).isdigit() for place in columns[0])
    named = any(_TEXT_NAME.fullmatch(name) for name in whole)
    flat = not any(isinstance(cell, dict) for column in columns for cell in column.values())
    if not flat or not (named or (numbered and len(columns) > 1)):
        return None
    return [dict(zip(whole, (it[place] for it in columns), strict=True)) for place in columns[0]]


def _layout(head: list[str], name: str, field: str | None, named: bool) -> tables.Layout | None:
    """Find a table's layout, or return None if the file is not a table.

    A file with a table's suffix (`named`) must be a table. Any other is a table only if it fits.
    """
    filled = [line for line in head if line.strip()]
    if not filled:
        return None
    seen = (it for line in filled[:_SAMPLED_LINES] for it in _TEXT_NAME.findall(line[:2000]))
    for wanted in dict.fromkeys([*filter(None, [field]), *map(str.lower, seen)]):
        layout = tables.find_layout(head, name, wanted, named)
        if not (layout and _is_header(head, layout)):
            continue
        if named or (len(layout.header) > 1 and tables.fits(head[:_SAMPLED_LINES], layout)):
            return layout
    if not named:
        return None
    layout = tables.likeliest_layout(head)
    if layout and _is_header(head, layout) and len(filled) > 1:
        return layout
    raise InputError(
        f"{name}, line {head.index(filled[0]) + 1}: not a header; add a first line that names the "
        "columns, or pass --no-decode to read the file as one text"
    )


def _is_header(head: list[str], layout: tables.Layout) -> bool:
    """Whether the layout's header is really a header, with at most a short title above it."""
    above = sum(len(line.strip(",;\t ")) for line in head[: layout.start - 1])
    names = all(len(it.split()) <= _NAME_WORDS and not it.isdigit() for it in layout.header)
    return above <= _TITLE_CHARACTERS and (names or any(map(_TEXT_NAME.fullmatch, layout.header)))


def _with_distinct_names(layout: tables.Layout) -> tables.Layout:
    header = layout.header
    if len(set(header)) == len(header):
        return layout
    names = [f"{it} {n}" if header.index(it) < n - 1 else it for n, it in enumerate(header, 1)]
    return replace(layout, header=tuple(names))

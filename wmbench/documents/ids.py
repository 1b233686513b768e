"""The cells of a list of users' ids. No line that may be an id is dropped in silence."""

import re
from collections.abc import Iterator
from itertools import chain
from pathlib import Path

from wmbench.data import parquet, tables
from wmbench.data.encoding import reading
from wmbench.data.fields import field_advice
from wmbench.data.json_rows import JSON_START, Rows, json_rows
from wmbench.data.lines import first_lines, split_lines, text_chunks
from wmbench.documents.rows import parquet_records, unwrapped_rows
from wmbench.documents.strings import id_of, leaves_of
from wmbench.errors import InputError
from wmbench.limits import MAX_USERS_BYTES

_BLANKS = " \t\u00a0\u200b\ufeff\x1a"
_AROUND = f"\"',;{_BLANKS}"
_COMMENT = re.compile(r"(?:^|[\s,;])#.*")
# Lines that start with # but are no comment: a spreadsheet's error value in any language, the ####
# of a narrow column, or an id such as #17.
_NO_COMMENT = re.compile(r"#(?:[^\sa-z#]++|\w++[!?]|(?i:n/a|error)\b.*|#{2,}+)(?:[,;\t].*)?")
_NO_DATA = re.compile(r"```\w*|sep=.?")
_SEPARATOR = re.compile(r"[\"'\s]*+[,;\t|][\"',;\s]*+")
_SECOND_NUMBER = re.compile(r"[0-9] +[0-9]")
_HEADER = re.compile(r"(?i)(?:[^\W\d]|[ .:/()#-])+|(?:column|field|col|v|.*id)[ _]?[0-9]{1,2}")
_MAY_BE_AN_ID = re.compile(r"(?i)[a-f]+|nan?|n/a|null|none|#.*")

Cell = tuple[str, int, str]
"""A unit such as "line", its number, and the id as it is written."""


def written_ids(path: str, field: str | None) -> Iterator[Cell]:
    """Stream the ids of a file, as text.

    Args:
        path: A file with one id a line, or with `field` a table, JSON or Parquet.
        field: The name of the column of ids.
    """
    with reading(path):
        size = Path(path).stat().st_size
    if size > MAX_USERS_BYTES:
        raise InputError(f"{path} exceeds the limit of {MAX_USERS_BYTES:,} bytes; use fewer ids")
    # A pipe can be read only once.
    if Path(path).is_file() and parquet.starts_as_parquet(Path(path)):
        rows = parquet_records(Path(path), [field] if field else [], every_text=False)
        return _column(rows, path, field, "row")
    rest = text_chunks(Path(path), False)
    start = next(rest, "")
    chunks = chain([start], rest)
    if JSON_START.match(start) or start.lstrip().startswith("["):
        return _column(unwrapped_rows(json_rows(chunks, path), field), path, field, "line")
    lines = split_lines(chunks, path)
    if field is None:
        return _one_a_line(lines, path)
    head = first_lines(lines)
    if not (layout := tables.find_layout(head, path, field, named_table=True)):
        names = likeliest.header if (likeliest := tables.likeliest_layout(head)) else ()
        raise InputError(f"{path} has no column {field!r}; {field_advice(names, '--user-field')}")
    if len(layout.header) == 1:
        return _one_a_line(chain([""] * layout.start, head[layout.start :], lines), path, False)
    return _column(tables.table_rows(chain(head, lines), layout, path), path, field, "line")


def _column(rows: Rows, path: str, field: str | None, unit: str) -> Iterator[Cell]:
    for number, row in rows:
        if isinstance(row, dict) and field is None:
            advice = field_advice(tuple(row), "--user-field")
            raise InputError(
                f"{path}, {unit} {number}: the row has named fields, not a bare id; {advice}"
            )
        if all(value in (None, "") for _, value in leaves_of(row)):
            continue
        try:
            given = row if field is None else id_of(row, field, "--user-field")
        except InputError as error:
            raise InputError(f"{path}, {unit} {number}: {error}") from None
        yield unit, number, "" if given is None else str(given)


def _one_a_line(lines: Iterator[str], path: str, may_be_header: bool = True) -> Iterator[Cell]:
    for number, line in enumerate(lines, start=1):
        if not line.isdecimal():
            line = line.strip(_AROUND)
            if not _NO_COMMENT.fullmatch(line):
                line = _COMMENT.sub("", line).strip(_AROUND)
            if not line or _NO_DATA.fullmatch(line):
                continue
            if len(cells := _SEPARATOR.split(line[:2000])) > 1 or _SECOND_NUMBER.search(line):
                raise InputError(
                    f"{path}, line {number}: {line[:80]!r} is more than one number; keep only the "
                    "column of ids, or name it in a header and choose it with --user-field"
                )
            if may_be_header and _HEADER.fullmatch(cells[0]) and not _MAY_BE_AN_ID.fullmatch(line):
                may_be_header = False
                continue
        may_be_header = False
        yield "line", number, line

"""The rows of CSV and TSV, as spreadsheets export them."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sized
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any

from wmbench.data.fields import MissingField, find_columns
from wmbench.data.json_rows import Rows, strictly
from wmbench.data.lines import row_too_long, too_many_skipped
from wmbench.errors import InputError
from wmbench.limits import MAX_ROW_CHARACTERS, MAX_SKIPPED_ROWS

# A spreadsheet has at most 16,384.
MAX_COLUMNS = 20_000

_DELIMITERS = "\t;,|"
# Text never holds this character, so with it a table has one column and commas need no quotes.
_NO_DELIMITER = "\0"
_DECLARATION = re.compile(r'"?sep=(\\t|.)"?[\s;,]*', re.IGNORECASE)
# The last item of a list in a sentence starts with one of these, and no column's name does.
_LIST_ENDS = ("and ", "or ", "then ", "but ")
_TITLE_ROWS = 20
_NAME_CHARACTERS = 100


@dataclass(frozen=True)
class Layout:
    """How a table is written."""

    delimiter: str
    header: tuple[str, ...]
    start: int
    """The number of lines above the first row."""
    quoted: bool = True


def find_layout(head: list[str], name: str, field: str | None, named_table: bool) -> Layout | None:
    """Find a layout in which the first lines hold a header with a field to read, or return None."""
    candidates = list(_candidates(head))
    found = [it for it in candidates if not _is_prose(head, it) and _has_field(it, name, field)]
    if named_table and not found:
        found = [it for it in candidates if _has_field(it, name, field)]
    if not found:
        return None
    # A title or a row may spell a field's name too, but the header is wide and has rows to match.
    layout = max(found, key=lambda it: (_heads_a_row(head, it), len(it.header), -it.start))
    check_width(layout.header, f"{name}, line {layout.start}")
    if len(layout.header) == 1 and not _padded(head, layout):
        return _single_column(head, found)
    # Many programs write tab-separated text with no quoting: there, a quotation mark is text.
    literal = replace(layout, quoted=False)
    if layout.delimiter == "\t" and fits(head, literal):
        return layout if fits(head, layout, whole=True) else literal
    return layout


def _single_column(head: list[str], found: list[Layout]) -> Layout:
    """Choose the layout when the header has one name, which may be a title like "Prompts"."""
    first = min(found, key=lambda layout: layout.start)
    below = next((at for at, line in enumerate(head, 1) if at > first.start and line.strip()), 0)
    wider = likeliest_layout(head)
    # Names are a word or two; sentences that each hold a comma are still one column.
    named = wider and len(wider.header) > 1 and all(len(it.split()) <= 2 for it in wider.header)
    named = wider and named and not _is_prose(head, wider)
    if wider and named and wider.start == below and fits(head, wider):
        return wider
    lone = next((layout for layout in found if layout.start == below), first)
    return replace(lone, delimiter=_NO_DELIMITER)


def likeliest_layout(head: list[str]) -> Layout | None:
    """Find the best layout even without a field to read, so that errors can list its columns."""
    widths = {
        delimiter: Counter(len(cells) for _, cells in _records(head, delimiter) if any(cells))
        for delimiter in _DELIMITERS
    }
    return max(
        _candidates(head),
        key=lambda it: (len(it.header) > 1, widths[it.delimiter][len(it.header)], -it.start),
        default=None,
    )


def fits(head: list[str], layout: Layout, whole: bool = False) -> bool:
    """Whether rows follow the header in the first lines, and all are as wide as the header."""
    rows = 0
    try:
        for _ in table_rows(head, layout, ""):
            rows += 1
    except _OpenQuote:
        # The first lines may well end inside a cell.
        return rows > 0 and not whole
    except InputError:
        return False
    return rows > 0


def table_rows(lines: Iterable[str], layout: Layout, name: str) -> Rows:
    """Yield the line number at which each row starts, and the row's cells by column name."""
    return strictly(table_rows_or_errors(lines, layout, name))


def table_rows_or_errors(lines: Iterable[str], layout: Layout, name: str) -> Rows:
    """As `table_rows`, but a faulty row gives an InputError in its place."""
    check_width(layout.header, f"{name}, line {layout.start}")
    width, line = len(layout.header), layout.start + 1
    size = skipped = 0

    def measured() -> Iterator[str]:
        # Quoted cells let one row run over any number of lines.
        nonlocal size
        for text in islice(lines, layout.start, None):
            size += len(text) + 1
            if size > MAX_ROW_CHARACTERS + 1:
                raise row_too_long(name, line)
            yield text

    reader = _reader(measured(), layout.delimiter, layout.quoted, True)
    for record in _records_or_errors(reader):
        last = layout.start + reader.line_num
        where = f"{name}, line {line}"
        if isinstance(record, csv.Error):
            yield line, _invalid_row(where, record, last if last > line else None)
        else:
            check_width(record, where)
            cells = [cell.strip(" \t\xa0") for cell in record]
            blank_line = len(cells) <= 1 and not any(cells) and record != [""]
            if any(cells) and (len(cells) < width or any(cells[width:])):
                yield line, _misfit(where, layout, len(cells))
            # Exports that were joined end to end repeat their header.
            elif not blank_line and tuple(cells[:width]) != layout.header:
                yield line, dict(zip(layout.header, cells + [""] * width, strict=False))
                skipped = 0
            elif (skipped := skipped + 1) > MAX_SKIPPED_ROWS:
                raise too_many_skipped(name, line)
        size, line = 0, last + 1


def _records_or_errors(reader: Any) -> Iterator[list[str] | csv.Error]:
    """After an error, the reader starts afresh on the next line."""
    while True:
        try:
            yield from reader
            return
        except csv.Error as error:
            yield error


def _misfit(where: str, layout: Layout, cells: int) -> InputError:
    return InputError(
        f"{where}: the header has {len(layout.header)} cells and this row {cells}; "
        f"complete the row, and quote text that holds {layout.delimiter!r} or a line break"
    )


def _invalid_row(where: str, error: csv.Error, last_line: int | None) -> InputError:
    reach = f" (the row runs on to line {last_line})" if last_line else ""
    if "end of data" in str(error):
        return _OpenQuote(f"{where}: a quotation mark is never closed; close it{reach}")
    return InputError(
        f"{where}: not a valid row ({error}); quote the whole cell, and double "
        f"each quotation mark inside it{reach}"
    )


def check_width(cells: Sized, where: str) -> None:
    if len(cells) > MAX_COLUMNS:
        raise InputError(
            f"{where}: a row exceeds the limit of {MAX_COLUMNS:,} columns; keep only those of text"
        )


class _OpenQuote(InputError):
    """The text ends inside a quoted cell."""


def _reader(lines: Iterable[str], delimiter: str, quoted: bool, strict: bool) -> Any:
    csv.field_size_limit(max(csv.field_size_limit(), MAX_ROW_CHARACTERS))
    return csv.reader(
        (f"{line}\n" for line in lines),
        delimiter=delimiter,
        quoting=csv.QUOTE_MINIMAL if quoted else csv.QUOTE_NONE,
        skipinitialspace=True,
        strict=strict,
    )


def _records(head: list[str], delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """A lenient reading of the first lines: where each record ends, and its cells."""
    reader = _reader((line[: MAX_ROW_CHARACTERS // 2] for line in head), delimiter, True, False)
    for record in reader:
        yield reader.line_num, [cell.strip() for cell in record[: MAX_COLUMNS + 1]]


def _candidates(head: list[str]) -> Iterator[Layout]:
    """Every early record that could be a header, under every delimiter."""
    first = next((line for line in head if line.strip()), "")
    declared = _DECLARATION.fullmatch(first)
    skipped = head.index(first) + 1 if declared else 0
    for delimiter in declared[1].replace("\\t", "\t") if declared else _DELIMITERS:
        records = ((end, cells) for end, cells in _records(head[skipped:], delimiter) if any(cells))
        for end, cells in islice(records, _TITLE_ROWS):
            while not cells[-1]:
                cells.pop()
            if max(map(len, cells)) <= _NAME_CHARACTERS and not cells[-1].startswith(_LIST_ENDS):
                yield Layout(delimiter, tuple(cells), skipped + end)


def _is_prose(head: list[str], layout: Layout) -> bool:
    """Whether a header is punctuated as a sentence is, with no number or quoted cell below it."""
    mark, line = layout.delimiter, head[layout.start - 1].strip()
    if mark not in ",;" or not 0 < line.count(mark) == line.count(f"{mark} "):
        return False
    below = next(filter(str.strip, head[layout.start :]), "")
    cell = re.compile(rf'(?:^|{mark}) *(?:[-\d.]+|"[^"]*") *(?:{mark}|$)')
    return any(" " in it for it in layout.header) and not cell.search(below)


def _has_field(layout: Layout, name: str, field: str | None) -> bool:
    try:
        find_columns(layout.header, field)
    except MissingField:
        return False
    except InputError as error:
        raise InputError(f"{name}, line {layout.start}: {error}") from None
    # Further down, a row with a number in it is data that happens to spell a field's name.
    return layout.start == 1 or not any(cell.isdigit() for cell in layout.header)


def _heads_a_row(head: list[str], layout: Layout) -> bool:
    below = (cells for _, cells in _records(head[layout.start :], layout.delimiter) if any(cells))
    return any(len(cells) >= len(layout.header) for cells in islice(below, 1))


def _padded(head: list[str], layout: Layout) -> bool:
    """Whether empty cells follow the header's only name, in which case every row has them too."""
    return head[layout.start - 1].rstrip(" ").endswith(layout.delimiter)

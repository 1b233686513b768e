"""The rows of a Parquet file, streamed."""

from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

from wmbench.data.encoding import reading
from wmbench.data.lines import row_too_long
from wmbench.errors import InputError, first_line, is_out_of_memory
from wmbench.limits import MAX_ROW_CHARACTERS

MAGIC = b"PAR1"
_BATCH_ROWS = 64
# A character takes at most four bytes, so a row of more is too long whatever it holds.
_ROW_BYTES = 4 * MAX_ROW_CHARACTERS
Choose = Callable[[Mapping[str, str]], list[str]]
"""A function that gets each column's type by name, and returns the columns to read."""


def starts_as_parquet(path: Path) -> bool:
    with reading(path), path.open("rb") as file:
        return file.read(len(MAGIC)) == MAGIC


def parquet_rows(path: Path, choose: Choose) -> Iterator[tuple[int, object]]:
    """Yield each row's number and the row, with only the columns that `choose` picks."""
    import pyarrow
    import pyarrow.parquet

    try:
        # With a buffer, Arrow reads page by page; without one, a whole row group at once.
        with pyarrow.parquet.ParquetFile(path, buffer_size=1 << 20, pre_buffer=False) as file:
            yield from _rows(file, _wanted(path, file.schema_arrow, choose), str(path))
    except (pyarrow.ArrowException, OSError, UnicodeDecodeError, MemoryError) as error:
        if is_out_of_memory(error):
            raise InputError(
                f"{path} has a page too large for memory, perhaps with a row beyond the limit of "
                f"{MAX_ROW_CHARACTERS:,} characters; export it with shorter rows, or as JSON Lines"
            ) from None
        raise InputError(
            f"{path} is not a whole Parquet file; fetch or export it again\n({first_line(error)})"
        ) from None


def _rows(file: Any, columns: list[str], name: str) -> Iterator[tuple[int, object]]:
    number = 0
    starts = tuple(f"{column}." for column in columns)
    for index in range(file.num_row_groups):
        group = file.metadata.row_group(index)
        chunks = map(group.column, range(group.num_columns))
        # Count the values too, since a long list of equal values is stored in a few bytes.
        size = sum(
            chunk.total_uncompressed_size + 8 * chunk.num_values
            for chunk in chunks
            if f"{chunk.path_in_schema}.".startswith(starts)
        )
        if size > _ROW_BYTES * group.num_rows > 0:
            raise row_too_long(name, number + 1, "from row")
        # Each row may repeat the dictionary's largest entry.
        rows = max(1, min(_BATCH_ROWS, _ROW_BYTES // (size + 1)))
        for batch in file.iter_batches(rows, [index], columns, use_threads=False):
            if batch.nbytes > _ROW_BYTES * len(batch):
                raise row_too_long(name, number + 1, "row")
            for row in batch.to_pylist():
                number += 1
                if sum(len(it) for it in row.values() if isinstance(it, str)) > MAX_ROW_CHARACTERS:
                    raise row_too_long(name, number, "row")
                yield number, row


def _wanted(path: Path, schema: Any, choose: Choose) -> list[str]:
    try:
        if len(set(schema.names)) < len(schema.names):
            raise InputError("two columns have the same name; rename one of them")
        return choose({column.name: str(column.type) for column in schema})
    except InputError as error:
        raise InputError(f"{path}: {error}") from None

"""The rows of a Parquet file, streamed."""

from collections.abc import Iterator
from pathlib import Path

from wmbench.data.fields import find_columns
from wmbench.errors import InputError, first_line

MAGIC = b"PAR1"
_BATCH_ROWS = 64


def parquet_rows(path: Path, field: str | None) -> Iterator[tuple[int, object]]:
    """Each row after its number, with only the columns that will be read."""
    import pyarrow
    import pyarrow.parquet

    try:
        # With a buffer, Arrow reads page by page; without one, a whole row group at once.
        with pyarrow.parquet.ParquetFile(path, buffer_size=1 << 20, pre_buffer=False) as file:
            columns = _wanted(tuple(file.schema_arrow.names), field)
            batches = file.iter_batches(_BATCH_ROWS, columns=columns, use_threads=False)
            yield from enumerate((row for batch in batches for row in batch.to_pylist()), 1)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except (pyarrow.ArrowException, OSError, UnicodeDecodeError) as error:
        raise InputError(
            f"{path} is not a whole Parquet file; fetch or export it again\n({first_line(error)})"
        ) from None


def _wanted(names: tuple[str, ...], field: str | None) -> list[str] | None:
    if field and "." in field:
        return None
    return list(dict.fromkeys(name for name in find_columns(names, field) if name is not None))

"""What the Python interface returns, and `wmbench.load_results`."""

import json
import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, cast, get_args

from wmbench.errors import InputError, unknown_name
from wmbench.report.kinds.rows import Rows
from wmbench.report.kinds.table import Table
from wmbench.report.tables.grid import html_grid
from wmbench.results.comparison import Comparison
from wmbench.results.flags import TableFormat
from wmbench.run.samples import read_samples
from wmbench.run.storage.folder import read_comparisons

Kind = Callable[[Sequence[Comparison]], Table]


class Results:
    """The results of `compare` and the other calls. Printing them shows the table.

    For `frontier`, `leaderboard` and `capacity`, `rows` gives the rows of that command's table, and
    `samples` gives the texts of every strength or message length that was tried.

    Get an instance from one of those calls or from `load_results`, rather than making one.

    Args:
        found: Each run folder's stored comparison.
        format: The default format of `table`.
        kind: Makes the table from the comparisons.
    """

    def __init__(
        self,
        found: Mapping[Path, Comparison],
        format: TableFormat = "table",
        kind: Kind = Rows,
    ) -> None:
        self._found, self._format, self._kind = found, format, kind
        self._table = kind([*found.values()])

    @property
    def folders(self) -> list[Path]:
        """The run folders that hold these results, one for each setting."""
        return list(self._found)

    @property
    def failed(self) -> list[str]:
        """A line for each row in which a plugin raised an error, with its traceback's file."""
        cells = (cell for comparison in self._found.values() for cell in comparison.failed)
        return [f"{cell.error} (traceback in {cell.traceback})" for cell in cells]

    def rows(self) -> list[dict[str, Any]]:
        """Get the table's unrounded figures.

        Returns:
            A dict for each row, as under "rows" in the output of `--format json`.
        """
        return list(json.loads(self.table("json"))["rows"])

    def samples(self) -> list[dict[str, Any]]:
        """Get the results for single texts, in a form that `pandas.DataFrame` takes.

        Returns:
            A flat dict for each text of each row, with the attacked text and each metric's score.
        """
        return [sample for place in self._found.items() for sample in read_samples(*place)]

    def table(self, format: str | None = None) -> str:
        """Format the table, as the command prints it.

        Args:
            format: "table", "markdown", "latex", "csv" or "json". By default it is the `format` of
                the call that made these results.

        Returns:
            The table as text.
        """
        return self._table.render(self._format if format is None else table_format(format))

    def __repr__(self) -> str:
        return self.table()

    def _repr_html_(self) -> str:
        return "\n".join(html_grid(self._table.grid(run)) for run in self._table.runs)


def table_of_folders(results: Results) -> Table:
    """The same kind of table for everything in the results' folders, including earlier runs.

    If an earlier run was stopped in the middle of a sweep, only the given results are shown.
    """
    stored = [*read_folders(*results.folders).values()]
    if stored == results._table.comparisons or any(it.unfinished_sweeps() for it in stored):
        return results._table
    return results._kind(stored)


def load_results(*folders: str | os.PathLike[str]) -> Results:
    """Load the results of finished runs. No model is loaded.

    Args:
        folders: Run folders, or parents of several.

    Returns:
        All rows that the folders hold, as `compare` returns them.

    Example:
        >>> results = wmbench.load_results("runs/first")
        >>> pandas.DataFrame(results.samples())
    """
    return Results(read_folders(*folders))


def read_folders(*folders: str | os.PathLike[str]) -> dict[Path, Comparison]:
    """Each run folder's comparison, only once even if both it and its parent are given."""
    if not folders or not all(isinstance(folder, str | os.PathLike) for folder in folders):
        raise InputError("name each run folder by its path, as in load_results('runs/a', 'runs/b')")
    found: dict[Path, Comparison] = {}
    for folder in folders:
        for place, comparison in read_comparisons(Path(folder)).items():
            if comparison not in found.values():
                found[place.absolute()] = comparison
    return found


def table_format(name: str) -> TableFormat:
    if name not in get_args(TableFormat):
        raise unknown_name("format", str(name), get_args(TableFormat))
    return cast(TableFormat, name)

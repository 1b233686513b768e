"""The base class of all kinds of table, which writes any of them in the five formats."""

import json
import re
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, ClassVar

from wmbench.report.output import to_output
from wmbench.report.tables.grid import Grid, write_grid
from wmbench.report.tables.names import short_model
from wmbench.report.tables.spreadsheet import Record, setting_fields
from wmbench.results.comparison import Comparison
from wmbench.results.flags import TableFormat

if TYPE_CHECKING:
    from wmbench.report.plots.choice import Plot


class Table(ABC):
    """One kind of table, for the comparisons of one or more run folders.

    A kind defines `grid` and `records`. Their argument `run` is an index into `comparisons`.
    """

    name: ClassVar[str]
    """A word that goes into the table's LaTeX label."""
    is_published: ClassVar[bool] = False
    """Whether its HTML page is for publishing.

    Such a page is sortable and has no prompts or texts.
    """

    def __init__(self, comparisons: Sequence[Comparison]) -> None:
        self.comparisons = list(comparisons)
        self.runs = range(len(comparisons))

    @abstractmethod
    def grid(self, run: int) -> Grid:
        """The table for people, with its caption and notes."""

    @abstractmethod
    def records(self, run: int) -> Iterable[Record]:
        """The lines of the CSV, unrounded. The renderer adds the setting to each."""

    def json_rows(self, run: int) -> Iterable[dict[str, Any]]:
        """The `rows` of the JSON, which may be nested. By default, the records."""
        return self.records(run)

    def own_settings(self, run: int) -> dict[str, Any]:
        """Get the items that this kind of table adds to the JSON's `settings`."""
        return {}

    def page_grids(self, run: int) -> list[Grid]:
        """The tables of a run's section of the page."""
        return [self.grid(run)]

    def plots(self) -> "list[list[Plot]]":
        """The plots of each run. A published page shows the first list above all sections."""
        return [[] for _ in self.runs]

    def render(self, format: TableFormat) -> str:
        """A table for each run, or one CSV or JSON document for all, without a final newline."""
        if format == "json":
            return json.dumps(self.json_output(), indent=2)
        if format == "csv":
            return write_grid(self._spreadsheet(), format)
        return "\n\n".join(write_grid(self._labelled(run), format) for run in self.runs)

    def json_output(self) -> dict[str, Any]:
        """Build the JSON of `compare` with this table's `rows`. The usual rows go under `tried`."""
        own = [self.own_settings(run) for run in self.runs]
        output = to_output(self.comparisons, own).model_dump(mode="json")
        rows = [row | self.origin(run) for run in self.runs for row in self.json_rows(run)]
        return output | {"rows": rows, "tried": output["rows"]}

    def origin(self, run: int) -> dict[str, Any]:
        """Get the fields by which each record of the JSON names its run."""
        return {"run": run, "replayed": bool(self.comparisons[run].setting.replay)}

    def csv_headers(self, records: Sequence[Record]) -> list[str]:
        """The CSV's columns before those of the setting."""
        names = dict.fromkeys(name for record in records for name in record)
        return list(names) or ["scheme", "bits", "tokens", "attack", "cost"]

    def _labelled(self, run: int) -> Grid:
        model = short_model(self.comparisons[run].setting.model)
        words = re.findall("[a-z0-9]+", f"{self.name} {model}".lower())
        numbered = [*words, str(run + 1)] if len(self.runs) > 1 else words
        return replace(self.grid(run), label="tab:" + "-".join(numbered))

    def _spreadsheet(self) -> Grid:
        settings = setting_fields(self.comparisons)
        records = [(record, settings[run]) for run in self.runs for record in self.records(run)]
        headers = list(dict.fromkeys([*self.csv_headers([it for it, _ in records]), *settings[0]]))
        lines = (setting | record for record, setting in records)
        return Grid(headers, [[line.get(name) for name in headers] for line in lines])

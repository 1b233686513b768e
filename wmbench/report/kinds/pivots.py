"""The table of `wmbench report --pivot`: lengths or attacks across the columns."""

from collections.abc import Iterator, Sequence
from itertools import accumulate, product
from typing import TYPE_CHECKING, Literal, get_args

from wmbench.report.kinds.rows import MARK, key_columns, key_entry, legend
from wmbench.report.kinds.table import Table
from wmbench.report.significance import behind_best, rival_groups
from wmbench.report.tables.captions import notes, setting_line
from wmbench.report.tables.grid import Entry, Grid
from wmbench.report.tables.names import shown, shown_metric
from wmbench.report.tables.quantities import write_cell
from wmbench.report.tables.spreadsheet import Record, end_columns
from wmbench.results.comparison import Comparison, Measurement

if TYPE_CHECKING:
    from wmbench.report.plots.choice import Plot

Axis = Literal["bits", "attack", "tokens"]
Line = dict[int | str, int]
"""For each value of the axis, the index of a row."""


class Pivots(Table):
    """A line for each scheme, and under each metric a column for each value of `axis`."""

    name = "pivot"

    def __init__(self, comparisons: Sequence[Comparison], axis: Axis) -> None:
        super().__init__(comparisons)
        self._axis = axis

    def grid(self, run: int) -> Grid:
        # A published figure has no place in this layout.
        comparison, axis = self.comparisons[run].model_copy(update={"paper": None}), self._axis
        keys = [key for key in key_columns(comparison) if key not in (axis, "samples")]
        groups, marked = self._groups(comparison), behind_best(comparison)
        lines = [line for group in groups for line in group]
        firsts = [comparison.rows[next(iter(line.values()))] for line in lines]
        body = [[key_entry(comparison, row, key) for key in keys] for row in firsts]
        references = self._references(comparison)
        for source, tokens in references:
            body.append([f"{source} text", *(tokens if it == "tokens" else "" for it in keys[1:])])

        headers, spans = list(keys), [""] * len(keys)
        values = self._values(comparison)
        for metric, column in comparison.columns.items():
            apart = column.model_copy(update={"better": "neither"})
            entries: dict[int | str | None, list[Entry]] = {}
            for value in values:
                cells = [_cell(comparison, line.get(value), metric) for line in lines]
                entries[value] = [
                    write_cell(cell, column, MARK * ((line.get(value), metric) in marked))
                    for cell, line in zip(cells, lines, strict=True)
                ]
                entries[value] += [
                    write_cell(by_value.get(value, {}).get(metric), apart)
                    for by_value in references.values()
                ]
            first, *others = entries.values() or [[]]
            if others and all(other == first for other in others):
                entries = {None: first}
            for heading, own in entries.items():
                title = shown_metric(comparison, metric)
                spans.append("" if heading is None else title)
                headers.append(title if heading is None else self._heading(comparison, heading))
                for line_entries, entry in zip(body, own, strict=True):
                    line_entries.append(entry)

        rivals = any(len(group) > 1 for group in rival_groups(comparison))
        below = [*legend(comparison, rivals, bool(marked)), *notes(comparison)]
        breaks, cuts = set(accumulate(map(len, groups))), range(len(keys), len(headers))
        return Grid(headers, body, setting_line(comparison), below, breaks, cuts, spans)

    def records(self, run: int) -> Iterator[Record]:
        comparison = self.comparisons[run]
        keys, values = (
            {"scheme", "bits", "attack", "tokens"} - {self._axis},
            self._values(comparison),
        )
        for line in (line for group in self._groups(comparison) for line in group):
            record = comparison.rows[next(iter(line.values()))].model_dump(include=keys)
            for metric, value in product(comparison.columns, values):
                cell = _cell(comparison, line.get(value), metric)
                record |= end_columns(f"{metric}[{self._axis}={value}]", cell)
            yield record

    def plots(self) -> "list[list[Plot]]":
        from wmbench.report.plots.choice import draw_plots

        return draw_plots(self.comparisons)

    def _values(self, comparison: Comparison) -> list[int | str]:
        return list(dict.fromkeys(getattr(row, self._axis) for row in comparison.rows))

    def _groups(self, comparison: Comparison) -> list[list[Line]]:
        """Get the table's lines, grouped by the lengths and attack that they share."""
        others = [name for name in get_args(Axis) if name != self._axis]
        groups: dict[tuple[int | str, ...], dict[str, Line]] = {}
        for index, row in enumerate(comparison.rows):
            group = groups.setdefault(tuple(getattr(row, name) for name in others), {})
            group.setdefault(row.scheme, {})[getattr(row, self._axis)] = index
        return [[*group.values()] for group in groups.values()]

    def _references(
        self, comparison: Comparison
    ) -> dict[tuple[str, int], dict[int | str, dict[str, Measurement | None]]]:
        """The figures of text without a watermark: by source and length, and by column."""
        found: dict[tuple[str, int], dict[int | str, dict[str, Measurement | None]]] = {}
        for line in comparison.references:
            if not any(line.metrics.get(metric) for metric in comparison.columns):
                continue
            if self._axis == "tokens":
                found.setdefault((line.source, 0), {})[line.tokens] = line.metrics
            else:
                found[line.source, line.tokens] = dict.fromkeys(
                    self._values(comparison), line.metrics
                )
        return found

    def _heading(self, comparison: Comparison, value: int | str) -> str:
        if self._axis != "attack":
            return f"{value} {self._axis}"
        name = shown(comparison, str(value))
        return "no attack" if name == "none" else name


def _cell(comparison: Comparison, index: int | None, metric: str) -> Measurement | None:
    return None if index is None else comparison.rows[index].metrics.get(metric)

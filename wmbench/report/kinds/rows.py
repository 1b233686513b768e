"""The table of `wmbench compare`: every row as it was measured."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import accumulate
from typing import Any

from wmbench.report.kinds.table import Table
from wmbench.report.output import to_output
from wmbench.report.significance import LEVEL, behind_best, rival_groups
from wmbench.report.tables.captions import (
    notes,
    paper_figure,
    setting_line,
    shared_texts,
    write_paper_figure,
)
from wmbench.report.tables.grid import Entry, Grid
from wmbench.report.tables.names import shown, shown_metric
from wmbench.report.tables.quantities import Quantity, write_cell
from wmbench.report.tables.spreadsheet import Record
from wmbench.results.comparison import CellName, Comparison, Measurement, Row

MARK = "†"
_NAMES = ["scheme", "bits", "attack", "tokens", "samples"]
_SUFFIXES = ["", "_low", "_high", "_behind_best", "_paper", "_paper_remark"]
_CONTEXT = ["status", "reason", "unattacked", "model", "dataset", "decoding", "seed", "delta"]


class Rows(Table):
    """A line for each scheme, length and attack, and a column for each metric."""

    name = "compare"

    def grid(self, run: int) -> Grid:
        return lay_out(self.comparisons[run])

    def records(self, run: int) -> Iterator[Record]:
        """Yield measured, reference, skipped and failed rows.

        Their `status` says which is which.
        """
        return _records(self.comparisons[run])

    def csv_headers(self, records: Sequence[Record]) -> list[str]:
        metrics = dict.fromkeys(metric for one in self.comparisons for metric in one.columns)
        filled = {metric + end for metric in metrics for end in _SUFFIXES[:4]}.union(*records)
        figures = (metric + suffix for metric in metrics for suffix in _SUFFIXES)
        return [*_NAMES, *(name for name in figures if name in filled), *_CONTEXT]

    def json_output(self) -> dict[str, Any]:
        return to_output(self.comparisons).model_dump(mode="json")


def lay_out(comparison: Comparison) -> Grid:
    """Lay out a comparison, with rival rows grouped together and unwatermarked text last."""
    groups, marked = rival_groups(comparison), behind_best(comparison)
    rivals = any(len(group) > 1 for group in groups)
    order = [index for group in groups for index in group]
    rows = [comparison.rows[index] for index in order]
    references = [
        reference
        for reference in comparison.references
        if any(reference.metrics.get(metric) for metric in comparison.columns)
    ]
    keys = key_columns(comparison)
    headers = list(keys)
    lines: list[list[Entry]] = [[key_entry(comparison, row, key) for key in keys] for row in rows]
    lines += [
        [f"{reference.source} text", *(getattr(reference, key, "") for key in keys[1:])]
        for reference in references
    ]

    def add(header: str, entries: list[Entry]) -> None:
        headers.append(header)
        for line, entry in zip(lines, entries, strict=True):
            line.append(entry)

    cuts = []
    for metric, column in comparison.columns.items():
        cuts.append(len(headers))
        own = [
            (row.metrics.get(metric), MARK * ((at, metric) in marked))
            for at, row in zip(order, rows, strict=True)
        ]
        apart = column.model_copy(update={"better": "neither"})
        entries: list[Entry] = [
            write_cell(it, column if rivals else apart, mark) for it, mark in own
        ]
        entries += [write_cell(line.metrics.get(metric), apart) for line in references]
        add(shown_metric(comparison, metric), entries)
        published = [_published(comparison, row, metric) for row in rows]
        if comparison.paper and any(published):
            add(f"paper, {comparison.paper.model}", published + [None] * len(references))

    starts = set(accumulate(map(len, groups))) if rivals else set()
    return Grid(
        headers,
        lines,
        caption=setting_line(comparison),
        notes=[*legend(comparison, rivals, bool(marked)), *notes(comparison)],
        breaks=(starts | {len(rows)}) - {0},
        cuts=cuts,
    )


def key_columns(comparison: Comparison) -> list[str]:
    """The columns that name a row, without those that the setting already gives."""
    rows = comparison.rows
    lengths = {row.tokens for row in rows} | {text.tokens for text in comparison.references}
    needed = {
        "scheme": True,
        "bits": True,
        "attack": any(row.attack != "none" for row in rows),
        "tokens": bool(lengths - {comparison.setting.tokens}),
        "samples": len({row.samples for row in rows}) > 1,
    }
    return [key for key, shown in needed.items() if shown]


def key_entry(comparison: Comparison, cell: CellName, key: str) -> Entry:
    """Get a row's entry in one of the `key_columns`."""
    value: int | str = getattr(cell, key)
    return shown(comparison, value) if isinstance(value, str) else value


def _published(comparison: Comparison, row: Row, metric: str) -> Entry:
    figure = paper_figure(comparison, row, metric)
    return Quantity(write_paper_figure(comparison, figure)) if figure else None


def legend(comparison: Comparison, rivals: bool, any_marked: bool) -> list[str]:
    """What the brackets and † mean."""
    if not comparison.rows:
        return []
    over = shared_texts(comparison) or ("keys" if comparison.setting.keys > 1 else None)
    units = over or "the shared samples"
    test = f"paired test on {units}, Holm's correction, {LEVEL:.0%} level"
    lines = [f"Brackets hold 95% intervals{f' over {over}' if over else ''}."]
    if any_marked:
        lines.append(f"{MARK} Worse than the best of its group ({test}).")
    elif rivals:
        lines.append(f"No difference from the best is significant ({test}).")
    return lines


def _records(comparison: Comparison) -> Iterator[Record]:
    marked = behind_best(comparison)
    for index, row in enumerate(comparison.rows):
        yield {
            **_named(comparison, row),
            **_figures(row.metrics),
            **{f"{name}_behind_best": int((index, name) in marked) for name in row.metrics},
            "status": "replayed" if comparison.setting.replay else "measured",
            "samples": row.samples,
            "unattacked": row.unattacked,
            "delta": row.parameters.get("delta"),
        }
    for reference in comparison.references:
        yield {
            **_figures(reference.metrics),
            "scheme": reference.source,
            "status": "reference",
            "tokens": reference.tokens,
            "samples": reference.samples,
        }
    for skip in comparison.skipped:
        yield {**_named(comparison, skip), "status": "skipped", "reason": skip.reason}
    for failure in comparison.failed:
        yield {**_named(comparison, failure), "status": "failed", "reason": failure.error}


def _named(comparison: Comparison, cell: CellName) -> Record:
    record: Record = {name: getattr(cell, name) for name in CellName.model_fields}
    for metric in comparison.columns:
        if figure := paper_figure(comparison, cell, metric):
            record |= {f"{metric}_paper": figure.value, f"{metric}_paper_remark": figure.remark}
    return record


def _figures(cells: Mapping[str, Measurement | None]) -> Record:
    return {
        metric + suffix: number
        for metric, cell in cells.items()
        if cell
        for suffix, number in (("", cell.value), ("_low", cell.low), ("_high", cell.high))
    }

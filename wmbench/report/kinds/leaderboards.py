"""The table of `wmbench leaderboard`."""

from collections import Counter
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

from wmbench.report.kinds.frontiers import OPEN, OPEN_NOTE, cost_legend
from wmbench.report.kinds.table import Table
from wmbench.report.significance import scores_of
from wmbench.report.tables.captions import notes, setting_line
from wmbench.report.tables.grid import Entry, Grid
from wmbench.report.tables.names import shown, shown_metric
from wmbench.report.tables.quantities import Quantity, bare_name, metric_title, write_cell
from wmbench.report.tables.spreadsheet import Record, end_columns, ends
from wmbench.results.comparison import Comparison, Skipped
from wmbench.results.frontier import COST_METRICS, RATE, cost_metric_of
from wmbench.results.leaderboard import Standing, attacks_of, budget_of, standings

if TYPE_CHECKING:
    from wmbench.report.plots.choice import Plot

_MARKS = "*‡§¶"


class Leaderboards(Table):
    """Each scheme's figures at one cost, and its rank."""

    name = "leaderboard"
    is_published = True

    @cached_property
    def _boards(self) -> list[list[Standing]]:
        return [standings(comparison) for comparison in self.comparisons]

    def grid(self, run: int) -> Grid:
        return _lay_out(self.comparisons[run], self._boards[run])

    def records(self, run: int) -> Iterator[Record]:
        comparison = self.comparisons[run]
        cost = {"budget": budget_of(comparison), "cost_metric": cost_metric_of(comparison)}
        for standing in self._boards[run]:
            more = cost | {"low_is_open": int(standing.open_below)}
            for (metric, attack), cell in standing.figures.items():
                place = {"attack": attack, "metric": metric}
                yield _record(standing) | place | end_columns("figure", cell) | more

    def json_rows(self, run: int) -> Iterator[dict[str, Any]]:
        for standing in self._boards[run]:
            attacks: dict[str, dict[str, Any]] = {}
            for (metric, attack), cell in standing.figures.items():
                attacks.setdefault(attack, {})[metric] = ends(cell)
            yield _record(standing) | {"attacks": attacks, "low_is_open": standing.open_below}

    def own_settings(self, run: int) -> dict[str, Any]:
        comparison = self.comparisons[run]
        return {"cost": budget_of(comparison), "cost_metric": cost_metric_of(comparison)}

    def plots(self) -> "list[list[Plot]]":
        from wmbench.report.plots.leaderboard import draw_leaderboard

        marks = provenance_marks([it for board in self._boards for it in board])
        return [draw_leaderboard(self.comparisons, self._boards, marks)]


def _lay_out(comparison: Comparison, found: Sequence[Standing]) -> Grid:
    columns = _columns(comparison, found)
    marks = provenance_marks(found)
    rows: list[list[Entry]] = [
        [
            shown(comparison, it.scheme) + marks.get(it.provenance, ""),
            it.bits,
            Quantity("–".join(map(str, dict.fromkeys(it.ranks)))) if it.ranks else None,
            Quantity(f"{it.cost:.2f}"),
            *(
                write_cell(
                    it.figures[metric, attack],
                    comparison.columns[metric],
                    OPEN * (it.open_below and metric == RATE),
                )
                for metric, attack in columns
            ),
        ]
        for it in found
    ]
    headers = ["scheme", "bits", "rank", "cost", *_titles(comparison, columns)]
    caption = f"At a cost of at most {budget_of(comparison):g}. {setting_line(comparison)}"
    below = [
        *(f"{mark} The scheme is {provenance}." for provenance, mark in marks.items()),
        "Ranks are by the first match rate, among schemes with as many bits, and their ranges all "
        "hold at once with 95% confidence. A scheme that always costs more, or has no message, "
        "has dashes.",
        *[OPEN_NOTE] * any(it.open_below for it in found),
        *cost_legend(comparison, {it.scheme for it in found}),
        *_notes(comparison, found),
    ]
    breaks = {at for at in range(1, len(found)) if found[at].bits != found[at - 1].bits}
    return Grid(headers, rows, caption, below, breaks, range(2, len(headers)))


def _columns(comparison: Comparison, found: Sequence[Standing]) -> list[tuple[str, str]]:
    """Choose the columns, as pairs of metric and attack.

    The match rate is shown under every attack. Any other metric is shown once: under the last
    attack if that changes it and it is not a time, and otherwise under the first.
    """
    attacks, cost = attacks_of(comparison), COST_METRICS[cost_metric_of(comparison)]
    columns = [(RATE, attack) for attack in attacks if RATE in comparison.columns]
    for metric, column in comparison.columns.items():
        if found and metric not in (RATE, cost, "edit_rate"):
            first, last = (metric, attacks[0]), (metric, attacks[-1])
            changes = any(it.figures[first] != it.figures[last] for it in found)
            columns.append(last if changes and column.unit != "seconds" else first)
    return columns


def provenance_marks(found: Sequence[Standing]) -> dict[str | None, str]:
    kinds = sorted({it.provenance for it in found if it.provenance}, reverse=True)
    return {it: _MARKS[at % 4] * (1 + at // 4) for at, it in enumerate(kinds)}


def _titles(comparison: Comparison, columns: Sequence[tuple[str, str]]) -> Iterator[str]:
    """A metric's parameters are shown only to tell it from another variant."""
    variants = Counter(map(bare_name, {metric for metric, _ in columns}))
    for metric, attack in columns:
        name = metric if variants[bare_name(metric)] > 1 else bare_name(metric)
        after = "" if attack == "none" else f" after {shown(comparison, attack)}"
        yield shown_metric(comparison, metric if metric in comparison.labels else name) + after


def _notes(comparison: Comparison, found: Sequence[Standing]) -> Iterator[str]:
    """Yield the table's notes, without repeating a note for each strength and attack."""
    points = comparison.sweeps.points if comparison.sweeps else {}
    scheme_of = {point: scheme for scheme, own in points.items() for point in own}
    lengths = {(it.scheme, it.bits) for it in found}
    shorter: dict[int, dict[str, None]] = {}
    skips: dict[tuple[str, str], Skipped] = {}
    for skip in comparison.skipped:
        scheme = scheme_of.get(skip.scheme, skip.scheme)
        if (scheme, skip.bits) not in lengths and any(it.scheme == scheme for it in found):
            shorter.setdefault(skip.bits, {})[shown(comparison, scheme)] = None
        else:
            skips.setdefault((scheme, skip.reason), skip)
    for bits, schemes in shorter.items():
        yield f"Skipped at {bits} bits, and run with fewer: {', '.join(schemes)}."
    partial = {}
    for metric in comparison.columns:
        cells = ((row.metrics.get(metric), row.samples) for row in comparison.rows)
        counts = {(len(scores_of(cell)), samples) for cell, samples in cells if cell}
        if len(counts) == 1 and (pair := counts.pop())[0] < pair[1]:
            partial[metric] = f"{metric_title(metric)} covers {pair[0]} of {pair[1]} samples."
    yield from partial.values()
    rest = {name: it for name, it in comparison.columns.items() if name not in partial}
    yield from notes(comparison.model_copy(update={"columns": rest, "skipped": [*skips.values()]}))


def _record(standing: Standing) -> dict[str, Any]:
    best, worst = standing.ranks or (None, None)
    own = {name: getattr(standing, name) for name in ("scheme", "bits", "provenance", "cost")}
    return own | {"best_rank": best, "worst_rank": worst}

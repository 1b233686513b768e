"""Choose the plots that a comparison has the data for."""

import io
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import matplotlib
from matplotlib.figure import Figure

from wmbench.maths.intervals import Estimate
from wmbench.report.plots import charts
from wmbench.report.plots.charts import Plotted, Scale
from wmbench.report.plots.grids import varied
from wmbench.report.plots.palette import NO_WATERMARK, Look, assign_looks
from wmbench.report.significance import scores_of
from wmbench.report.tables.names import shown, shown_metric, without_folders
from wmbench.report.tables.quantities import bare_name
from wmbench.results import frontier
from wmbench.results.comparison import Comparison, Row

_MOST_BOXES = 16
# Without a date, the same results give the same bytes.
_UNDATED: dict[str, dict[str, None]] = {
    "pdf": {"CreationDate": None},
    "svg": {"Date": None},
    "png": {},
}


class Plot(NamedTuple):
    name: str
    caption: str
    figure: Figure

    def encode(self, format: str) -> bytes:
        content = io.BytesIO()
        with matplotlib.rc_context(charts.STYLE):
            self.figure.savefig(content, format=format, dpi=200, metadata=_UNDATED[format])
        return content.getvalue()


def draw_plots(
    comparisons: Sequence[Comparison], curves: Sequence[Sequence[frontier.Curve]] = ()
) -> list[list[Plot]]:
    """The plots of each comparison, beginning with its frontiers if their `curves` are given."""
    looks = assign_looks(comparisons)
    with matplotlib.rc_context(charts.STYLE):
        return [
            [
                _finished(plot, bool(comparison.setting.replay))
                for plot in _Plotter(comparison, looks, curves[run] if curves else ()).plots()
            ]
            for run, comparison in enumerate(comparisons)
        ]


def _finished(plot: Plot, replayed: bool) -> Plot:
    """Label a replay in the picture itself, since a picture is often used without its caption."""
    if replayed:
        plot.figure.suptitle("Replayed, not measured on the model", x=0.01, ha="left", size=9)
    name, caption = ("replayed " * replayed + without_folders(it) for it in plot[:2])
    return Plot(name, caption, plot.figure)


def plot_files(plots: Sequence[Sequence[Plot]]) -> Iterator[tuple[str, bytes]]:
    """Yield each plot file's name and bytes. With several tables, names start with their number."""
    taken: set[str] = set()
    for number, own in enumerate(plots, start=1):
        for plot in own:
            stem = re.sub(r"[^a-z0-9]+", "-", plot.name.lower()).strip("-")[:120]
            stem = f"{number}-{stem}" if len(plots) > 1 else stem
            while stem in taken:
                stem += "+"
            taken.add(stem)
            for format in ("pdf", "png"):
                yield f"{stem}.{format}", plot.encode(format)


@dataclass
class _Plotter:
    """Draws one comparison's plots.

    Unless a plot varies them, it uses the longest text and no attack (or else the first attack).
    """

    comparison: Comparison
    looks: Mapping[str, Look]
    curves: Sequence[frontier.Curve]

    def plots(self) -> Iterator[Plot]:
        yield from self.frontiers()
        yield from self.against_queries()
        for metric, column in self.comparison.columns.items():
            rows = [row for row in self.comparison.rows if row.metrics.get(metric)]
            if not rows:
                continue
            if bare_name(metric) == "perplexity":
                yield from self.against_scheme_parameters(metric, rows)
                rows = _longest(_plainest(rows))
                parts = _by_bits(rows).values() if len(rows) > _MOST_BOXES else [rows]
                yield from (self.boxes(metric, part) for part in parts)
                continue
            curves: list[Plot] = []
            # A metric that describes attacks is the same for all unattacked texts.
            if column.better != "neither" or len(_values(metric, _plainest(rows))) > 1:
                curves += self.against_bits(metric, rows)
                curves += self.against_tokens(metric, rows) if column.unit == "rate" else []
                yield from self.against_scheme_parameters(metric, rows)
            yield from curves
            attacked = self.follows_attack(metric, rows)
            yield from self.against_attack_parameters(metric, rows) if attacked else ()
            if attacked or not curves:
                yield from self.bars(metric, rows if attacked else _plainest(rows))
        if not self.comparison.sweeps:
            yield from self.trade_offs()

    def frontiers(self) -> Iterator[Plot]:
        tasks: dict[str, list[frontier.Curve]] = {}
        for curve in (curve for curve in self.curves if curve.points):
            tasks.setdefault(self.held(curve.points[0].row), []).append(curve)
        for task, curves in tasks.items():
            points = [
                Plotted(
                    self.name(curve.name.scheme),
                    self.looks[curve.name.scheme],
                    point.rate,
                    point.cost,
                )
                for curve in curves
                for point in curve.points
            ]
            stepwise = frontier.cost_metric_of(self.comparison) == "stepwise_cost"
            cost = "stepwise cost" if stepwise else "perplexity over unmarked text"
            scales = Scale(cost), Scale("match rate", "rate")
            figure = charts.frontiers(points, [*curves[0].rates], *scales)
            caption = f"match rate against cost, {task}. Up and left is better"
            yield Plot(f"frontier {task}", caption, figure)

    def against_queries(self) -> Iterator[Plot]:
        """A plot for each attack on the service that was run with several budgets."""
        tasks: dict[tuple[str, int], list[Row]] = {}
        for row in self.comparison.rows:
            if row.tokens == self.comparison.setting.tokens and row.metrics.get("queries"):
                attack = re.sub(r":(?:accounts|texts|unmarked|budget)=\d+", "", row.attack)
                tasks.setdefault((attack, row.bits), []).append(row)
        for (attack, bits), rows in tasks.items():
            success = "framed" if any(row.metrics.get("framed") for row in rows) else "traced"
            points = [
                self.point(row, metric, Estimate(value=queries.value))._replace(
                    name=self.name(row.scheme) + suffix
                )
                for row in rows
                for metric, suffix in ((success, ""), ("covered", ", covered"))
                if row.metrics.get(metric) and (queries := row.metrics["queries"]) and queries.value
            ]
            if len({row.attack for row in rows}) > 1 and points:
                covered = {point.name for point in points} - {self.name(row.scheme) for row in rows}
                figure = charts.budgets(points, covered, Scale(self.title(success), "rate"))
                caption = f"{success} against queries, at {bits} bits under {self.name(attack)}"
                yield Plot(f"{success} by queries {attack} {bits} bits", caption, figure)

    def follows_attack(self, metric: str, rows: Sequence[Row]) -> bool:
        """Whether to draw a panel for each attack.

        That is done if attacks change the metric, and always for a rate of success.
        """
        column = self.comparison.columns[metric]
        if len({row.attack for row in rows}) == 1 or column.unit == "seconds":
            return False
        success = (column.unit, column.better) == ("rate", "higher")
        return success or _values(metric, rows) != _values(metric, _plainest(rows))

    def against_bits(self, metric: str, rows: Sequence[Row]) -> Iterator[Plot]:
        rows = [row for row in _longest(_plainest(rows)) if row.bits]
        if len({row.bits for row in rows}) > 1:
            points = [self.point(row, metric, Estimate(value=row.bits)) for row in rows]
            figure = charts.curves(points, "bits in the message", self.scale(metric, points))
            caption = f"{self.title(metric)} against bits, {self.held(rows[0], bits=False)}"
            yield Plot(f"{metric} by bits", caption, figure)

    def against_tokens(self, metric: str, rows: Sequence[Row]) -> Iterator[Plot]:
        for bits, same in _by_bits(_plainest(rows)).items():
            if len({row.tokens for row in same}) > 1:
                points = [self.point(row, metric, Estimate(value=row.tokens)) for row in same]
                figure = charts.curves(points, "tokens in the text", self.scale(metric, points))
                caption = f"{self.title(metric)} against length, {self.held(same[0], tokens=False)}"
                yield Plot(f"{metric} by tokens {bits} bits", caption, figure)

    def bars(self, metric: str, rows: Sequence[Row]) -> Iterator[Plot]:
        for bits, same in _by_bits(_longest(rows)).items():
            panels: dict[str, list[Plotted]] = {}
            for row in same:
                title = "no attack" if row.attack == "none" else self.name(row.attack)
                panels.setdefault(title, []).append(self.point(row, metric))
            scale = self.scale(metric, [point for panel in panels.values() for point in panel])
            caption = f"{self.title(metric)} at {bits} bits, in {same[0].tokens} tokens"
            yield Plot(f"{metric} {bits} bits", caption, charts.bars(panels, scale))

    def boxes(self, metric: str, rows: Sequence[Row]) -> Plot:
        points = [
            Plotted(f"{reference.source} text", NO_WATERMARK, cell)
            for reference in self.comparison.references
            if reference.tokens == rows[0].tokens and (cell := reference.metrics.get(metric))
        ]
        several = len({row.bits for row in rows}) > 1
        for row in sorted(rows, key=lambda row: (list(self.looks).index(row.scheme), row.bits)):
            name = self.name(row.scheme) + (f", {row.bits} bits" if several else "")
            points.append(self.point(row, metric)._replace(name=name))
        positive = all(score > 0 for point in points for score in scores_of(point.cell))
        caption = (
            f"{self.title(metric)} of each text, {self.held(rows[0], bits=not several)}. "
            "Boxes hold the middle half, and the dot is the table's figure"
        )
        scale = Scale(self.title(metric), logarithmic=positive)
        name = metric if several else f"{metric} {rows[0].bits} bits"
        return Plot(name, caption, charts.boxes(points, scale))

    def trade_offs(self) -> Iterator[Plot]:
        """Schemes at one δ do not distort equally, so compare them at equal perplexity."""
        named = {bare_name(metric): metric for metric in self.comparison.columns}
        rate, cost = named.get("match_rate", ""), named.get("perplexity", "")
        rows = [r for r in self.comparison.rows if r.metrics.get(rate) and r.metrics.get(cost)]
        for bits, same in _by_bits(_longest(_plainest(rows)) if rows else []).items():
            if len({row.plugin for row in same}) == len(same):
                continue
            points = {row.scheme: self.point(row, rate, row.metrics[cost]) for row in same}
            paths = [[points[row.scheme] for row in path] for path in _strength_paths(same)]
            unmarked = [
                reference.metrics.get(cost)
                for reference in self.comparison.references
                if (reference.source, reference.tokens) == ("unmarked", same[0].tokens)
            ]
            scales = Scale(self.title(cost)), Scale(self.title(rate), "rate")
            figure = charts.scatter([*points.values()], paths, *scales, next(iter(unmarked), None))
            caption = f"match rate against perplexity, {self.held(same[0])}. Up and left is better"
            yield Plot(f"match rate by perplexity {bits} bits", caption, figure)

    def against_attack_parameters(self, metric: str, rows: Sequence[Row]) -> Iterator[Plot]:
        """A plot for each attack that was run with several values of a parameter."""
        for bits, same in _by_bits(_longest(rows)).items():
            # Attacks on the service are drawn against their queries instead.
            attacks = (row.attack for row in same if not row.metrics.get("queries"))
            for family, parameter, values in varied(attacks):
                # At a rate of 0, an attack leaves the text as it is.
                is_rate = parameter == "rate" and "+" not in family and 0 not in values.values()
                places = values | ({"none": 0} if is_rate else {})
                points = [
                    self.point(row, metric, Estimate(value=places[row.attack]))
                    for row in same
                    if row.attack in places
                ]
                across = f"{parameter} of {self.name(family)}"
                figure = charts.curves(points, across, self.scale(metric, points))
                held = f"at {bits} bits in {same[0].tokens} tokens"
                caption = f"{self.title(metric)} against {across}, {held}"
                yield Plot(f"{metric} by {across} {bits} bits", caption, figure)

    def against_scheme_parameters(self, metric: str, rows: Sequence[Row]) -> Iterator[Plot]:
        """Draw a plot for each scheme parameter that has several values, unless this is a sweep."""
        for bits, same in _by_bits([] if self.curves else _longest(_plainest(rows))).items():
            by_name = {row.scheme: row for row in same}
            lines: dict[str, list[Plotted]] = {}
            for family, parameter, values in varied(by_name):
                look = self.looks[next(iter(values))]
                for name, value in values.items():
                    point = self.point(by_name[name], metric, Estimate(value=value))
                    lines.setdefault(parameter, []).append(
                        point._replace(name=self.name(family), look=look)
                    )
            for parameter, points in lines.items():
                figure = charts.curves(points, parameter, self.scale(metric, points))
                caption = f"{self.title(metric)} against {parameter}, {self.held(same[0])}"
                yield Plot(f"{metric} by {parameter} {bits} bits", caption, figure)

    def name(self, spec: str) -> str:
        return shown(self.comparison, spec)

    def title(self, metric: str) -> str:
        return shown_metric(self.comparison, metric)

    def held(self, row: Row, bits: bool = True, tokens: bool = True) -> str:
        parts = [
            f"at {row.bits} bits" if bits else "",
            f"in {row.tokens} tokens" if tokens else "",
            "" if row.attack == "none" else f"under {self.name(row.attack)}",
        ]
        return " ".join(part for part in parts if part)

    def point(self, row: Row, metric: str, across: Estimate | None = None) -> Plotted:
        cell = row.metrics[metric]
        assert cell is not None
        return Plotted(
            self.name(row.scheme), self.looks[row.scheme], cell, across or Estimate(value=0)
        )

    def scale(self, metric: str, points: Sequence[Plotted]) -> Scale:
        unit = self.comparison.columns[metric].unit
        positive = all(point.cell.value > 0 for point in points)
        return Scale(self.title(metric), unit, logarithmic=unit == "seconds" and positive)


def _values(metric: str, rows: Sequence[Row]) -> set[float]:
    return {cell.value for row in rows if (cell := row.metrics.get(metric))}


def _plainest(rows: Sequence[Row]) -> list[Row]:
    attack = "none" if any(row.attack == "none" for row in rows) else rows[0].attack
    return [row for row in rows if row.attack == attack]


def _longest(rows: Sequence[Row]) -> list[Row]:
    longest = max(row.tokens for row in rows)
    return [row for row in rows if row.tokens == longest]


def _by_bits(rows: Iterable[Row]) -> dict[int, list[Row]]:
    groups: dict[int, list[Row]] = {}
    for row in rows:
        groups.setdefault(row.bits, []).append(row)
    return groups


def _strength_paths(rows: Sequence[Row]) -> list[list[Row]]:
    """Group the rows that differ in just one real-valued parameter, sorted by that parameter."""
    paths: dict[str, list[tuple[float, Row]]] = {}
    for row in rows:
        for name, value in row.parameters.items():
            if isinstance(value, float):
                rest = sorted(item for item in row.parameters.items() if item[0] != name)
                paths.setdefault(repr((row.plugin, name, rest)), []).append((value, row))
    return [
        [row for _, row in sorted(path, key=lambda step: step[0])]
        for path in paths.values()
        if len(path) > 1
    ]

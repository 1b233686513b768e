"""Draw curves, bars, boxes and scatter plots of estimates, each with its interval."""

import math
import textwrap
from collections.abc import Collection, Mapping, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from wmbench.interfaces.metric import Unit
from wmbench.maths.intervals import Estimate
from wmbench.report.plots.palette import NO_WATERMARK, Look
from wmbench.report.significance import scores_of
from wmbench.report.tables.escaping import visible
from wmbench.report.tables.names import without_folders
from wmbench.results.comparison import Measurement

STYLE: dict[Any, Any] = {
    # A name with dollar signs is not a formula.
    "text.parse_math": False,
    "text.usetex": False,
    "font.size": 9,
    "axes.titlesize": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "grid.color": "#E4E4E4",
    "legend.frameon": False,
    # Publishers refuse the default Type 3 fonts.
    "pdf.fonttype": 42,
    "svg.hashsalt": "wmbench",
}
_LABEL_CHARACTERS = 30
_LINE_INCHES = 0.17


class Scale(NamedTuple):
    """What an axis shows."""

    title: str
    unit: Unit = "number"
    logarithmic: bool = False

    @property
    def label(self) -> str:
        return _label(self.title + (" (s)" if self.unit == "seconds" else ""), 44)


class Plotted(NamedTuple):
    """One point of a plot: its series' name and look, its value, and its horizontal position."""

    name: str
    look: Look
    cell: Measurement
    across: Estimate = Estimate(value=0)


def curves(points: Sequence[Plotted], across: str, up: Scale) -> Figure:
    """A line for each name, over numbers such as bits, tokens or a parameter."""
    figure, axes = _with_legend(points)
    names = list(dict.fromkeys(point.name for point in points))
    places = sorted({point.across.value for point in points})
    span = places[-1] - places[0]
    nearest = min(after - before for before, after in pairwise(places))
    for index, name in enumerate(names):
        own = sorted((one for one in points if one.name == name), key=lambda one: one.across.value)
        # A small shift keeps equal figures from hiding each other.
        shift = (index - (len(names) - 1) / 2) * min(span / 110, nearest / 2.5 / len(names))
        xs = [point.across.value + shift for point in own]
        axes.plot(xs, [point.cell.value for point in own], color=own[0].look.colour, linewidth=1.2)
        for x, point in zip(xs, own, strict=True):
            _mark(axes, Estimate(value=x), point.cell, point.look)
    ticks = places[:1]
    for place in places[1:]:
        if place - ticks[-1] >= span / 14:
            ticks.append(place)
    axes.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
    axes.set_xlabel(_label(across, 60))
    _scale(axes, "y", up)
    return figure


def scatter(
    points: Sequence[Plotted],
    paths: Sequence[Sequence[Plotted]],
    across: Scale,
    up: Scale,
    unmarked: Estimate | None,
) -> Figure:
    """Two metrics against each other. Each path joins one scheme's strengths."""
    figure, axes = _with_legend(points, dashed="unmarked text" if unmarked else None)
    if unmarked:
        axes.axvline(unmarked.value, color=NO_WATERMARK.colour, linestyle="--", linewidth=1)
        if unmarked.low is not None and unmarked.high is not None:
            axes.axvspan(unmarked.low, unmarked.high, color=NO_WATERMARK.colour, alpha=0.15, lw=0)
    for path in paths:
        xs, ys = [one.across.value for one in path], [one.cell.value for one in path]
        axes.plot(xs, ys, color=NO_WATERMARK.colour, linewidth=0.8)
    for point in points:
        _mark(axes, point.across, point.cell, point.look)
    _scale(axes, "x", across)
    _scale(axes, "y", up)
    return figure


def frontiers(
    points: Sequence[Plotted], budgets: Sequence[float], across: Scale, up: Scale
) -> Figure:
    """A line for each name through its points in the given order, over a logarithmic ratio."""
    figure, axes = _with_legend(points)
    for name in dict.fromkeys(point.name for point in points):
        own = [point for point in points if point.name == name]
        xs, ys = [one.across.value for one in own], [one.cell.value for one in own]
        axes.plot(xs, ys, color=own[0].look.colour, linewidth=1.6, zorder=2.5)
    for point in points:
        _mark(axes, point.across, point.cell, point.look, opacity=0.35)
    _scale(axes, "x", across)
    _scale(axes, "y", up)
    axes.set_xscale("log")
    low, high = axes.get_xlim()
    ticks = [1.0]
    for tick in sorted({*budgets, 2, 3, 5, 10, 20, 50, 100}):
        if tick <= high and math.log(tick / ticks[-1]) > math.log(high / low) / 18:
            ticks.append(tick)
    axes.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
    axes.minorticks_off()
    return figure


def budgets(points: Sequence[Plotted], dashed: Collection[str], up: Scale) -> Figure:
    """A line for each name over an attack's queries. The `dashed` ones show coverage."""
    measured = [point for point in points if point.name not in dashed]
    figure, axes = _with_legend(measured, "covered" if dashed else None)
    for name in dict.fromkeys(point.name for point in points):
        own = sorted((one for one in points if one.name == name), key=lambda one: one.across.value)
        xs, ys = [one.across.value for one in own], [one.cell.value for one in own]
        axes.plot(xs, ys, "--" if name in dashed else "-", color=own[0].look.colour, linewidth=1.2)
    for point in measured:
        _mark(axes, point.across, point.cell, point.look)
    _scale(axes, "x", Scale("queries for a text", logarithmic=True))
    _scale(axes, "y", up)
    return figure


def bars(panels: Mapping[str, Sequence[Plotted]], scale: Scale) -> Figure:
    """A panel for each title, and in it a bar for each name."""
    names = list(dict.fromkeys(point.name for points in panels.values() for point in points))
    columns = len(panels) if len(panels) <= 3 else 2 if len(panels) == 4 else 3
    rows = math.ceil(len(panels) / columns)
    height = rows * (_height(names) + 0.6 + _LINE_INCHES * _most_lines(list(panels)))
    figure = Figure(figsize=(max(6.4, 2 + 2.4 * columns), height), layout="constrained")
    grid = figure.subplots(rows, columns, sharex=True, sharey=True, squeeze=False)
    for axes, (title, points) in zip(grid.flat, panels.items(), strict=False):
        for point in points:
            place = names.index(point.name)
            if scale.logarithmic:
                # A bar's length would mean nothing on an axis that has no zero.
                _mark(axes, point.cell, Estimate(value=place), point.look)
            else:
                axes.barh(place, point.cell.value, height=0.7, color=point.look.colour)
                _whisker(axes, point.cell, place)
        for absent in sorted(set(names) - {point.name for point in points}):
            where = axes.get_yaxis_transform()
            axes.text(0.03, names.index(absent), "no figure", transform=where, va="center", size=8)
        axes.set_title(_label(title))
        axes.tick_params(labelbottom=True)
    for axes in grid.flat[: len(panels)]:
        _name_rows(axes, names)
        _scale(axes, "x", scale)
        axes.set_xlabel("")
    figure.supxlabel(scale.label, size=9)
    for axes in grid.flat[len(panels) :]:
        axes.remove()
    return figure


def dots(
    panels: Mapping[str, Sequence[Plotted]], series: Mapping[str, Look], scale: Scale
) -> Figure:
    """A panel for each title, and in it a line for each name with a point of each series."""
    names = list(dict.fromkeys(point.name for points in panels.values() for point in points))
    size = (2.6 + 3 * len(panels), 0.21 * len(names) + 1.2)
    figure, looks = Figure(figsize=size, layout="constrained"), list(series.values())
    handles = [Line2D([], [], color=look.colour, marker=look.marker) for look in looks]
    figure.legend(handles, [*map(_label, series)], loc="outside upper center", ncols=len(looks))
    grid = figure.subplots(1, len(panels), sharey=True, squeeze=False)
    for axes, (title, points) in zip(grid.flat, panels.items(), strict=True):
        for point in points:
            shift = 0.6 * ((looks.index(point.look) + 0.5) / len(looks) - 0.5)
            _mark(axes, point.cell, Estimate(value=names.index(point.name) + shift), point.look)
        for place in range(0, len(names), 2):
            axes.axhspan(place - 0.5, place + 0.5, color="#F4F4F4", zorder=0, lw=0)
        axes.set_title(_label(title, 44))
        _name_rows(axes, names, width=44)
        _scale(axes, "x", scale)
        axes.set_xlim(-0.03, 1.03)
    return figure


def boxes(points: Sequence[Plotted], scale: Scale) -> Figure:
    """Each text's score as a box plot, with the table's figure and its interval on top."""
    names = [point.name for point in points]
    figure = Figure(figsize=(6.4, 1.15 * _height(names) + 0.7), layout="constrained")
    axes = figure.subplots()
    for place, point in enumerate(points):
        colour = point.look.colour
        axes.boxplot(
            scores_of(point.cell),
            positions=[place],
            orientation="horizontal",
            widths=0.65,
            patch_artist=True,
            manage_ticks=False,
            boxprops={"facecolor": colour, "edgecolor": colour},
            whiskerprops={"color": colour},
            capprops={"color": colour},
            medianprops={"color": "white", "linewidth": 1.4},
            flierprops={"markeredgecolor": colour, "markersize": 3},
        )
        _whisker(axes, point.cell, place)
        axes.plot(point.cell.value, place, "o", color="white", mec="black", ms=3.5, zorder=5)
    _name_rows(axes, names)
    _scale(axes, "x", scale)
    return figure


def _with_legend(points: Sequence[Plotted], dashed: str | None = None) -> tuple[Figure, Axes]:
    looks = {point.name: point.look for point in points}
    handles = [Line2D([], [], color=look.colour, marker=look.marker) for look in looks.values()]
    labels = [_label(name) for name in looks]
    if dashed:
        handles.append(Line2D([], [], color=NO_WATERMARK.colour, linestyle="--"))
        labels.append(dashed)
    height = sum(_LINE_INCHES * (label.count("\n") + 1.3) for label in labels) + 0.4
    figure = Figure(figsize=(7, max(3.4, height)), layout="constrained")
    figure.legend(handles, labels, loc="outside right upper")
    return figure, figure.subplots()


def _mark(axes: Axes, x: Estimate, y: Estimate, look: Look, opacity: float = 1) -> None:
    if x.low is not None and x.high is not None:
        axes.plot([x.low, x.high], [y.value] * 2, color=look.colour, linewidth=0.9, alpha=opacity)
    if y.low is not None and y.high is not None:
        axes.plot([x.value] * 2, [y.low, y.high], color=look.colour, linewidth=0.9, alpha=opacity)
    axes.plot(x.value, y.value, marker=look.marker, color=look.colour, markersize=5, zorder=3)


def _whisker(axes: Axes, cell: Estimate, place: int) -> None:
    if cell.low is not None and cell.high is not None:
        # The white line underneath keeps it visible on a dark bar.
        for colour, width in (("white", 2.2), ("black", 1)):
            axes.plot([cell.low, cell.high], [place] * 2, color=colour, linewidth=width, zorder=4)


def _name_rows(axes: Axes, names: Sequence[str], width: int = _LABEL_CHARACTERS) -> None:
    axes.set_yticks(range(len(names)), [_label(name, width) for name in names])
    axes.set_ylim(len(names) - 0.4, -0.6)
    axes.tick_params(axis="y", length=0)


def _scale(axes: Axes, side: str, scale: Scale) -> None:
    axis: Axis = axes.xaxis if side == "x" else axes.yaxis
    axis.set_label_text(scale.label)
    axis.grid(visible=True)
    if scale.unit == "rate":
        # Rates that are all small, such as false positives, would vanish on a full axis.
        most = max(
            getattr(panel.dataLim, f"{side}1") for panel in axes.figure.axes if panel.has_data()
        )
        top = 1 if most > 0.3 else max(0.01, 1.1 * most)
        axes.set(**{f"{side}lim": (0 if side == "x" else -0.03 * top, 1.03 * top)})
        axis.set_major_formatter(FuncFormatter(lambda share, _: f"{100 * share:.4g}%"))
        axis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
    elif scale.logarithmic:
        axes.set(**{f"{side}scale": "log"})
        low, high = axis.get_view_interval()
        decades = math.log10(high / low)
        # At least one decade, so that round ticks exist and tiny differences look tiny.
        room = 10 ** max(0, (1 - decades) / 2)
        axes.set(**{f"{side}lim": (low / room, high * room)})
        axis.set_major_locator(LogLocator(subs=(1,) if decades > 2 else (1, 2, 5), numticks=9))
        axis.set_major_formatter(
            FuncFormatter(lambda value, _: f"{value:,.3g}" if value < 1000 else f"{value:,.0f}")
        )
        axis.set_minor_formatter(NullFormatter())


def _label(text: str, width: int = _LABEL_CHARACTERS) -> str:
    return textwrap.fill(visible(without_folders(text)), width, max_lines=4, placeholder="…")


def _most_lines(names: Sequence[str]) -> int:
    return max(_label(name).count("\n") + 1 for name in names)


def _height(names: Sequence[str]) -> float:
    """The inches that these names need, one below the other."""
    return len(names) * _LINE_INCHES * (_most_lines(names) + 0.45) + 0.2

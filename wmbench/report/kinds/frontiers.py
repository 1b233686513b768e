"""The table of `wmbench frontier`."""

import math
from collections.abc import Collection, Iterator, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

from wmbench.report.kinds.rows import key_entry, lay_out
from wmbench.report.kinds.table import Table
from wmbench.report.tables.captions import cell_title, notes, setting_line, shared_texts
from wmbench.report.tables.grid import Entry, Grid
from wmbench.report.tables.names import shown
from wmbench.report.tables.quantities import Quantity, metric_title, write_cell
from wmbench.report.tables.spreadsheet import Record, end_columns, ends
from wmbench.results.comparison import CellName, Column, Comparison
from wmbench.results.frontier import TARGET, Curve, cost_metric_of, curves

if TYPE_CHECKING:
    from wmbench.report.plots.choice import Plot

_COSTS = {
    "perplexity": "perplexity over that of unmarked text, without the tokens that repeat a 4-gram",
    "stepwise_cost": "the stepwise cost: perplexity over that of unmarked sampling, with each "
    "token's context held fixed",
}
_RATE = Column(better="higher", unit="rate")
OPEN = "?"
OPEN_NOTE = (
    f"{OPEN} The lower bound is open. Within noise, even the weakest strength that was tried may "
    "cost more than this, and nothing weaker was measured."
)


class Frontiers(Table):
    """Match rates at equal cost. Its HTML page also shows every row, even without a sweep."""

    name = "frontier"

    @cached_property
    def _curves(self) -> list[list[Curve]]:
        return [[] if it.unfinished_sweeps() else _lines(it) for it in self.comparisons]

    def grid(self, run: int) -> Grid:
        return _lay_out(self.comparisons[run], self._curves[run])

    def records(self, run: int) -> Iterator[Record]:
        metric = cost_metric_of(self.comparisons[run])
        for curve in self._curves[run]:
            scored = (point.row.samples - point.row.unattacked for point in curve.points)
            shared = end_columns("target_cost", curve.target_cost)
            shared["samples"] = min(scored, default=0)
            for cost, rate in curve.rates.items():
                own = {"cost": cost, **end_columns("match_rate", rate)}
                more = {"low_is_open": int(cost in curve.open_below), "cost_metric": metric}
                yield curve.name.model_dump() | own | shared | more

    def json_rows(self, run: int) -> Iterator[dict[str, Any]]:
        for curve in self._curves[run]:
            for cost, rate in curve.rates.items():
                own = {"cost": cost, "match_rate": ends(rate)}
                yield curve.name.model_dump() | own | {"low_is_open": cost in curve.open_below}

    def own_settings(self, run: int) -> dict[str, Any]:
        sweeps = self.comparisons[run].sweeps
        costs = {"costs": sweeps.costs, "cost_metric": sweeps.cost_metric} if sweeps else {}
        return costs | {"target": TARGET}

    def json_output(self) -> dict[str, Any]:
        found = [
            _summary(curve) | self.origin(run) for run in self.runs for curve in self._curves[run]
        ]
        return super().json_output() | {"curves": found}

    def page_grids(self, run: int) -> list[Grid]:
        comparison = self.comparisons[run]
        return [*([self.grid(run)] if self._curves[run] else []), lay_out(comparison)]

    def plots(self) -> "list[list[Plot]]":
        from wmbench.report.plots.choice import draw_plots

        return draw_plots(self.comparisons, self._curves)


def _lay_out(comparison: Comparison, found: Sequence[Curve]) -> Grid:
    costs = comparison.sweeps.costs if comparison.sweeps else []
    keys = ["scheme", "bits"]
    keys += ["attack"] * any(curve.name.attack != "none" for curve in found)
    keys += ["tokens"] * any(curve.name.tokens != comparison.setting.tokens for curve in found)
    rows: list[list[Entry]] = [
        [
            *(key_entry(comparison, curve.name, key) for key in keys),
            *(
                write_cell(rate, _RATE, OPEN * (cost in curve.open_below))
                for cost, rate in curve.rates.items()
            ),
            _target_cost(curve),
        ]
        for curve in found
    ]
    headers = [*keys, *(f"match at cost {cost:g}" for cost in costs), f"cost of {TARGET:.0%}"]
    caption = f"Match rate at equal cost. {setting_line(comparison)}"
    dashes = f"A dash means that every point costs more, or that none reaches {TARGET:.0%}."
    below = [*cost_legend(comparison, {curve.name.scheme for curve in found}), dashes]
    below += [OPEN_NOTE] * any(curve.open_below for curve in found)
    below += [*_unbracketed(comparison, found), *notes(comparison)]
    tasks = [curve.name.model_dump(exclude={"scheme"}) for curve in found]
    breaks = {at for at in range(1, len(tasks)) if tasks[at] != tasks[at - 1]}
    return Grid(headers, rows, caption, below, breaks, cuts=range(len(keys), len(headers)))


def _lines(comparison: Comparison) -> list[Curve]:
    """The curves, and an empty one for each scheme that has no message to match."""
    found, sweeps = curves(comparison), comparison.sweeps
    zero_bit = {row.scheme for row in comparison.rows if not row.bits}
    for scheme, points in sweeps.points.items() if sweeps else ():
        if sweeps and zero_bit & points.keys():
            name = CellName(scheme=scheme, bits=0, tokens=comparison.setting.tokens)
            found.append(Curve(name, [], dict.fromkeys(sweeps.costs), None))
    return found


def _target_cost(curve: Curve) -> Entry:
    if (cost := curve.target_cost) is None:
        return None
    at_most = "≤ " if curve.points[0].rate.value >= TARGET and len(curve.points) > 1 else ""
    high = "∞" if cost.high is None else f"{cost.high:.2f}"
    interval = f"({cost.low:.2f}–{high})" if cost.low else ""
    return Quantity(f"{at_most}{cost.value:.2f}", interval, merit=-cost.value)


def cost_legend(comparison: Comparison, priced: Collection[str]) -> Iterator[str]:
    """Yield the notes that define the cost and name the schemes that are not in `priced`."""
    metric, keys = cost_metric_of(comparison), comparison.setting.keys
    units = f"{keys} keys" if keys > 1 else "prompts"
    yield (
        f"Cost is {_COSTS[metric]}. Figures are linear in its logarithm between neighbouring "
        f"strengths. Brackets hold 95% intervals over {shared_texts(comparison) or units}, and "
        "over the curve's shape between strengths."
    )
    if metric == "perplexity" and comparison.oracle is None:
        yield (
            "The generating model is its own judge, and favours what it finds likely; "
            "give --oracle for a separate one."
        )
    ran = {row.scheme for row in comparison.rows}
    points = comparison.sweeps.points if comparison.sweeps else {}
    if lost := [name for name, own in points.items() if ran & own.keys() and name not in priced]:
        names = ", ".join(shown(comparison, name) for name in lost)
        yield f"Left out, since they have no {metric_title(metric)}: {names}."


def _unbracketed(comparison: Comparison, found: Sequence[Curve]) -> Iterator[str]:
    for curve in (curve for curve in found if curve.points):
        title = cell_title(comparison, curve.name.model_copy(update={"attack": "none"}))
        least, most = (f(point.cost.value for point in curve.points) for f in (min, max))
        if curve.name.attack != found[0].name.attack:
            continue
        if len(curve.points) == 1:
            yield f"{title} is a single point, at cost {most:.2f}."
        elif most < max(curve.rates, default=math.inf):
            yield f"{title} costs at most {most:.2f}, and shows its best point beyond that."
        elif least > min(curve.rates):
            yield f"{title} costs at least {least:.2f} at the strengths tried."


def _summary(curve: Curve) -> dict[str, Any]:
    points = [
        {"scheme": it.row.scheme, "cost": ends(it.cost), "match_rate": ends(it.rate)}
        for it in curve.points
    ]
    return curve.name.model_dump() | {"target_cost": ends(curve.target_cost), "points": points}

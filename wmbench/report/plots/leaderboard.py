"""The leaderboard's one plot."""

from collections.abc import Sequence

import matplotlib

from wmbench.report.plots import charts
from wmbench.report.plots.charts import Point, Scale
from wmbench.report.plots.choice import Plot
from wmbench.report.plots.palette import COLOURS, MARKERS, Look
from wmbench.report.tables.leaderboards import provenance_marks
from wmbench.results.comparison import Comparison, Measurement
from wmbench.results.frontier import RATE
from wmbench.results.leaderboard import budget_of, standings


def draw_leaderboard(comparisons: Sequence[Comparison]) -> list[Plot]:
    """A panel for each setting, with the schemes in the first one's order."""
    boards = [standings(comparison) for comparison in comparisons]
    marks = provenance_marks([it for board in boards for it in board])
    series: dict[str, Look] = {}
    panels: dict[str, list[Point]] = {}
    for number, (comparison, board) in enumerate(zip(comparisons, boards, strict=True), start=1):
        model = comparison.setting.model.rpartition("/")[2]
        points = panels[f"{number}. {model}, cost ≤ {budget_of(comparison):g}"] = []
        for it in board:
            name = f"{it.scheme}{marks.get(it.provenance, '')}, {it.bits} bits"
            for (metric, attack), cell in it.figures.items():
                if metric == RATE and cell:
                    fresh = Look(*(own[len(series) % len(own)] for own in (COLOURS, MARKERS)))
                    look = series.setdefault("unedited" if attack == "none" else attack, fresh)
                    points.append(Point(name, look, Measurement(**dict(cell), scores=[])))
    if not series:
        return []
    with matplotlib.rc_context(charts.STYLE):
        figure = charts.dots(panels, series, Scale("match rate", "rate"))
    legend = "".join(f"; {mark} is {provenance}" for provenance, mark in marks.items())
    return [Plot("leaderboard", f"match rates at equal cost, with 95% intervals{legend}", figure)]

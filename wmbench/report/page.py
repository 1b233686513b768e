"""One self-contained HTML page: tables, plots and sample texts."""

import base64
from collections.abc import Sequence
from importlib.resources import files

import jinja2

from wmbench.report.plots.choice import Plot
from wmbench.report.plots.palette import assign_looks
from wmbench.report.tables.escaping import visible
from wmbench.report.tables.frontiers import lay_out_frontier
from wmbench.report.tables.grid import entry_text
from wmbench.report.tables.layout import lay_out
from wmbench.report.tables.quantities import Quantity
from wmbench.results.comparison import Comparison, Example, Row

_EXAMPLES_A_SCHEME = 2


def write_page(comparisons: Sequence[Comparison], plots: Sequence[Sequence[Plot]]) -> str:
    environment = jinja2.Environment(
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        finalize=lambda value: visible(str(value), keep="\n\t"),
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["entry"] = entry_text
    environment.filters["embedded"] = _embedded
    environment.tests["quantity"] = lambda entry: isinstance(entry, Quantity)
    template = files("wmbench.report").joinpath("page.html.jinja").read_text(encoding="utf-8")
    sections = [
        {
            "setting": one.setting,
            "grids": [lay_out_frontier(one), lay_out(one)] if one.sweeps else [lay_out(one)],
            "versions": one.versions,
            "plots": own,
            "examples": _examples(one),
        }
        for one, own in zip(comparisons, plots, strict=True)
    ]
    looks = assign_looks(comparisons)
    return environment.from_string(template).render(sections=sections, looks=looks)


def _embedded(plot: Plot) -> str:
    """As an image, a plot can run no script and its ids cannot clash with another's."""
    return "data:image/svg+xml;base64," + base64.b64encode(plot.encode("svg")).decode()


def _examples(comparison: Comparison) -> list[tuple[Row, list[Example]]]:
    first: dict[str, Row] = {}
    for row in sorted(comparison.rows, key=lambda row: -row.tokens):
        if row.examples:
            first.setdefault(row.scheme, row)
    return [(row, row.examples[:_EXAMPLES_A_SCHEME]) for row in first.values()]

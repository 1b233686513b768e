"""One self-contained HTML page: tables, plots and sample texts."""

import base64
import hashlib
from collections.abc import Sequence
from importlib.resources import files

import jinja2
from markupsafe import Markup

from wmbench.report.kinds.table import Table
from wmbench.report.plots.choice import Plot
from wmbench.report.plots.palette import assign_looks
from wmbench.report.tables.escaping import visible
from wmbench.report.tables.grid import entry_text
from wmbench.report.tables.names import short_path, shown, without_folders
from wmbench.report.tables.quantities import Quantity
from wmbench.results.comparison import Comparison, Example, Row

_EXAMPLES_A_SCHEME = 2


def write_page(table: Table, plots: Sequence[Sequence[Plot]]) -> str:
    """The page of a table, given what its `plots` returned."""
    sections = [
        {
            "setting": one.setting,
            "grids": [grid.for_people() for grid in table.page_grids(run)],
            "versions": {name: without_folders(it) for name, it in one.versions.items()},
            "plots": [] if table.is_published else plots[run],
            "examples": [] if table.is_published else _examples(one),
        }
        for run, one in enumerate(table.comparisons)
    ]
    if not table.is_published:
        looks = assign_looks(table.comparisons).items()
        named = {_name(one, name): look for one in table.comparisons for name, look in looks}
        return _render(sections=sections, looks=named, overview=[])
    script = Markup(_file("sorting.js"))
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    return _render(sections=sections, looks={}, overview=plots[0], script=script, digest=digest)


def _name(comparison: Comparison, scheme: str) -> str:
    return without_folders(shown(comparison, scheme))


def _file(name: str) -> str:
    return files("wmbench.report").joinpath(name).read_text(encoding="utf-8")


def _render(script: Markup | None = None, **content: object) -> str:
    environment = jinja2.Environment(
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        finalize=lambda value: value if value is script else visible(str(value), keep="\n\t"),
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["entry"] = entry_text
    environment.filters["short_path"] = short_path
    environment.filters["embedded"] = _embedded
    environment.tests["quantity"] = lambda entry: isinstance(entry, Quantity)
    return environment.from_string(_file("page.html.jinja")).render(content, script=script)


def _embedded(plot: Plot) -> str:
    """Embed a plot as an image, so that it runs no script and its ids cannot clash."""
    return "data:image/svg+xml;base64," + base64.b64encode(plot.encode("svg")).decode()


def _examples(comparison: Comparison) -> list[tuple[str, int, list[Example]]]:
    first: dict[str, Row] = {}
    for row in sorted(comparison.rows, key=lambda row: -row.tokens):
        if row.examples:
            first.setdefault(row.scheme, row)
    return [
        (_name(comparison, row.scheme), row.bits, row.examples[:_EXAMPLES_A_SCHEME])
        for row in first.values()
    ]

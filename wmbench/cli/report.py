"""`wmbench report`: tables, a page and plots from finished runs, with no model."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, cast, get_args

import typer

from wmbench.cli.console import say
from wmbench.errors import InputError, unknown_name
from wmbench.plugins.spec import split_list

if TYPE_CHECKING:
    from wmbench.results.comparison import Comparison, TableFormat

Folders = Annotated[
    list[Path], typer.Argument(metavar="DIR", help="Run folders, or a parent of several.")
]
Format = Annotated[str, typer.Option(metavar="NAME", help="table, markdown, latex, csv or json.")]
Filter = Annotated[
    str, typer.Option(metavar="LIST", help="Show only these, in this order.", show_default=False)
]


def report(
    folders: Folders,
    format: Format = "table",
    html: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also write one self-contained page.")
    ] = None,
    figures: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Also save the plots as PDF and PNG.")
    ] = None,
    schemes: Filter = "",
    bits: Filter = "",
    attacks: Filter = "",
    tokens: Filter = "",
    metrics: Filter = "",
) -> None:
    """Print the tables of finished runs, and draw their plots. Loads no model."""
    chosen = table_format(format)

    from wmbench.report.selection import select
    from wmbench.report.tables.formats import render

    filters = {"scheme": schemes, "bits": bits, "attack": attacks, "tokens": tokens}
    wanted = {axis: split_list(text) for axis, text in (filters | {"metric": metrics}).items()}
    comparisons = select(read_folders(folders), wanted)
    print(render(comparisons, chosen), flush=True)
    if html is not None or figures is not None:
        _draw(comparisons, html, figures)


def table_format(name: str) -> "TableFormat":
    from wmbench.results.comparison import TableFormat

    if name not in get_args(TableFormat):
        raise unknown_name("format", name, get_args(TableFormat))
    return cast(TableFormat, name)


def read_folders(folders: Sequence[Path]) -> "list[Comparison]":
    """The results in these folders, once each even where a parent and its child are both given."""
    from wmbench.run.storage.folder import read_comparisons

    found: list[Comparison] = []
    for folder in folders:
        found += [one for one in read_comparisons(folder) if one not in found]
    return found


def _draw(comparisons: "Sequence[Comparison]", html: Path | None, figures: Path | None) -> None:
    from wmbench.report.page import write_page
    from wmbench.report.plots.choice import draw_plots, save_plots

    plots = draw_plots(comparisons)
    try:
        if html is not None:
            html.parent.mkdir(parents=True, exist_ok=True)
            html.write_text(write_page(comparisons, plots), encoding="utf-8")
            say(f"wrote {html}")
        if figures is not None:
            save_plots(plots, figures)
            say(f"saved {sum(map(len, plots))} plots in {figures}, as PDF and PNG")
    except OSError as error:
        where = error.filename or html or figures
        raise InputError(f"cannot write {where}: {error.strerror}; choose another place") from None

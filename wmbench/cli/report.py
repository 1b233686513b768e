"""`wmbench report`: tables, a page and plots from finished runs, with no model."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from wmbench.cli.console import say
from wmbench.cli.options import Figures, Page
from wmbench.errors import InputError
from wmbench.plugins.spec import split_list

if TYPE_CHECKING:
    from wmbench.report.kinds.table import Table
    from wmbench.results.comparison import Comparison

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
    html: Page = None,
    figures: Figures = None,
    frontier: Annotated[
        bool, typer.Option("--frontier", help="Print what wmbench frontier found, not every row.")
    ] = False,
    leaderboard: Annotated[
        bool, typer.Option("--leaderboard", help="Print what wmbench leaderboard found.")
    ] = False,
    pivot: Annotated[
        Literal["bits", "attack", "tokens"] | None,
        typer.Option(help="Give each value of this its own column.", show_default=False),
    ] = None,
    label: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME=TEXT", help="What to call a scheme, attack or metric. May be repeated."
        ),
    ] = None,
    samples_needed: Annotated[
        bool,
        typer.Option(
            "--samples-needed", help="Estimate the samples needed to tell close schemes apart."
        ),
    ] = False,
    schemes: Filter = "",
    bits: Filter = "",
    attacks: Filter = "",
    tokens: Filter = "",
    metrics: Filter = "",
) -> None:
    """Print the tables of finished runs, and draw their plots. Loads no model."""
    from wmbench.api.results import read_folders, table_format
    from wmbench.report.kinds.frontiers import Frontiers
    from wmbench.report.kinds.leaderboards import Leaderboards
    from wmbench.report.kinds.pivots import Pivots
    from wmbench.report.kinds.rows import Rows
    from wmbench.report.power import with_samples_needed
    from wmbench.report.selection import select
    from wmbench.report.tables.names import with_labels
    from wmbench.run.storage.folder import unfinished_folders

    chosen = table_format(format)
    if (frontier or leaderboard) and (pivot or samples_needed):
        flag = "--pivot" if pivot else "--samples-needed"
        raise InputError(f"{flag} is for ordinary rows; leave out --frontier and --leaderboard")
    filters = {"scheme": schemes, "bits": bits, "attack": attacks, "tokens": tokens}
    wanted = {axis: split_list(text) for axis, text in (filters | {"metric": metrics}).items()}
    comparisons = select(with_labels([*read_folders(*folders).values()], label or []), wanted)
    if samples_needed:
        comparisons = [with_samples_needed(comparison) for comparison in comparisons]
    if frontier or leaderboard:
        _check_sweeps(comparisons, "leaderboard" if leaderboard else "frontier")
    for folder in (it for parent in folders for it in unfinished_folders(parent)):
        say(f"warning: the run in {folder} has not ended, and is left out")
    if len({bool(comparison.setting.replay) for comparison in comparisons}) > 1:
        say("warning: some of these runs were replayed and some measured; each says which it is")
    kind = Leaderboards if leaderboard else Frontiers if frontier else Rows
    table = Pivots(comparisons, pivot) if pivot else kind(comparisons)
    print(table.render(chosen), flush=True)
    if html is not None or figures is not None:
        draw(Frontiers(comparisons) if isinstance(table, Rows) else table, html, figures)


def _check_sweeps(comparisons: "Sequence[Comparison]", command: str) -> None:
    if not all(comparison.sweeps for comparison in comparisons):
        raise InputError(f"--{command} needs folders into which wmbench {command} has run")
    if stopped := [name for one in comparisons for name in one.unfinished_sweeps()]:
        raise InputError(
            f"the run that sweeps {', '.join(stopped)} has not ended; run its command again to "
            "finish it, or leave these out with --schemes"
        )


def draw(table: "Table", html: Path | None, figures: Path | None) -> None:
    """Write the table's page to `html` and its plots to the folder `figures`, where given."""
    from wmbench.report.page import write_page
    from wmbench.report.plots.choice import plot_files

    plots = table.plots()
    if html is not None:
        _save(html, write_page(table, plots).encode())
        say(f"wrote {html}")
    if figures is not None:
        for name, content in plot_files(plots):
            _save(figures / name, content)
        say(f"saved {sum(map(len, plots))} plots in {figures}, as PDF and PNG")


def _save(path: Path, content: bytes) -> None:
    from wmbench.run.storage.batches import save_file

    save_file(path, content, "; choose another place")

"""`wmbench regress`: compare a finished run with an earlier JSON output."""

import math
from pathlib import Path
from typing import Annotated

import typer

from wmbench.cli.console import say
from wmbench.cli.report import Folders, Format
from wmbench.errors import InputError


def regress(
    folders: Folders,
    baseline: Annotated[
        Path, typer.Option(metavar="FILE", help="An earlier output of --format json.")
    ],
    format: Format = "table",
    tolerance: Annotated[
        float,
        typer.Option(help="The loss to allow: a difference for rates, a share for other values."),
    ] = 0.02,
    alpha: Annotated[
        float, typer.Option(help="The chance that sampling noise alone fails the check.")
    ] = 0.01,
    times: Annotated[bool, typer.Option("--times", help="Compare times too.")] = False,
    time_tolerance: Annotated[
        float, typer.Option(help="With --times, the share by which a time may grow.")
    ] = 0.5,
    exact: Annotated[
        bool,
        typer.Option("--exact", help="Make no allowance for noise, as for a repeated replay."),
    ] = False,
) -> None:
    """Show old, new and change for every cell. Exit with 1 if one is worse or missing."""
    from wmbench.api.results import read_folders, table_format

    chosen = table_format(format)
    if not 0 <= tolerance < 1:
        raise InputError(f"--tolerance cannot be {tolerance:g}; give a share below 1, such as 0.02")
    if not 0 <= time_tolerance < math.inf:
        raise InputError(f"--time-tolerance cannot be {time_tolerance:g}; give a share such as 0.5")
    if not 0 < alpha < 1:
        raise InputError(f"--alpha cannot be {alpha:g}; give a probability such as 0.01")

    from wmbench.regression.baseline import read_baseline
    from wmbench.regression.changes import flatten_changes, lay_out_changes, summary
    from wmbench.regression.verdicts import Criteria, find_changes
    from wmbench.report.output import to_output
    from wmbench.report.tables.grid import write_grid

    old, new = read_baseline(baseline), to_output([*read_folders(*folders).values()])
    criteria = Criteria(tolerance, time_tolerance if times else None, alpha, exact)
    changes = find_changes(old, new, criteria)
    if not changes:
        raise InputError("these results hold only times; add --times to compare them")
    if chosen in ("csv", "json"):
        print(write_grid(flatten_changes(changes, criteria), chosen))
    else:
        print(write_grid(lay_out_changes(changes, new, criteria), chosen))
    if untested := sum(change.verdict == "too few samples" for change in changes):
        say(f"warning: {untested} cells have too few samples to test; raise --samples")
    if any(change.fails for change in changes):
        say(summary(changes))
        raise typer.Exit(1)

"""`wmbench compare`, `frontier`, `leaderboard` and `capacity`."""

import sys
from collections.abc import Callable
from contextlib import redirect_stdout
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import wmbench
from wmbench.cli.console import say
from wmbench.cli.options import Attack, Figures, Page, flag, with_flags_of_a_run
from wmbench.cli.report import draw
from wmbench.limits import MAX_BITS
from wmbench.results.flags import OUTPUT, WHAT

if TYPE_CHECKING:
    from wmbench.api.results import Results

EXAMPLES = {
    "compare": """\
wmbench compare --schemes ours,yoo,cohen --bits 20
wmbench compare --schemes trellis,yoo:delta=2 --attacks none,deletion --keys 8
wmbench compare --config chat --samples 16 --format markdown""",
    "frontier": """\
wmbench frontier --schemes ours,yoo,trellis-unbiased --bits 32 --keys 8
wmbench frontier --config chat --costs 1.1,2 --html frontier.html""",
    "leaderboard": """\
wmbench leaderboard --html leaderboard.html
wmbench leaderboard --by bits --plugin my_scheme.py --add flip
wmbench leaderboard --model Qwen/Qwen3-8B --plugin my_scheme.py --add flip --samples 256""",
    "capacity": "wmbench capacity --schemes ours,trellis --attack deletion --step 8 --samples 32",
}
CostMetric = Annotated[
    str | None,
    flag(WHAT, "NAME", "perplexity or stepwise_cost. [default: perplexity, unless replayed]"),
]


@with_flags_of_a_run()
def compare(**flags: Any) -> None:
    """Mark texts with each scheme, read them back, and print the table."""
    _finish(_run(wmbench.compare, flags))


@with_flags_of_a_run("delta")
def frontier(
    costs: Annotated[
        str, flag(WHAT, "LIST", "Perplexity ratios to unmarked text. [default: 1.1,1.25,1.5]")
    ] = "1.1,1.25,1.5",
    deltas: Annotated[
        str | None, flag(WHAT, "LIST", "The values of δ to try first. [default: 1,2,3,4,6]")
    ] = None,
    cost_metric: CostMetric = None,
    html: Page = None,
    figures: Figures = None,
    **flags: Any,
) -> None:
    """Sweep each scheme's strength, and compare match rates at equal cost in perplexity."""
    results = _run(
        wmbench.frontier, flags | {"costs": costs, "deltas": deltas, "cost_metric": cost_metric}
    )
    _finish(results, html, figures)


@with_flags_of_a_run("delta")
def leaderboard(
    add: Annotated[str, flag(WHAT, "LIST", "Schemes to run beside the preset's.")] = "",
    cost: Annotated[
        float | None,
        flag(WHAT, "X", "Perplexity ratio to unmarked text. [default: 1.5, or 1.25 with --by]"),
    ] = None,
    by: Annotated[
        str | None, flag(WHAT, "bits", "Tune each scheme, and rank by the bits that it carries.")
    ] = None,
    fresh: Annotated[
        bool, flag(WHAT, "", "With --by bits, measure published schemes again.", "--fresh")
    ] = False,
    rows: Annotated[
        Path | None,
        flag(OUTPUT, "FILE", "With --by bits, reuse this file's rows and add new ones to it."),
    ] = None,
    deltas: Annotated[
        str, flag(WHAT, "LIST", "The values of δ to try first. [default: 2,3]")
    ] = "2,3",
    shorter_bits: Annotated[
        int, flag(WHAT, "N", "Message length for schemes that cannot carry --bits. [default: 16]")
    ] = 16,
    cost_metric: CostMetric = None,
    html: Page = None,
    figures: Figures = None,
    **flags: Any,
) -> None:
    """Rank all schemes at equal cost. The preset leaderboard replaces the defaults shown here."""
    own: dict[str, Any] = {"add": add, "cost": cost, "deltas": deltas, "shorter_bits": shorter_bits}
    own |= {"cost_metric": cost_metric, "by": by, "fresh": fresh, "rows": rows}
    _finish(_run(wmbench.leaderboard, flags | own), html, figures)


@with_flags_of_a_run("bits", "attacks", "metrics")
def capacity(
    match_rate: Annotated[
        float, flag(WHAT, "X", "The rate to reach. [default: 0.95]", "--match-rate", "--target")
    ] = 0.95,
    attack: Attack = None,
    step: Annotated[int, flag(WHAT, "N", "Try multiples of N bits. [default: 1]")] = 1,
    max_bits: Annotated[
        int, flag(WHAT, "N", "The longest message to try. [default: 256]")
    ] = MAX_BITS,
    **flags: Any,
) -> None:
    """Find the longest message that each scheme carries at a match rate."""
    own = {"match_rate": match_rate, "attack": attack, "step": step, "max_bits": max_bits}
    _finish(_run(wmbench.capacity, flags | own))


def _run(call: "Callable[..., Results]", flags: dict[str, Any]) -> "Results":
    try:
        # Anything that a plugin prints goes to standard error, so that standard output has only
        # results.
        with redirect_stdout(sys.stderr):
            results = call(**flags)
    except KeyboardInterrupt:
        say("interrupted; finished batches are kept, and the same command goes on from there")
        raise
    print(results.table(), flush=True)
    return results


def _finish(
    results: "Results",
    html: Path | None = None,
    figures: Path | None = None,
) -> None:
    if html or figures:
        from wmbench.api.results import table_of_folders
        from wmbench.api.tuning import OutcomeResults

        draw(
            results.whole_table
            if isinstance(results, OutcomeResults)
            else table_of_folders(results),
            html,
            figures,
        )
    if results.failed:
        raise typer.Exit(1)

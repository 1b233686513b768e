"""`wmbench tune`."""

import sys
from contextlib import redirect_stdout
from typing import Annotated, Any

import typer

import wmbench
from wmbench.cli.options import Attack, flag, with_flags_of_a_run
from wmbench.results.flags import WHAT, flags_of
from wmbench.run.asking.request import OF_TUNING, Request

EXAMPLE = """\
wmbench tune --replay chat.recording --schemes yoo,binomial,zamir --cost 1.25
wmbench tune --replay chat.recording --plugin my_scheme.py --schemes flip --attack token-edit"""
_WITH_OWN_HELP = ("bits", "attacks", "samples")


@with_flags_of_a_run("config", *_WITH_OWN_HELP, *flags_of(Request).keys() - {*OF_TUNING})
def tune(
    cost: Annotated[
        float, flag(WHAT, "X", "The highest stepwise cost allowed. [default: 1.25]")
    ] = 1.25,
    attack: Attack = None,
    bits: Annotated[
        int | None, flag(WHAT, "N", "Maximise the match rate of N bits, not the bits carried.")
    ] = None,
    samples: Annotated[
        int | None, flag(WHAT, "N", "Replayed texts for each scheme. [default: 768]")
    ] = None,
    **flags: Any,
) -> None:
    """Find each scheme's best parameters and strength on a recording, with the same budget."""
    with redirect_stdout(sys.stderr):
        results = wmbench.tune(cost=cost, attack=attack, bits=bits, samples=samples, **flags)
    print(results.table(), flush=True)
    if results.failed:
        raise typer.Exit(1)

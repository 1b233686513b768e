"""`wmbench record`."""

import sys
from contextlib import redirect_stdout
from pathlib import Path
from typing import Annotated, Any

import wmbench
from wmbench.cli.options import flag, with_flags_of_a_run
from wmbench.results.flags import OUTPUT, WRITING
from wmbench.run.asking.request import NOT_RECORDED

EXAMPLE = """\
wmbench record --config chat --samples 96 --out chat.recording
wmbench compare --replay chat.recording --schemes ours,yoo --delta 2 --samples 1024"""


@with_flags_of_a_run("out", *NOT_RECORDED)
def record(
    out: Annotated[Path, flag(OUTPUT, "FILE", "The recording to write.")],
    candidates: Annotated[
        int, flag(WRITING, "N", "The likeliest tokens to keep at each step. [default: 128]")
    ] = 128,
    **flags: Any,
) -> None:
    """Record a model's likeliest tokens at each step, so that --replay needs no model."""
    with redirect_stdout(sys.stderr):
        wmbench.record(out=out, candidates=candidates, **flags)

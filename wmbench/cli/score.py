"""`wmbench score`."""

from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

import wmbench
from wmbench.cli.comparing import _finish, _run
from wmbench.cli.keys import KeyPath
from wmbench.cli.options import flag, with_flags_of_a_run
from wmbench.results.flags import PROMPTS, WHAT, flags_of
from wmbench.run.asking.request import Request
from wmbench.run.given.flags import FLAGS_OF_SCORE

EXAMPLE = """\
wmbench score key.json texts.jsonl --attacks none,deletion,synonym
wmbench score key.json log.csv --field text=reply,message=user --metrics match_rate,auc"""
_REWORDED = ("metrics", "field", "model", "tokens")
_SHARED = {*FLAGS_OF_SCORE} - {*_REWORDED}


@with_flags_of_a_run("config", *(flags_of(Request).keys() - _SHARED))
def score(
    keyfile: KeyPath,
    texts: Annotated[
        Path, typer.Argument(metavar="TEXTS", help="Rows with text, and message if it is marked.")
    ],
    metrics: Annotated[
        str | None, flag(WHAT, "LIST", "[default: rates of matching and of detection]")
    ] = None,
    tokens: Annotated[
        str | None, flag(WHAT, "LIST", "Cut the texts to these lengths. [default: whole]")
    ] = None,
    field: Annotated[
        str | None,
        flag(PROMPTS, "NAME", "The text's column, or text=NAME,message=NAME,prompt=NAME."),
    ] = None,
    model: Annotated[
        str | None, flag(PROMPTS, "NAME", "A model with the key's tokenizer. [default: the key's]")
    ] = None,
    **flags: Any,
) -> None:
    """Attack, read and score texts that were written elsewhere, and print compare's table."""
    own = {"metrics": metrics, "tokens": tokens, "field": field, "model": model}
    _finish(_run(partial(wmbench.score, keyfile, texts), flags | own))

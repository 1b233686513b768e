"""The `wmbench` command, and the exit status of each kind of error."""

import sys

import typer

from wmbench.cli.capacity import capacity
from wmbench.cli.check import check
from wmbench.cli.compare import compare
from wmbench.cli.console import say
from wmbench.cli.embed import embed
from wmbench.cli.extract import extract
from wmbench.cli.keygen import keygen
from wmbench.cli.listing import listing
from wmbench.cli.regress import regress
from wmbench.cli.report import report
from wmbench.errors import InputError, PluginError

_LIST_FLAGS = (
    *("--schemes", "--bits", "--attacks", "--metrics"),
    *("--tokens", "--model", "--dataset", "--decoding"),
)

app = typer.Typer(
    help="Compare multi-bit watermarks for language-model text.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    # A pretty traceback can print local variables, and one of them may be a secret.
    pretty_exceptions_enable=False,
)
for _command in (compare, capacity, report, regress, listing, check, keygen, embed, extract):
    app.command("list" if _command is listing else None)(_command)


def main() -> None:
    try:
        app(_join_lists(sys.argv[1:]))
    except (InputError, PluginError) as error:
        say(f"error: {error}")
        sys.exit(2 if isinstance(error, InputError) else 1)


def _join_lists(arguments: list[str]) -> list[str]:
    """Mend `--schemes ours, yoo`, which the shell splits at the space."""
    joined: list[str] = []
    for argument in arguments:
        in_list = len(joined) > 1 and (
            joined[-2] in _LIST_FLAGS or joined[-1].partition("=")[0] in _LIST_FLAGS
        )
        at_comma = in_list and (joined[-1].endswith(",") or argument.startswith(","))
        if at_comma and not argument.startswith("-"):
            joined[-1] += argument
        else:
            joined.append(argument)
    return joined

"""The `wmbench` command, and the exit status of each kind of error."""

import atexit
import errno
import gc
import os
import sys
from typing import Annotated

import typer

import wmbench
from wmbench.cli import record, score, tune
from wmbench.cli.check import check
from wmbench.cli.cite import cite
from wmbench.cli.comparing import EXAMPLES, capacity, compare, frontier, leaderboard
from wmbench.cli.console import fit_any_console, say
from wmbench.cli.embed import embed
from wmbench.cli.extract import extract
from wmbench.cli.help import GroupedCommand
from wmbench.cli.keygen import keygen
from wmbench.cli.listing import listing
from wmbench.cli.options import LIST_OPTIONS
from wmbench.cli.regress import regress
from wmbench.cli.report import report
from wmbench.errors import InputError, PluginError
from wmbench.models.threads import shorten_spinning

_OBJECTS_BETWEEN_COLLECTIONS = 100_000
_LIST_FLAGS = (*LIST_OPTIONS, "--costs", "--deltas", "--add")

app = typer.Typer(
    help="Compare multi-bit watermarks for language-model text.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    # A pretty traceback can print local variables, and one of them may be a secret.
    pretty_exceptions_enable=False,
)
for _command in (compare, frontier, leaderboard, capacity):
    app.command(cls=GroupedCommand, epilog=EXAMPLES[_command.__name__])(_command)
app.command(cls=GroupedCommand, epilog=record.EXAMPLE)(record.record)
app.command(cls=GroupedCommand, epilog=tune.EXAMPLE)(tune.tune)
app.command(cls=GroupedCommand, epilog=score.EXAMPLE)(score.score)
for _command in (report, cite, regress, listing, check, keygen, embed, extract):
    app.command("list" if _command is listing else None)(_command)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"wmbench {wmbench.__version__}")
        raise typer.Exit


@app.callback()
def _before_any_command(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Show the version and exit.")
    ] = False,
) -> None:
    pass


def collect_garbage_seldom() -> None:
    """Run the garbage collector less often. It takes a third of the time to start and exit."""
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)


def main() -> None:
    fit_any_console()
    shorten_spinning()
    collect_garbage_seldom()
    try:
        try:
            app(_join_lists(sys.argv[1:]))
        finally:
            sys.stdout.flush()
    except (InputError, PluginError) as error:
        say(f"error: {error}")
        sys.exit(2 if isinstance(error, InputError) else 1)
    except OSError as error:
        if error.filename or error.errno not in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise
        say(f"error: cannot write the output: {error.strerror}")
        # Python would try again at exit, and print a traceback after all.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(2)


def _join_lists(arguments: list[str]) -> list[str]:
    """Rejoin a list such as `--schemes ours, yoo`, which the shell splits at the space."""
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

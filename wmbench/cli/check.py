"""`wmbench check`."""

import sys
from collections import Counter
from contextlib import redirect_stdout
from typing import Annotated

import typer

from wmbench.cli.console import PluginFiles, load_plugins
from wmbench.limits import MAX_BITS, MAX_GENERATED_TOKENS
from wmbench.plugins.spec import split_list


def check(
    scheme: Annotated[str, typer.Argument(metavar="SCHEME", help="name or name:param=value")],
    plugin: PluginFiles = None,
    bits: Annotated[
        int | None,
        typer.Option(min=1, max=MAX_BITS, help="Message length. By default 12, where that fits."),
    ] = None,
    tokens: Annotated[
        int | None,
        typer.Option(
            min=1, max=MAX_GENERATED_TOKENS, help="Text length. By default 300, where that fits."
        ),
    ] = None,
    only: Annotated[str, typer.Option(metavar="NAMES", help="Run only these checks.")] = "",
) -> None:
    """Run the conformance checks on a scheme, with no model."""
    from wmbench.interfaces.scheme import Scheme

    results, statuses = sys.stdout, Counter[str]()
    # Anything that the scheme prints goes to standard error, apart from the results.
    with redirect_stdout(sys.stderr):
        registry = load_plugins(plugin)
        example = registry.create(Scheme, scheme)

        # Imported after the scheme is found, so that a misspelt name fails without waiting for
        # torch.
        from wmbench.check.subject import Subject
        from wmbench.check.suite import run_checks

        subject = Subject(example, tokens, bits, registry.files)
        for outcome in run_checks(subject, split_list(only)):
            print(outcome, file=results, flush=True)
            statuses[outcome.status] += 1
    summary = ", ".join(f"{count} {status}" for status, count in statuses.items())
    print(f"{scheme}, {subject.bits} bits in {subject.tokens} tokens: {summary}")
    if statuses["failed"]:
        raise typer.Exit(1)

"""`wmbench extract`: the message in each text, or that there is none."""

from __future__ import annotations

import sys
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from wmbench.cli.console import PluginFiles, load_plugins, say
from wmbench.cli.keys import Device, KeyPath, open_key, passing_progress, warn_of_splitting
from wmbench.cli.options import TrustRemoteCode
from wmbench.errors import InputError

if TYPE_CHECKING:
    from rich.progress import Progress

    from wmbench.documents.records import Record, RecordReader

_STEPS_FOR_A_BAR = 100


def extract(
    keyfile: KeyPath,
    files: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[FILE|FOLDER]...",
            help="Text, records, mail or web pages. Default, or -: standard input.",
        ),
    ] = None,
    also_key: Annotated[
        list[Path] | None,
        typer.Option(metavar="KEYFILE", help="Another key to read under. May be repeated."),
    ] = None,
    format: Annotated[
        Literal["text", "json"], typer.Option(help="With json, one object a line.")
    ] = "text",
    field: Annotated[
        str | None,
        typer.Option(
            metavar="NAME", help="The field with a record's text. Default: all its prose."
        ),
    ] = None,
    id_field: Annotated[
        str | None,
        typer.Option(
            metavar="NAME", help="The field with a record's id. Default: id, or its number."
        ),
    ] = None,
    users: Annotated[
        Path | None,
        typer.Option(metavar="IDS", help="A file of issued ids, one a line. No other id is named."),
    ] = None,
    user_field: Annotated[
        str | None, typer.Option(metavar="NAME", help="The column of ids, if --users is a table.")
    ] = None,
    alpha: Annotated[
        float, typer.Option(help="The largest p-value that counts as a watermark.")
    ] = 1e-4,
    clean: Annotated[
        bool, typer.Option(help="Also read with look-alikes, layout and typography undone.")
    ] = True,
    search: Annotated[bool, typer.Option(help="Look for marked passages inside the text.")] = True,
    decode: Annotated[
        bool, typer.Option(help="Find records, and decode mail, HTML and JSON.")
    ] = True,
    encoding: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="The files' text encoding. Default: detected."),
    ] = None,
    reader: Annotated[
        list[str] | None,
        typer.Option(metavar="PARAM=VALUE", help="A reading parameter, such as reader=blind."),
    ] = None,
    tokenizer: Annotated[
        str | None,
        typer.Option(
            "--tokenizer", "--model", help="Where the key's tokenizer is now: a hub id or a folder."
        ),
    ] = None,
    workers: Annotated[
        int | None, typer.Option(metavar="N", min=1, help="Spread the records over N processes.")
    ] = None,
    device: Device = "auto",
    plugin: PluginFiles = None,
    trust_remote_code: TrustRemoteCode = False,
) -> None:
    """Read the message of each marked passage, or say that no watermark was found."""
    from wmbench.api.keyring import KeyRing, distinct_files, reading_parameters
    from wmbench.api.tracer import Spread, scanner_for, traced
    from wmbench.cli.findings import Findings
    from wmbench.data.encoding import codec_name
    from wmbench.documents.records import STANDARD_INPUT, RecordReader
    from wmbench.marking.examining import Settings
    from wmbench.marking.keyfile import key_id

    source = RecordReader(field, id_field, encoding and codec_name(encoding), decode)
    if (field or id_field) and not decode:
        raise InputError("--no-decode reads no records; leave out --field and --id-field")
    if workers and users and users.exists() and not users.is_file():
        raise InputError("with --workers, each process reads --users, so save it as a file")
    paths = distinct_files([keyfile, *(also_key or ())])
    keys = [open_key(path) for path in paths]
    reading = reading_parameters(":".join(reader) if reader else None)
    ring, registry = (
        KeyRing(paths, tokenizer, reading, device, trust_remote_code),
        load_plugins(plugin),
    )
    schemes = ring.schemes(registry)
    for key, scheme in zip(keys, schemes, strict=True):
        warn_of_splitting(key, scheme.bench)
    settings = Settings(alpha, clean, search)
    scanner = scanner_for(schemes, users, user_field, settings)
    findings = Findings(format, {key_id(it): path for it, path in zip(schemes, paths, strict=True)})
    records = _records(source, files or [STANDARD_INPUT])
    progress = passing_progress()
    if workers:
        spread = Spread(ring, str(users) if users else None, user_field, settings)
        results = spread.traced(records, workers, registry, say)
    else:
        results = traced(scanner, records, partial(_track, progress))
    for result in results:
        findings.show(result)
    findings.close(alpha)
    if findings.unread:
        raise typer.Exit(2)


def _records(source: RecordReader, files: Sequence[str]) -> Iterator[Record]:
    from wmbench.documents.records import STANDARD_INPUT

    for file in files:
        if file == STANDARD_INPUT and sys.stdin.isatty():
            say("reading standard input: paste the text, then press Ctrl-D")
        yield from source.records(file)


def _track(progress: Progress, steps: Sequence[int]) -> Iterator[int]:
    """Show a progress bar for a long search only. It would flicker over many short searches."""
    if len(steps) < _STEPS_FOR_A_BAR:
        yield from steps
        return
    with progress:
        task = progress.add_task("searching", total=len(steps))
        try:
            for step in steps:
                yield step
                progress.advance(task)
        finally:
            progress.remove_task(task)

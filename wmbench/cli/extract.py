"""`wmbench extract`: the message in each text, or that there is none."""

from __future__ import annotations

import json
import sys
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from wmbench.cli.console import PluginFiles, say
from wmbench.cli.keys import Device, KeyPath, open_key, passing_progress, scheme_of
from wmbench.cli.options import TrustRemoteCode
from wmbench.errors import InputError
from wmbench.limits import MAX_EXTRACTED_BYTES

if TYPE_CHECKING:
    from rich.progress import Progress

    from wmbench.marking.verdict import Verdict

_STANDARD_INPUT = "-"


def extract(
    keyfile: KeyPath,
    files: Annotated[
        list[str] | None,
        typer.Argument(metavar="[FILE]...", help="Text files. Default, or -: standard input."),
    ] = None,
    format: Annotated[
        Literal["text", "json"], typer.Option(help="With json, one object a line.")
    ] = "text",
    alpha: Annotated[
        float, typer.Option(help="The largest p-value that counts as a watermark.")
    ] = 1e-4,
    clean: Annotated[
        bool, typer.Option(help="Also read with look-alikes and invisible characters undone.")
    ] = True,
    search: Annotated[bool, typer.Option(help="Look for a marked passage inside the text.")] = True,
    tokenizer: Annotated[
        str | None,
        typer.Option(
            "--tokenizer", "--model", help="Where the key's tokenizer is now: a hub id or a folder."
        ),
    ] = None,
    device: Device = "auto",
    plugin: PluginFiles = None,
    trust_remote_code: TrustRemoteCode = False,
) -> None:
    """Read the message from each text, or say that no watermark was found."""
    from wmbench.marking.tokenizers import ReadingBench
    from wmbench.marking.verdict import trace

    if not 0 < alpha < 1:
        raise InputError(f"--alpha lies between 0 and 1, such as 1e-4, and cannot be {alpha:g}")
    key = open_key(keyfile)
    bench = ReadingBench(
        key.tokenizer, tokenizer, device=device, trust_remote_code=trust_remote_code
    )
    scheme = scheme_of(key, bench, plugin)
    unread = 0
    for file in files or [_STANDARD_INPUT]:
        try:
            text = _read(file)
            with passing_progress() as progress:
                track = partial(_track, progress)
                verdict = trace(scheme, text, alpha=alpha, clean=clean, search=search, track=track)
        except InputError as error:
            name = "standard input" if file == _STANDARD_INPUT else str(Path(file))
            say(f"error: {error}" if name in str(error) else f"error: {name}: {error}")
            unread += 1
            continue
        print((_as_json if format == "json" else _as_text)(file, verdict), flush=True)
    if unread:
        raise typer.Exit(2)


def _read(file: str) -> str:
    from wmbench.data.encoding import decode_text, read_text

    if file != _STANDARD_INPUT:
        return read_text(Path(file), MAX_EXTRACTED_BYTES)
    if sys.stdin.isatty():
        say("reading standard input: paste the text, then press Ctrl-D")
    data = sys.stdin.buffer.read(MAX_EXTRACTED_BYTES + 1)
    if len(data) > MAX_EXTRACTED_BYTES:
        raise InputError(f"standard input exceeds {MAX_EXTRACTED_BYTES >> 20} MiB; split the text")
    return decode_text(data, "standard input")


def _track(progress: Progress, starts: Sequence[int]) -> Iterator[int]:
    task = progress.add_task("searching", total=len(starts))
    for start in starts:
        yield start
        progress.advance(task)
    progress.remove_task(task)


def _as_json(file: str, verdict: Verdict) -> str:
    return json.dumps(
        {
            "file": file,
            "detected": verdict.message is not None,
            "p_value": verdict.p_value,
            "message": None if verdict.message is None else f"{verdict.message:#x}",
            "robust_bound": verdict.robust_bound,
            "lines": verdict.lines,
            "cleaned": verdict.cleaned,
            "tokens": verdict.tokens,
            "windows": verdict.windows,
        }
    )


def _as_text(file: str, verdict: Verdict) -> str:
    name = file if file.isprintable() else ascii(file)
    if verdict.message is None or verdict.lines is None:
        return f"{name}: no watermark found (p = {verdict.p_value:.2g}, {verdict.tokens:,} tokens)"
    first, last = verdict.lines
    facts = [
        f"message {verdict.message:#x} ({verdict.message})",
        f"p = {verdict.p_value:.2g}",
        f"line {first}" if first == last else f"lines {first}-{last}",
    ]
    if verdict.robust_bound is not None:
        facts.append(f"robust bound {verdict.robust_bound} token edits")
    if verdict.cleaned:
        facts.append("after cleaning")
    return f"{name}: {', '.join(facts)}"

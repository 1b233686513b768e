"""`wmbench extract`: the message in each text, or that there is none."""

from __future__ import annotations

import json
import sys
from collections.abc import Iterator, Sequence
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from wmbench.cli.console import PluginFiles, say
from wmbench.cli.keys import Device, KeyPath, open_key, passing_progress, scheme_of
from wmbench.cli.options import TrustRemoteCode
from wmbench.errors import InputError

if TYPE_CHECKING:
    from rich.progress import Progress

    from wmbench.marking.verdict import MarkedPassage, Verdict

_DOUBTS = {
    "unverified": "not verified (the check bits disagree)",
    "ambiguous": "not verified (more than one message fits it)",
    "unlisted": "not verified (no id in --users fits it)",
}


def extract(
    keyfile: KeyPath,
    files: Annotated[
        list[str] | None,
        typer.Argument(metavar="[FILE]...", help="Text files. Default, or -: standard input."),
    ] = None,
    format: Annotated[
        Literal["text", "json"], typer.Option(help="With json, one object a line.")
    ] = "text",
    users: Annotated[
        Path | None,
        typer.Option(metavar="IDS", help="The issued messages, one a line. No other is named."),
    ] = None,
    alpha: Annotated[
        float, typer.Option(help="The largest p-value that counts as a watermark.")
    ] = 1e-4,
    clean: Annotated[
        bool, typer.Option(help="Also read with look-alikes, wrapping and quoting undone.")
    ] = True,
    search: Annotated[bool, typer.Option(help="Look for marked passages inside the text.")] = True,
    encoding: Annotated[
        str | None, typer.Option(metavar="NAME", help="Of the texts. Default: told from each.")
    ] = None,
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
    """Read the message of each marked passage, or say that no watermark was found."""
    from wmbench.api.tracing import Tracer
    from wmbench.data.encoding import codec_name
    from wmbench.marking.texts import STANDARD_INPUT, name_of
    from wmbench.marking.tokenizers import ReadingBench

    encoding = None if encoding is None else codec_name(encoding)
    key = open_key(keyfile)
    bench = ReadingBench(
        key.tokenizer, tokenizer, device=device, trust_remote_code=trust_remote_code
    )
    scheme = scheme_of(key, bench, plugin)
    tracer = Tracer(scheme, users=users, alpha=alpha, clean=clean, search=search)
    unread = 0
    for file in files or [STANDARD_INPUT]:
        if file == STANDARD_INPUT and sys.stdin.isatty():
            say("reading standard input: paste the text, then press Ctrl-D")
        try:
            with passing_progress() as progress:
                verdict = tracer.file(file, encoding, partial(_track, progress))
        except InputError as error:
            name = name_of(file)
            say(f"error: {error}" if name in str(error) else f"error: {name}: {error}")
            unread += 1
            continue
        line = _as_json(file, verdict) if format == "json" else _as_text(file, verdict, scheme.bits)
        print(line, flush=True)
    if unread:
        raise typer.Exit(2)


def _track(progress: Progress, starts: Sequence[int]) -> Iterator[int]:
    task = progress.add_task("searching", total=len(starts))
    for start in starts:
        yield start
        progress.advance(task)
    progress.remove_task(task)


def _as_json(file: str, verdict: Verdict) -> str:
    passages = [asdict(each) | {"message": _in_hex(each.message)} for each in verdict.passages]
    return json.dumps(
        {
            "file": file,
            "detected": verdict.detected,
            "p_value": verdict.p_value,
            "message": _in_hex(verdict.message),
            "robust_bound": verdict.robust_bound,
            "lines": verdict.lines,
            "cleaned": verdict.cleaned,
            "tokens": verdict.tokens,
            "windows": verdict.windows,
            "verified": verdict.verified,
            "mark_present": verdict.mark_present,
            "passages": passages,
            "candidates": verdict.candidates,
            "wrong_claim_bound": verdict.wrong_claim_bound,
        }
    )


def _in_hex(message: int | None) -> str | None:
    return None if message is None else f"{message:#x}"


def _as_text(file: str, verdict: Verdict, bits: int) -> str:
    """A line for each passage, the strongest first."""
    name = file if file.isprintable() else ascii(file)
    if not verdict.mark_present:
        return f"{name}: no watermark found (p = {verdict.p_value:.2g}, {verdict.tokens:,} tokens)"
    passages = sorted(verdict.passages, key=lambda passage: passage.p_value)
    lines = [_facts(passage, verdict.wrong_claim_bound, bits) for passage in passages]
    if verdict.robust_bound is not None:
        lines[0].append(f"robust bound {verdict.robust_bound} token edits")
    if verdict.cleaned:
        lines[0].append("after cleaning")
    return "\n".join(f"{name}: {', '.join(facts)}" for facts in lines)


def _facts(passage: MarkedPassage, bound: float | None, bits: int) -> list[str]:
    first, last = passage.lines
    where = f"line {first}" if first == last else f"lines {first}-{last}"
    facts = [f"p = {passage.p_value:.2g}", where]
    if not bits:
        return ["a watermark is present", *facts, "and this key carries no message"]
    if passage.doubt:
        return ["a watermark is present but names nobody", *facts, _DOUBTS[passage.doubt]]
    standing = "verified" if passage.verified else "not verified (the key has no check bits)"
    if passage.by_list:
        standing += ", chosen from the list of users"
    if bound is not None:
        how = "about" if passage.by_list else "at most"
        standing += f", chance of a wrong name {how} {bound:.1e}"
    return [f"message {passage.message:#x} ({passage.message})", *facts, standing]

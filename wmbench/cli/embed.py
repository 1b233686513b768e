"""`wmbench embed`: one marked text."""

import secrets
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from wmbench.cli.console import PluginFiles, say
from wmbench.cli.keys import Device, KeyPath, open_key, passing_progress, scheme_of
from wmbench.cli.options import Date, Encoding, System, TemplateVars, TrustRemoteCode
from wmbench.errors import InputError
from wmbench.limits import MAX_GENERATED_TOKENS, MAX_PROMPT_BYTES

if TYPE_CHECKING:
    from wmbench.interfaces.scheme import Scheme


def embed(
    keyfile: KeyPath,
    message: Annotated[
        str | None, typer.Option(help="The number to hide: decimal, 0x or 0b.")
    ] = None,
    prompt: Annotated[str | None, typer.Option(help="The text to continue.")] = None,
    prompt_file: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A file that holds the prompt.")
    ] = None,
    tokens: Annotated[
        int | None,
        typer.Option(help="How many tokens to write. Default: the key's planned length."),
    ] = None,
    seed: Annotated[
        int | None, typer.Option(help="Makes the text repeatable. Default: fresh sampling noise.")
    ] = None,
    model: Annotated[
        str | None, typer.Option(help="A model with the key's tokenizer. Default: the key's own.")
    ] = None,
    chat: Annotated[bool, typer.Option("--chat", help="Apply the chat template.")] = False,
    system: System = None,
    template_vars: TemplateVars = None,
    date: Date = None,
    stop: Annotated[
        Literal["length", "natural"], typer.Option(help="With natural, the text may end early.")
    ] = "length",
    encoding: Encoding = None,
    decoding: Annotated[str, typer.Option(help="nucleus, multinomial or greedy.")] = "nucleus",
    temperature: Annotated[float, typer.Option(help="Divides the logits.")] = 1.0,
    top_p: Annotated[
        float, typer.Option(help="The probability that nucleus sampling keeps.")
    ] = 0.95,
    top_k: Annotated[int | None, typer.Option(help="Keep the likeliest tokens only.")] = None,
    device: Device = "auto",
    dtype: Annotated[
        Literal["auto", "float32", "bfloat16", "float16"], typer.Option(help="The precision.")
    ] = "auto",
    plugin: PluginFiles = None,
    trust_remote_code: TrustRemoteCode = False,
) -> None:
    """Continue a prompt with text that carries a message, and print the continuation."""
    from wmbench.data.prompts import Prompt, chat_notes
    from wmbench.generation.decoding import Decoding
    from wmbench.marking.embedding import parse_message, write_marked
    from wmbench.models.chat import Template, parse_variables
    from wmbench.models.workbench import Workbench

    key = open_key(keyfile)
    if message is None and key.bits:
        raise InputError(f"give the number to hide with --message; this key has {key.bits} bits")
    number = 0 if message is None else parse_message(message, key.bits)
    opening = _prompt_text(prompt, prompt_file, encoding)
    template = Template.checked(chat, system, parse_variables(template_vars or ""), date)
    sampling = Decoding.checked(decoding, temperature=temperature, top_p=top_p, top_k=top_k)
    tokens = key.length if tokens is None else tokens
    if not 1 <= tokens <= MAX_GENERATED_TOKENS:
        raise InputError(f"--tokens runs from 1 to {MAX_GENERATED_TOKENS:,}, not {tokens}")
    seed = secrets.randbits(63) if seed is None else seed
    if not 0 <= seed < 1 << 63:
        raise InputError(f"--seed runs from 0 to 2^63 − 1, not {seed}")
    bench = Workbench(
        model or key.tokenizer.name,
        device=device,
        dtype=dtype,
        chat=chat,
        decoding=sampling,
        trust_remote_code=trust_remote_code,
    )
    bench.template = template
    scheme = scheme_of(key, bench, plugin)
    for note in chat_notes([Prompt(opening, None)], bench):
        say(f"note: {note}")
    if scheme.plans_length and tokens != key.length:
        say(
            f"warning: this key spreads its message over {key.length} tokens, not {tokens}; "
            f"for texts of that length, make a key with --tokens {tokens}"
        )
    with passing_progress() as progress:
        task = progress.add_task("writing", total=1)
        text = write_marked(
            scheme,
            number,
            opening,
            tokens,
            sampling,
            seed,
            lambda share: progress.advance(task, share),
            stop,
        )
    # As bytes: a console's code page or line ends would change the tokens.
    sys.stdout.buffer.write(f"{text}\n".encode())
    sys.stdout.buffer.flush()
    _read_back(scheme, text, number)


def _prompt_text(prompt: str | None, file: Path | None, encoding: str | None) -> str:
    from wmbench.data.encoding import read_text
    from wmbench.marking.cleaning import plain_line_ends

    if prompt is None and file is not None:
        prompt = plain_line_ends(read_text(file, MAX_PROMPT_BYTES, encoding)).rstrip("\n")
    elif prompt is None or file is not None:
        raise InputError("give the prompt once: with --prompt TEXT or with --prompt-file FILE")
    if not prompt:
        raise InputError("the prompt is empty; give the model some words to continue")
    try:
        prompt.encode()
    except UnicodeEncodeError:
        raise InputError("the prompt is not UTF-8; save it and use --prompt-file") from None
    return prompt


def _read_back(scheme: "Scheme", text: str, message: int) -> None:
    from wmbench.api.tracing import trace

    # As it was printed, with its line end.
    verdict = trace(scheme, f"{text}\n", decode=False)
    carried = f"{message:#x}" if scheme.bits else "the watermark"
    evidence = "no p-value" if verdict.p_value is None else f"p = {verdict.p_value:.2g}"
    if verdict.message == message:
        say(f"read back {carried} with {evidence}")
        return
    if verdict.p_value is None and verdict.verified is None:
        found = scheme.extract_text(text)
        if found.message == message:
            score = "" if found.score is None else f" with the score {found.score:.3g}"
            say(f"read back {carried}{score}; with no p-value or check bits, extract names nobody")
            return
        outcome = f"the message {found.message:#x}"
    elif verdict.message is not None:
        outcome = f"the message {verdict.message:#x}"
    elif verdict.p_value is None:
        outcome = "no verified message"
    else:
        outcome = "a watermark that names nobody" if verdict.mark_present else "too little evidence"
    say(
        f"warning: the text had too little entropy to carry {carried}: reading it back finds "
        f"{outcome} ({evidence});\n"
        "try more tokens, a more open prompt, a higher temperature or a key with fewer bits"
    )

"""`wmbench keygen`: a new key file."""

from pathlib import Path
from typing import Annotated

import typer

from wmbench.cli.console import PluginFiles, load_plugins, say
from wmbench.cli.options import TrustRemoteCode
from wmbench.errors import InputError, Unfit
from wmbench.marking import recommended
from wmbench.models.names import check_model_name
from wmbench.models.workbench import DEFAULT_MODEL, Workbench


def keygen(
    out: Annotated[Path, typer.Option(metavar="KEYFILE", help="The file to make.")],
    scheme: Annotated[
        str | None,
        typer.Option(help=f"As name or name:param=value. Default: {recommended.SCHEME}."),
    ] = None,
    bits: Annotated[
        int, typer.Option(help="The length of a message, from 1 to 256.")
    ] = recommended.BITS,
    model: Annotated[
        str, typer.Option(help="The model whose tokenizer the key is for: a hub id or a folder.")
    ] = DEFAULT_MODEL,
    tokens: Annotated[int, typer.Option(help="The planned length of a marked text.")] = 200,
    chat: Annotated[bool, typer.Option("--chat", help="The texts will be chat answers.")] = False,
    temperature: Annotated[
        float, typer.Option(help="The temperature at which texts will be sampled.")
    ] = 1.0,
    plugin: PluginFiles = None,
    trust_remote_code: TrustRemoteCode = False,
) -> None:
    """Make a secret key for marking and tracing your own text."""
    from wmbench.generation.decoding import Decoding
    from wmbench.interfaces.checked import check_bits
    from wmbench.interfaces.scheme import Scheme
    from wmbench.marking.keyfile import KeyFile, check_destination, key_id

    check_destination(out)
    check_model_name(model)
    spec = recommended.SCHEME if scheme is None else scheme
    unbound = load_plugins(plugin).create(Scheme, spec)
    decoding = Decoding.checked("multinomial", temperature=temperature)
    bench = Workbench(model, chat=chat, decoding=decoding, trust_remote_code=trust_remote_code)
    if chat:
        bench.encode_prompt("Hello")  # Refuses a model without a chat template.
    try:
        key = KeyFile.create(unbound, bits=bits, length=tokens, bench=bench)
    except Unfit as error:
        task = "mark" if unbound.carries_message is False else f"carry {bits} bits in"
        raise InputError(f"{spec} cannot {task} {tokens} tokens: {error}") from None
    key.save(out)
    say(f"wrote {out}: {spec}, {key.bits} bits, for the tokenizer of {model}")
    say(f"results identify this key by the id {key_id(unbound)}")
    if scheme is None:
        say(
            f"a chat answer needs roughly {recommended.tokens_needed(bits)} tokens to be read; "
            "open-ended prose needs fewer, and code or facts many more"
        )
    elif key.bits and not check_bits(unbound) and "check" not in unbound.parameters:
        say(
            "advice: without check bits a faint or mixed text can name the wrong user; "
            f"add :check={recommended.CHECK_BITS} to the scheme"
        )
    if key.bits and unbound.unbiased is True and "salt" not in unbound.parameters:
        say(
            "advice: without salt one user's texts are all marked alike, and may repeat each "
            f"other; add :salt={recommended.SALT_BITS} to the scheme"
        )
    say("keep it secret and keep a copy: nothing else can read the texts that it marks")

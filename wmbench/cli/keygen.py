"""`wmbench keygen`: a new key file."""

from pathlib import Path
from typing import Annotated

import typer

from wmbench.cli.console import PluginFiles, load_plugins, say
from wmbench.cli.options import TrustRemoteCode
from wmbench.errors import InputError, Unfit
from wmbench.models.names import check_model_name
from wmbench.models.workbench import DEFAULT_MODEL, Workbench


def keygen(
    scheme: Annotated[str, typer.Option(help="The scheme, as name or name:param=value.")],
    bits: Annotated[int, typer.Option(help="The length of a message, from 1 to 256.")],
    out: Annotated[Path, typer.Option(metavar="KEYFILE", help="The file to make.")],
    model: Annotated[
        str, typer.Option(help="The model whose tokenizer the key is for: a hub id or a folder.")
    ] = DEFAULT_MODEL,
    tokens: Annotated[int, typer.Option(help="The planned length of a marked text.")] = 200,
    plugin: PluginFiles = None,
    trust_remote_code: TrustRemoteCode = False,
) -> None:
    """Make a secret key for marking and tracing your own text."""
    from wmbench.interfaces.scheme import Scheme
    from wmbench.marking.keyfile import KeyFile, check_destination

    check_destination(out)
    check_model_name(model)
    unbound = load_plugins(plugin).create(Scheme, scheme)
    bench = Workbench(model, trust_remote_code=trust_remote_code)
    try:
        key = KeyFile.create(unbound, bits=bits, length=tokens, bench=bench)
    except Unfit as error:
        raise InputError(f"{scheme} cannot carry {bits} bits in {tokens} tokens: {error}") from None
    key.save(out)
    say(f"wrote {out}: {scheme}, {bits} bits, for the tokenizer of {model}")
    say("keep it secret and keep a copy: nothing else can read the texts that it marks")

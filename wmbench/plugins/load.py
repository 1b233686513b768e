"""A scheme by name, ready to use."""

from typing import Any

from wmbench.interfaces.scheme import Scheme
from wmbench.models.workbench import DEFAULT_MODEL, Workbench
from wmbench.plugins.registry import installed


def load_scheme(
    spec: str | type[Scheme],
    *,
    bits: int,
    key: bytes,
    tokenizer: Any = DEFAULT_MODEL,
    length: int = 200,
) -> Scheme:
    """The scheme `name:param=value` (or a class of your own), for messages of `bits` bits.

    `tokenizer` is a name, a folder or a transformers tokenizer. `length` is the planned number
    of tokens, for the schemes that must know it.
    """
    scheme = installed().create(Scheme, spec) if isinstance(spec, str) else spec()
    return scheme.bind(bits=bits, key=key, bench=Workbench.for_tokenizer(tokenizer), length=length)

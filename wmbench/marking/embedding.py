"""Writing one marked text."""

import re
from collections.abc import Callable

from wmbench.errors import InputError, Unfit
from wmbench.generation.barring import Rules
from wmbench.generation.decoding import Decoding, Stop
from wmbench.interfaces.scheme import Scheme

_NUMBER = re.compile(r"(-?)(?:0x([0-9a-f]+)|0b([01]+)|([0-9]+))")
_MAX_DIGITS = 1000


def parse_message(text: str, bits: int) -> int:
    """Parse a message in decimal, or after 0x or 0b. Refuse it if it does not fit in `bits`."""
    written = text.strip().lower().replace("_", "")
    shown = text if len(text) <= 80 else f"{text[:77]}..."
    largest = (1 << bits) - 1
    match = _NUMBER.fullmatch(written)
    if not match:
        raise InputError(
            f"the message {shown!r} is not a number; write one from 0 to {largest} ({largest:#x}) "
            "in decimal, or after 0x or 0b"
        )
    sign, *spellings = match.groups()
    digits, base = next(pair for pair in zip(spellings, (16, 2, 10), strict=True) if pair[0])
    if sign or len(digits) > _MAX_DIGITS or int(digits, base) > largest:
        raise InputError(
            f"the message {shown} does not fit the key's {bits} bits; "
            f"the smallest is 0 and the largest is {largest} ({largest:#x})"
        )
    return int(digits, base)


def write_marked(
    scheme: Scheme,
    message: int,
    prompt: str,
    tokens: int,
    decoding: Decoding,
    seed: int,
    on_progress: Callable[[float], None] = lambda share: None,
    stop: Stop = "length",
) -> str:
    """Generate a marked continuation of `prompt` with the model of the scheme's bench."""
    from wmbench.models.loading import context_length
    from wmbench.models.writing import write

    bench = scheme.bench
    try:
        scheme.check_decoding(decoding)
    except Unfit as error:
        raise InputError(f"{scheme.name} cannot use this decoding: {error}") from None
    ids = bench.encode_prompt(prompt)
    if not ids:
        raise InputError("the prompt has no tokens; give the model some words to continue")
    context = context_length(bench.config_of(bench.model_name))
    apart = bench.is_seq2seq(bench.model_name)
    if context and (max if apart else sum)([len(ids), tokens]) > context:
        raise InputError(
            f"{len(ids):,} tokens of prompt and {tokens:,} new ones exceed the context of "
            f"{bench.model_name}, which is {context:,}; shorten the prompt or lower --tokens"
        )
    model, rules = bench.language_model(), Rules(stop)
    [marked] = write(
        model, [ids], tokens, decoding, [seed], [scheme], [message], rules, on_progress
    )
    return bench.tokenizer.decode(marked, after=ids)

"""GPT-2 on the built-in prose, with the defaults of `wmbench compare`."""

from functools import cache
from itertools import islice

import wmbench
from wmbench.generation.decoding import Decoding
from wmbench.generation.loop import Model, generate
from wmbench.plugins.registry import installed
from wmbench.run.seeding import sample_message

BENCH = wmbench.Workbench()
NUCLEUS = Decoding.checked()
ROWS, PROMPT_TOKENS, TOKENS = 64, 50, 200


@cache
def prompts() -> list[list[int]]:
    passages = BENCH.tokenizer.encode_batch(list(islice(wmbench.prose_passages(), ROWS)))
    return [ids[:PROMPT_TOKENS] for ids in passages]


def bound_scheme(spec: str, bits: int) -> wmbench.Scheme:
    return installed().create(wmbench.Scheme, spec).bind(bits=bits, key=b"benchmark", bench=BENCH)


def continuations(
    scheme: wmbench.Scheme | None,
    rows: int = ROWS,
    decoding: Decoding = NUCLEUS,
    model: Model | None = None,
    tokens: int = TOKENS,
) -> wmbench.Ints:
    messages = [sample_message(0, row, scheme.bits if scheme else 0) for row in range(rows)]
    model = model or BENCH.language_model()
    return generate(model, prompts()[:rows], tokens, decoding, range(rows), scheme, messages)

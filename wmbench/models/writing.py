"""Continuing prompts with a model, to a fixed length or until it ends them."""

from collections.abc import Callable, Sequence
from itertools import zip_longest

from wmbench.generation import loop
from wmbench.generation.barring import Rules
from wmbench.generation.decoding import Decoding
from wmbench.generation.ruled import RuledModel
from wmbench.models.language_model import LanguageModel


def write(
    model: LanguageModel,
    prompts: Sequence[Sequence[int]],
    tokens: int,
    decoding: Decoding,
    seeds: Sequence[int],
    schemes: Sequence[loop.Marker],
    messages: Sequence[int],
    rules: Rules | None = None,
    on_progress: Callable[[float], None] = lambda share: None,
) -> list[list[int]]:
    """Continue each prompt by at most `tokens` ids. The end-of-text token is left out.

    `schemes` has each row's bound scheme, or is empty for unmarked text.
    """
    ruled = RuledModel(model, model.barring(rules or Rules()))
    rows = [loop.Row(*row) for row in zip_longest(prompts, seeds, schemes, messages)]
    job = loop.Job(ruled, rows, tokens, decoding, ruled.barring.ends, on_progress)
    return [text.tokens for text in loop.write(job)]

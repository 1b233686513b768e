"""What `race` adds to the work of the model, in writing and in reading."""

import statistics
from collections.abc import Iterator
from functools import partial

import torch

from wmbench.generation.decoding import Decoding

from .lines import Line, at_most, seconds
from .texts import BENCH, TOKENS, bound_scheme, generation

TEXTS = 8
TOP_50 = Decoding.checked("multinomial", top_k=50)


def against_the_model() -> Iterator[Line]:
    """Both sides take turns, because a shared machine drifts by more than they differ."""
    scheme, model = bound_scheme("race", 64), BENCH.language_model()
    plain, marked = generation(None, TEXTS, TOP_50), generation(scheme, TEXTS, TOP_50)
    next(plain)
    step = next(marked)
    turns = [[seconds(steps.__next__) for steps in (marked, plain)] for _ in range(TOKENS - 1)]
    ours, theirs = map(sum, zip(*turns, strict=True))
    figures = f"{ours:.1f} s against {theirs:.1f} s for {TEXTS} texts"
    yield at_most(f"race, {TOP_50}", "our loop, unmarked", 1.15, ours / theirs, figures)

    turns = [
        [
            seconds(partial(scheme.extract, text)),
            seconds(partial(model.logits, torch.tensor(text[None]), TOKENS)),
        ]
        for text in step.tokens
    ]
    ours, theirs = map(statistics.median, zip(*turns, strict=True))
    figures = f"{1000 * ours:.0f} ms against {1000 * theirs:.0f} ms a text"
    yield at_most("race, reading 64 bits", "one pass of the model", 2, ours / theirs, figures)

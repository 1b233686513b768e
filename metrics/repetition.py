"""Repetition, which exposes the loops that flatter perplexity."""

from itertools import pairwise

import wmbench
from wmbench import Metric, Text


class Repetition(Metric):
    """Share of adjacent token pairs that repeat an earlier pair of the text."""

    name = "repetition"
    version = 1
    better = "lower"
    unit = "rate"
    reads = Text

    def score(self, text: Text) -> float | None:
        pairs = list(pairwise(self.bench.tokenizer.encode(text.text)))
        return 1 - len(set(pairs)) / len(pairs) if pairs else None


@wmbench.hookimpl
def register_metrics(register: wmbench.Register) -> None:
    register(Repetition)

"""A text's length and its repetition. Repetition exposes loops, which lower perplexity."""

from collections.abc import Sequence
from itertools import pairwise

import wmbench
from wmbench import Estimate, Metric, Text, param


class Length(Metric):
    """Tokens in the text, which vary when the model may end it."""

    name = "length"
    version = 1
    works_on_replay = True
    better = "neither"
    reads = Text

    def score(self, text: Text) -> float:
        return len(self.bench.tokenizer.encode_continuation(text.text))

    def summarise(self, scores: Sequence[float]) -> Estimate:
        return wmbench.mean_estimate(scores, lowest=0)


class Repetition(Metric):
    """Share of adjacent token pairs that repeat an earlier pair of the text."""

    name = "repetition"
    version = 1
    better = "lower"
    unit = "rate"
    reads = Text

    def score(self, text: Text) -> float | None:
        pairs = list(pairwise(self.bench.tokenizer.encode_continuation(text.text)))
        return 1 - len(set(pairs)) / len(pairs) if pairs else None


class LoopRate(Repetition):
    """Share of texts that loop, as their repetition shows."""

    name = "loop_rate"
    version = 1
    above: float = param(0.3, "A text loops if its repetition is above this", ge=0, lt=1)

    def score(self, text: Text) -> float:
        return round(super().score(text) or 0, 12) > self.above

    def summarise(self, scores: Sequence[float]) -> Estimate:
        return wmbench.rate_estimate(scores)


@wmbench.hookimpl
def register_metrics(register: wmbench.Register) -> None:
    register(Length)
    register(Repetition)
    register(LoopRate)

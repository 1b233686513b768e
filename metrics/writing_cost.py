"""What a watermark costs while a text is written: in the choice of tokens, and in work."""

import math
from abc import ABC
from collections.abc import Sequence
from statistics import fmean

import wmbench
from wmbench import Estimate, MarkedText, Metric, Text


class StepwiseCost(Metric):
    """Perplexity divided by that of unmarked sampling, with each token's context held fixed.

    It is exp(total excess surprisal / total tokens), pooled over all texts, and is 1 for any
    unbiased scheme. It needs no oracle, and misses a text's drift into nonsense.
    """

    name = "stepwise_cost"
    version = 1
    works_on_replay = True
    better = "lower"
    reads = MarkedText
    needs_excess_surprisal = True

    def score(self, text: MarkedText) -> list[float] | None:
        excess = text.excess_surprisal
        return [math.fsum(excess), len(excess)] if excess else None

    def summarise(self, scores: Sequence[float]) -> Estimate:
        return wmbench.geometric_estimate(scores)

    def summarise_samples(
        self, samples: Sequence[Sequence[float]], keys: int
    ) -> tuple[Estimate, list[float | None]]:
        """Pool the cost over all tokens, and linearise it to get a figure for each text.

        A mean of each text's own cost would be biased, since short texts differ from long ones. So
        each text's figure is the pooled cost, adjusted by that text's influence on it. The
        geometric mean of these figures is the pooled cost, and their spread gives its interval.
        """
        totals, lengths = zip(*filter(None, samples), strict=True)
        pooled, length = sum(totals) / sum(lengths), fmean(lengths)
        pulls = [it and [math.exp(pooled + (it[0] - pooled * it[1]) / length)] for it in samples]
        return super().summarise_samples(pulls, keys)


class Effort(Metric, ABC):
    better = "lower"
    reads = Text


class GenerationTime(Effort):
    """Mean time to write a text, without loading the model. A batch's texts share its time."""

    name = "generation_time"
    version = 1
    unit = "seconds"

    def score(self, text: Text) -> float | None:
        return text.generation_seconds

    def summarise_samples(
        self, samples: Sequence[Sequence[float]], keys: int
    ) -> tuple[Estimate, list[float | None]]:
        """Give the mean without an interval, since a batch's texts share one measurement."""
        estimate, scores = super().summarise_samples(samples, 1)
        return Estimate(value=estimate.value), scores


class TokensSampled(Effort):
    """Mean number of tokens that the model sampled for a text, including discarded ones."""

    name = "tokens_sampled"
    version = 1
    works_on_replay = True

    def score(self, text: Text) -> float | None:
        return text.tokens_sampled

    def summarise(self, scores: Sequence[float]) -> Estimate:
        return wmbench.mean_estimate(scores, lowest=0)


@wmbench.hookimpl
def register_metrics(register: wmbench.Register) -> None:
    register(StepwiseCost)
    register(GenerationTime)
    register(TokensSampled)

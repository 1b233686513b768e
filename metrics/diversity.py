"""How alike the texts for one prompt, key and message are, which perplexity cannot see."""

from collections.abc import Sequence
from itertools import combinations, permutations
from statistics import fmean

import wmbench
from wmbench import Estimate, Text, VariantMetric


class SelfBleu(VariantMetric):
    """Mean BLEU between texts for one prompt, key and message; 100 means that they are the same."""

    name = "self_bleu"
    version = 1
    better = "lower"
    highest_score = 100

    def score(self, text: Text) -> float | None:
        from sacrebleu import sentence_bleu

        pairs = permutations([text.text, *text.variants], 2)
        scores = [100.0 if a == b else sentence_bleu(a, [b]).score for a, b in pairs]
        return fmean(scores) if scores else None

    def summarise(self, scores: Sequence[float]) -> Estimate:
        return wmbench.mean_estimate(scores, 0, self.highest_score)


class IdenticalRate(VariantMetric):
    """Share of the pairs of texts for one prompt, key and message that are the same."""

    name = "identical_rate"
    version = 1
    better = "lower"
    unit = "rate"

    def score(self, text: Text) -> float | None:
        same = [a == b for a, b in combinations([text.text, *text.variants], 2)]
        return fmean(same) if same else None

    def summarise(self, scores: Sequence[float]) -> Estimate:
        return wmbench.share_estimate(scores)


@wmbench.hookimpl
def register_metrics(register: wmbench.Register) -> None:
    register(SelfBleu)
    register(IdenticalRate)

"""The `similarity` metric."""

from collections.abc import Sequence

import wmbench


class Similarity(wmbench.Metric):
    """How much meaning the attack kept: the cosine of sentence embeddings, before and after."""

    name = "similarity"
    version = 1
    better = "neither"
    highest_score = 1
    model: str = wmbench.param("sentence-transformers/all-MiniLM-L6-v2", "The sentence encoder")

    def needed_models(self) -> list[str]:
        return [self.model]

    def score_batch(self, trials: Sequence[wmbench.Trial], /) -> list[float]:
        changed = [trial for trial in trials if trial.attacked != trial.text]
        if not changed:
            return [1.0] * len(trials)
        texts = list(dict.fromkeys(text for t in changed for text in (t.text, t.attacked)))
        vectors = dict(zip(texts, self.bench.encoder(self.model).embed(texts), strict=True))
        return [
            1.0 if t.attacked == t.text else min(1.0, float(vectors[t.text] @ vectors[t.attacked]))
            for t in trials
        ]

    def summarise(self, scores: Sequence[float]) -> wmbench.Estimate:
        return wmbench.mean_estimate(scores, -1, self.highest_score)


@wmbench.hookimpl
def register_metrics(register: wmbench.Register) -> None:
    register(Similarity)

"""The `edit_rate` metric."""

from collections.abc import Sequence

from rapidfuzz.distance import Levenshtein

import wmbench


class EditRate(wmbench.Metric):
    """What the attack really changed: Levenshtein distance in tokens, over the text's length."""

    name = "edit_rate"
    version = 1
    works_on_replay = True
    better = "neither"
    unit = "rate"

    def score(self, trial: wmbench.Trial, /) -> float | None:
        # Do not use the generated ids, since tokenising again changes some even without an attack.
        before, after = map(self.bench.tokenizer.encode_continuation, [trial.text, trial.attacked])
        return Levenshtein.distance(before, after) / len(before) if before else None

    def summarise(self, scores: Sequence[float]) -> wmbench.Estimate:
        # An attack that lengthens the text can pass 100%.
        return wmbench.mean_estimate(scores, lowest=0)


@wmbench.hookimpl
def register_metrics(register: wmbench.Register) -> None:
    register(EditRate)

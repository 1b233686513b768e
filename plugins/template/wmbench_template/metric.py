from collections.abc import Sequence

import wmbench


class NearMatch(wmbench.Metric):
    """The share of texts whose message came back with at most a few wrong bits."""

    name = "near_match"
    better = "higher"
    unit = "rate"
    wrong_bits: int = wmbench.param(1, "Wrong bits to forgive", ge=0)

    def score(self, trial: wmbench.Trial) -> float | None:
        if not trial.bits:  # A zero-bit scheme has no message.
            return None
        return float((trial.message ^ trial.found.message).bit_count() <= self.wrong_bits)

    def summarise(self, scores: Sequence[float]) -> wmbench.Estimate:
        return wmbench.rate_estimate(scores)


@wmbench.hookimpl
def register_metrics(register: wmbench.Register) -> None:
    register(NearMatch)

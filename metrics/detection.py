"""Whether a scheme knows when a watermark is there."""

from collections.abc import Sequence
from typing import Literal

import wmbench
from wmbench import Estimate, Extraction, MarkedText, Metric, Trial, param


class Detection(Metric):
    unit = "rate"
    works_on_replay = True
    level: float = param(0.01, "A p-value up to this counts as a detection", gt=0, lt=1)

    def detects(self, found: Extraction) -> bool | None:
        """Whether the p-value is at most `level`, or None if the scheme gives no p-value."""
        return None if found.p_value is None else found.p_value <= self.level

    def claims(self, trial: Trial) -> bool | None:
        """Whether the reading names a user. A reading that fails its check bits does not."""
        return self.detects(trial.found) and trial.found.verified is not False

    def summarise(self, scores: Sequence[float]) -> Estimate:
        return wmbench.rate_estimate(scores)


class DetectionRate(Detection):
    """Share of marked texts in which the watermark is detected."""

    name = "detection_rate"
    version = 1

    def score(self, trial: Trial) -> float | None:
        return self.detects(trial.found)


class ClaimRate(Detection):
    """Share of marked texts that are detected with the right message, naming their author."""

    name = "claim_rate"
    version = 1

    def score(self, trial: Trial) -> float | None:
        return self.claims(trial) and trial.found.message == trial.message if trial.bits else None


class WrongClaimRate(Detection):
    """Share of marked texts that are detected with a wrong message, blaming the wrong user."""

    name = "wrong_claim_rate"
    version = 1
    better = "lower"

    def score(self, trial: Trial) -> float | None:
        return self.claims(trial) and trial.found.message != trial.message if trial.bits else None


class FalsePositiveRate(Detection):
    """Share of human and unmarked texts in which a watermark is detected."""

    name = "false_positive_rate"
    version = 1
    better = "lower"
    reads = MarkedText
    needs_unmarked = reads_more_unmarked = True
    on: Literal["both", "human", "unmarked"] = param("both", "The texts to test")
    # Under one key, token pairs that are common to many texts make their results correlated.
    keys: int = param(8, "How many keys the samples are spread over", ge=1, le=1_000_000)

    def score(self, marked: MarkedText) -> list[float]:
        key = 1 + marked.sample % self.keys
        texts = [("human", marked.human)]
        texts += [("unmarked", it) for it in (marked.unmarked, *marked.more_unmarked)]
        detected = [
            self.detects(self.cell.extract(text, key))
            for source, text in texts
            if text is not None and self.on in ("both", source)
        ]
        return [it for it in detected if it is not None]


@wmbench.hookimpl
def register_metrics(register: wmbench.Register) -> None:
    register(DetectionRate)
    register(ClaimRate)
    register(FalsePositiveRate)
    register(WrongClaimRate)

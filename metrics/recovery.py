"""How much of the message is read correctly, and how long reading takes."""

from collections.abc import Sequence

import wmbench
from wmbench import Estimate, Metric, Trial


class MatchRate(Metric):
    """Share of texts whose whole message is read back, and verified if it has check bits."""

    name = "match_rate"
    version = 1
    works_on_replay = True
    unit = "rate"

    def score(self, trial: Trial) -> float | None:
        if not trial.bits:
            return None
        return trial.found.message == trial.message and trial.found.verified is not False

    def summarise(self, scores: Sequence[float]) -> Estimate:
        return wmbench.rate_estimate(scores)


class VerifiedRate(MatchRate):
    """Share of texts whose reading agrees with its check bits."""

    name = "verified_rate"
    version = 1

    def score(self, trial: Trial) -> float | None:
        return trial.found.verified


class BitAccuracy(Metric):
    """Share of the message's bits that are read back. Guessing gives one half."""

    name = "bit_accuracy"
    version = 1
    works_on_replay = True
    unit = "rate"

    def score(self, trial: Trial) -> float | None:
        if not trial.bits:
            return None
        return 1 - (trial.found.message ^ trial.message).bit_count() / trial.bits

    def summarise(self, scores: Sequence[float]) -> Estimate:
        return wmbench.share_estimate(scores)


class ExtractionTime(Metric):
    """Median time to tokenise a text and read it, without one-time set-up."""

    name = "extraction_time"
    version = 1
    works_on_replay = True
    better = "lower"
    unit = "seconds"

    def score(self, trial: Trial) -> float:
        return trial.seconds

    def summarise(self, scores: Sequence[float]) -> Estimate:
        return wmbench.median_estimate(scores)


@wmbench.hookimpl
def register_metrics(register: wmbench.Register) -> None:
    register(MatchRate)
    register(VerifiedRate)
    register(BitAccuracy)
    register(ExtractionTime)

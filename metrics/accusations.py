"""Metrics of which user a reading names after an attack on the service, and of its resources."""

from collections.abc import Sequence
from typing import Literal

import wmbench
from wmbench import Estimate, Metric, Trial, param

from .detection import Detection


class Accusation(Detection):
    """Each text is counted once: as framed, traced, innocent or no claim.

    If the attack failed, the original text is used.
    """

    scores_failed_attacks = True

    def named(self, trial: Trial) -> str:
        if not self.claims(trial):
            return "no_claim"
        if trial.found.message == trial.goal:
            return "framed"
        return "traced" if trial.found.message in (trial.message, *trial.colluders) else "innocent"

    def score(self, trial: Trial) -> float | None:
        applies = trial.bits and trial.found.p_value is not None
        return self.named(trial) == self.name if applies else None


class Framed(Accusation):
    """Share of attacked texts that name the user whom the attacker meant to frame."""

    name = "framed"
    version = 1
    better = "lower"
    goals: Literal["all", "covered", "uncovered"] = param("all", "Which goals to count")

    def score(self, trial: Trial) -> float | None:
        if trial.goal is None:
            return None
        if self.goals != "all" and _is_covered(self, trial) != (self.goals == "covered"):
            return None
        return super().score(trial)


class Traced(Accusation):
    """Share of attacked texts that name their author or a colluder."""

    name = "traced"
    version = 1


class Innocent(Accusation):
    """Share of attacked texts that name a user who is neither author, colluder nor goal."""

    name = "innocent"
    version = 1
    better = "lower"


class NoClaim(Accusation):
    """Share of attacked texts that name nobody."""

    name = "no_claim"
    version = 1
    better = "neither"


class Covered(Metric):
    """Share of goals that the attacker's accounts hold enough of the symbols to forge."""

    name = "covered"
    version = 1
    better = "neither"
    unit = "rate"
    scores_failed_attacks = True

    def score(self, trial: Trial) -> float | None:
        return _is_covered(self, trial)

    def summarise(self, scores: Sequence[float]) -> Estimate:
        return wmbench.rate_estimate(scores)


class Queries(Metric):
    """Number of texts and distributions that an attack got from the provider, per attacked text."""

    name = "queries"
    version = 1
    better = "neither"
    scores_failed_attacks = True

    def score(self, trial: Trial) -> float | None:
        return trial.queries

    def summarise(self, scores: Sequence[float]) -> Estimate:
        return Estimate(value=sum(scores) / len(scores))


def _is_covered(metric: Metric, trial: Trial) -> bool | None:
    scheme = metric.cell.scheme(0)
    if trial.goal is None or not trial.colluders or not callable(scheme.symbols):
        return None
    goal, *accounts = (scheme.symbols(user) or [None] for user in (trial.goal, *trial.colluders))
    if None in goal:
        return None
    missing = sum(it not in held for it, *held in zip(goal, *accounts, strict=True))
    return missing <= scheme.spare_symbols


@wmbench.hookimpl
def register_metrics(register: wmbench.Register) -> None:
    for metric in (Framed, Traced, Innocent, NoClaim, Covered, Queries):
        register(metric)

"""The outcome of each of a scheme's texts, and the figures that are computed from outcomes."""

import math
from collections.abc import Sequence
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, model_validator

from wmbench.limits import MAX_BITS
from wmbench.maths.arrays import Floats, Ints
from wmbench.maths.carried import Resampled, bits_carried
from wmbench.maths.intervals import Estimate, geometric_estimate, over_keys, rate_estimate

LEVELS = {"50": 0.5, "90": 0.9}
"""The match rates at which the bits carried are given, by their names in the JSON."""
_SLACK = 1.02
"""A cost within this factor of the budget never counts as above or below the budget."""
_Natural = Annotated[int, Field(ge=0, lt=2**31)]


class Outcomes(BaseModel):
    """The outcomes of texts of one scheme and message length. Each list has an item per text."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    bits: int = Field(ge=1, le=MAX_BITS)
    groups: list[_Natural] = Field(min_length=1)
    """Each text's group. Texts that share a key or a recorded text are in the same group."""
    matched: dict[str, list[Literal[0, 1] | None]]
    """By attack, whether the whole message was read. None where the attack gave no text."""
    excess: list[float]
    """Each text's excess surprisal in nats, summed over its tokens. See `stepwise_cost`."""
    tokens: list[_Natural]
    """How many tokens `excess` covers. It is 0 for a scheme that has no stepwise cost."""

    @model_validator(mode="after")
    def _has_an_item_for_each_text(self) -> Self:
        sizes = {len(self.groups), len(self.excess), len(self.tokens)}
        if len(sizes | {len(it) for it in self.matched.values()}) > 1:
            raise ValueError("its lists differ in length")
        if any(abs(total) > 100 * n for total, n in zip(self.excess, self.tokens, strict=True)):
            raise ValueError("its excess surprisal is impossible")
        return self


def readings(batches: Sequence[Outcomes], attack: str) -> tuple[Ints, Floats, Ints]:
    """Get the message length, match (0 or 1) and group [texts] of each text read after `attack`."""
    found = [
        (batch.bits, matched, group)
        for batch in batches
        if attack in batch.matched
        for matched, group in zip(batch.matched[attack], batch.groups, strict=True)
        if matched is not None
    ]
    bits, matched, groups = np.array(found, np.int64).reshape(-1, 3).T
    return bits, matched.astype(float), groups


def carried(
    batches: Sequence[Outcomes], attack: str, level: float, all_groups: Ints | None = None
) -> Resampled | None:
    """The bits carried after `attack`, as `bits_carried` gives them. None if no text was read."""
    bits, matched, groups = readings(batches, attack)
    return bits_carried(bits, matched, groups, level, all_groups) if len(bits) else None


def match_rate(batches: Sequence[Outcomes], attack: str) -> Estimate | None:
    """The share of whole messages read after `attack`. None if no text was read."""
    _, matched, groups = readings(batches, attack)
    if not len(matched):
        return None
    by_group = [float(matched[groups == group].mean()) for group in np.unique(groups)]
    return over_keys(rate_estimate(matched.tolist()), by_group, 1)


def stepwise_cost(batches: Sequence[Outcomes]) -> Estimate | None:
    """exp(total excess / total tokens), with an interval over groups. None if there is no cost."""
    groups = [group for it in batches for group in it.groups]
    _, places = np.unique(groups, return_inverse=True)
    excess = np.bincount(places, [total for it in batches for total in it.excess])
    tokens = np.bincount(places, [count for it in batches for count in it.tokens])
    if not tokens.any():
        return None
    pooled = excess.sum() / tokens.sum()
    # Linearise the pooled ratio, so that each group gets a value and their mean is that ratio.
    pulls = (pooled + (excess - pooled * tokens) / tokens.mean()).clip(-100, 100)
    return geometric_estimate(np.exp(pulls).tolist())


def against_budget(batches: Sequence[Outcomes], budget: float) -> Literal["above", "below"] | None:
    """Say whether the stepwise cost is clearly above or below the budget, or None if neither."""
    if not batches or not (cost := stepwise_cost(batches)):
        return None
    if (cost.low or 0) > budget and cost.value > budget * _SLACK:
        return "above"
    if (cost.high or math.inf) < budget and cost.value < budget / _SLACK:
        return "below"
    return None

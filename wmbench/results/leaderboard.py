"""Every scheme's figures at one cost, and the ranks that their intervals allow."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from wmbench.maths.arrays import Floats
from wmbench.maths.frontier import blend, weights_at
from wmbench.maths.intervals import Estimate
from wmbench.results.comparison import Comparison, Row
from wmbench.results.frontier import RATE, curves, log_costs

DETECTION = "detection_rate"


@dataclass(frozen=True)
class Standing:
    scheme: str
    bits: int
    provenance: str | None
    cost: float
    """The budget, or that of the one point that the figures are from, or of the cheapest."""
    figures: dict[tuple[str, str], Estimate | None]
    """By metric and attack. All are None if every point costs more than the budget."""
    ranks: tuple[int, int] | None = None
    """The best and the worst by match rate, among the schemes with as many bits."""

    @property
    def match(self) -> Estimate | None:
        return next((it for (metric, _), it in self.figures.items() if metric == RATE), None)


def budget_of(comparison: Comparison) -> float:
    return max(comparison.sweeps.costs) if comparison.sweeps else 1.0


def attacks_of(comparison: Comparison) -> list[str]:
    attacks = dict.fromkeys(row.attack for row in comparison.rows)
    return sorted(attacks, key=lambda attack: attack != "none")


def standings(comparison: Comparison) -> list[Standing]:
    """Longer messages first, and the higher match rate."""
    rows = [row for row in comparison.rows if row.tokens == comparison.setting.tokens]
    comparison = comparison.model_copy(update={"rows": rows})
    # Their intervals also allow for the noise in the costs.
    rates = {
        (it.name.scheme, it.name.bits, it.name.attack): it.rates[budget_of(comparison)]
        for it in curves(comparison)
    }
    found = [
        standing
        for scheme, strengths in (comparison.sweeps.points if comparison.sweeps else {}).items()
        for bits in dict.fromkeys(row.bits for row in rows if row.scheme in strengths)
        if (standing := _standing(comparison, scheme, bits, rates))
    ]
    found.sort(key=lambda it: (-it.bits, -it.match.value if it.match else 1, it.scheme))
    return [replace(it, ranks=_ranks(it, found)) for it in found]


def _standing(
    comparison: Comparison,
    scheme: str,
    bits: int,
    rates: Mapping[tuple[str, int, str], Estimate | None],
) -> Standing | None:
    assert comparison.sweeps
    strengths, attacks = comparison.sweeps.points[scheme], attacks_of(comparison)
    rows = {(row.scheme, row.attack): row for row in comparison.rows if row.bits == bits}
    points, paid, successes = [], [], []
    for point in sorted(strengths, key=strengths.__getitem__):
        row = rows.get((point, attacks[0]))
        if row and (each := log_costs(comparison, row)) is not None:
            success = row.metrics.get(RATE) or row.metrics.get(DETECTION)
            points.append(point)
            paid.append(np.nanmean(each))
            successes.append(success.value if success else 0)
    if not points:
        return None
    weights = weights_at(np.array(paid), np.array(successes), math.log(budget_of(comparison)))
    figures = {
        (metric, attack): rates.get((scheme, bits, attack))
        if metric == RATE
        else _blended(weights, [rows.get((point, attack)) for point in points], metric)
        for metric in comparison.columns
        for attack in attacks
    }
    cost = math.exp(min(paid) if np.isnan(weights).any() else weights @ paid)
    return Standing(scheme, bits, comparison.sweeps.provenance.get(scheme), cost, figures)


def _blended(weights: Floats, rows: Sequence[Row | None], metric: str) -> Estimate | None:
    if np.isnan(weights).any():
        return None
    cells = [row and row.metrics.get(metric) for row, it in zip(rows, weights, strict=True) if it]
    ends = {end: [getattr(cell, end, None) for cell in cells] for end in Estimate.model_fields}
    known = {
        end: float(blend(weights[weights > 0], np.array(values)))
        for end, values in ends.items()
        if None not in values
    }
    return Estimate(**known) if known else None


def _ranks(own: Standing, everyone: Sequence[Standing]) -> tuple[int, int] | None:
    """Two schemes whose intervals overlap always share a rank."""
    if not own.match:
        return None
    rivals = [it.match for it in everyone if it.bits == own.bits and it.match]
    ahead = sum(_is_above(rival, own.match) for rival in rivals)
    return 1 + ahead, len(rivals) - sum(_is_above(own.match, rival) for rival in rivals)


def _is_above(one: Estimate, other: Estimate) -> bool:
    return one.low is not None and other.high is not None and one.low > other.high

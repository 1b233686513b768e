"""Every scheme's figures at one cost, with the range of ranks that sampling error allows."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from wmbench.maths.arrays import Floats
from wmbench.maths.frontier import blend, resampled_weights, weights_at
from wmbench.maths.intervals import Estimate, ends_of
from wmbench.maths.ranks import ahead_of, rank_ranges
from wmbench.results.comparison import Comparison
from wmbench.results.frontier import RATE, Curve, curves, log_costs, resampled_means, shapes_of

DETECTION = "detection_rate"
_ENDS = ("value", "low", "high")


@dataclass(frozen=True)
class Standing:
    scheme: str
    bits: int
    provenance: str | None
    cost: float
    """The cost at which the figures hold.

    This is the budget, or the cost of the single point that the figures come from. If every point
    is above the budget, it is the cost of the cheapest point.
    """
    figures: dict[tuple[str, str], Estimate | None]
    """The figures by metric and attack. All are None if every point costs more than the budget."""
    ranks: tuple[int, int] | None = None
    """The best and worst plausible rank by match rate, among schemes with as many bits."""
    open_below: bool = False
    """Whether every point may, within noise, cost more than the budget."""

    @property
    def match(self) -> Estimate | None:
        return next((it for (metric, _), it in self.figures.items() if metric == RATE), None)


def budget_of(comparison: Comparison) -> float:
    return max(comparison.sweeps.costs) if comparison.sweeps else 1.0


def attacks_of(comparison: Comparison) -> list[str]:
    attacks = dict.fromkeys(row.attack for row in comparison.rows)
    return sorted(attacks, key=lambda attack: attack != "none")


def standings(comparison: Comparison) -> list[Standing]:
    """Get each scheme's figures at the budget, sorted by message length and then by match rate."""
    rows = [row for row in comparison.rows if row.tokens == comparison.setting.tokens]
    if not rows:
        return []
    comparison = comparison.model_copy(update={"rows": rows})
    by_name = {(it.name.scheme, it.name.bits, it.name.attack): it for it in curves(comparison)}
    found = [
        standing
        for scheme, strengths in (comparison.sweeps.points if comparison.sweeps else {}).items()
        for bits in dict.fromkeys(row.bits for row in rows if row.scheme in strengths)
        if (standing := _standing(comparison, scheme, bits, by_name))
    ]
    found.sort(key=lambda it: (-it.bits, -it.match.value if it.match else 1, it.scheme))
    attack, ranks = attacks_of(comparison)[0], {}
    groups = comparison.setting.groups(max(row.samples for row in rows))
    for bits in {it.bits for it in found}:
        rivals = [by_name[it.scheme, bits, attack] for it in found if it.bits == bits and it.match]
        ranks[bits] = _ranks(rivals, budget_of(comparison), groups)
    return [replace(it, ranks=ranks[it.bits].get(it.scheme)) for it in found]


def _standing(
    comparison: Comparison, scheme: str, bits: int, by_name: Mapping[tuple[str, int, str], Curve]
) -> Standing | None:
    assert comparison.sweeps
    strengths, attacks = comparison.sweeps.points[scheme], attacks_of(comparison)
    rows = {(row.scheme, row.attack): row for row in comparison.rows if row.bits == bits}
    samples, budget = max(row.samples for row in comparison.rows), budget_of(comparison)
    points, costs, scores = [], [], []
    for point in sorted(strengths, key=strengths.__getitem__):
        row = rows.get((point, attacks[0]))
        if row and (each := log_costs(comparison, row, samples)) is not None:
            success = row.metrics.get(RATE) or row.metrics.get(DETECTION)
            points.append(point)
            costs.append(each)
            scores.append(success.value if success else 0)
    if not points:
        return None
    paid, resampled = resampled_means(np.array(costs), comparison.setting.groups(samples))
    successes, log = np.array(scores), math.log(budget)
    weights = weights_at(paid, successes, log)
    others = {
        drawn: resampled_weights(it, successes, log, shapes_of(scheme))
        for drawn, it in resampled.items()
    }
    figures: dict[tuple[str, str], Estimate | None] = {}
    for metric, attack in product(comparison.columns, attacks):
        if metric == RATE:
            curve = by_name.get((scheme, bits, attack))
            figures[metric, attack] = curve.rates[budget] if curve else None
        else:
            own = (rows.get((point, attack)) for point in points)
            cells = [row.metrics.get(metric) if row else None for row in own]
            figures[metric, attack] = _blended(cells, weights, others)
    cost = math.exp(paid.min() if np.isnan(weights).any() else weights @ paid)
    curve = by_name.get((scheme, bits, attacks[0]))
    is_open = curve is not None and budget in curve.open_below
    provenance = comparison.sweeps.provenance.get(scheme)
    return Standing(scheme, bits, provenance, cost, figures, open_below=is_open)


def _blended(
    cells: Sequence[Estimate | None], weights: Floats, resampled: Mapping[int, Floats]
) -> Estimate | None:
    """Interpolate a figure between points. Its interval also allows for noise in the `weights`."""
    known = np.array([[getattr(it, end, None) for it in cells] for end in _ENDS], float)
    if np.isnan(weights).any() or np.isnan(known[0, weights > 0]).any():
        return None
    value, low, high = (float(blend(weights[weights > 0], it[weights > 0])) for it in known)
    if math.isnan(low + high):
        return Estimate(value=value)
    values = np.nan_to_num(known[0], nan=value)
    least, most = map(float, ends_of({drawn: it @ values for drawn, it in resampled.items()}))
    # Add the two errors as independent ones, but stay within the range of the points' intervals.
    return Estimate(
        value=value,
        low=max(value - math.hypot(value - low, max(value - least, 0)), np.nanmin(known[1])),
        high=min(value + math.hypot(high - value, max(most - value, 0)), np.nanmax(known[2])),
    )


def _ranks(rivals: Sequence[Curve], budget: float, keys: int) -> dict[str, tuple[int, int]]:
    """By scheme, the best and the worst rank of its match rate at the budget."""
    if not rivals:
        return {}
    counts = np.array([min(point.row.samples for point in it.points) for it in rivals])
    rates = np.array([rate.value for it in rivals if (rate := it.rates[budget])])
    resampled = np.column_stack([it.resampled[budget] for it in rivals])

    def evened(shares: Floats) -> Floats:
        """Anscombe's scale, on which a rate has the same noise near 0 or 100% as near 50%."""
        inside = (np.clip(shares, 0, 1) * counts + 3 / 8) / (counts + 3 / 4)
        return np.asarray(np.arcsin(np.sqrt(inside)))

    units = min(keys, counts.min()) if keys > 1 else counts.min()
    ahead = ahead_of(evened(rates), evened(resampled), units, 0.5 / np.sqrt(counts + 0.5))
    return {
        it.name.scheme: (int(best), int(worst))
        for it, best, worst in zip(rivals, *rank_ranges(ahead), strict=True)
    }

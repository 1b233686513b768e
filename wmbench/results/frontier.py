"""Each scheme's match rate at equal cost, from the rows of its sweep.

Cost is the mean over prompts of ln(marked perplexity / unmarked perplexity), or of the logarithms
of the scores of `stepwise_cost`. It is shown as a ratio.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from wmbench.maths.arrays import Floats
from wmbench.maths.frontier import blend, cost_of, rate_at, resampled_weights
from wmbench.maths.intervals import RESAMPLES, Estimate, ends_of, resampled_sums
from wmbench.maths.keyed import Key
from wmbench.results.comparison import CellName, Comparison, CostMetric, Measurement, Row

RATE, COST = "match_rate", "perplexity:skip_loops=true"
COST_METRICS: dict[CostMetric, str] = {"perplexity": COST, "stepwise_cost": "stepwise_cost"}
"""The metric's spec for each value of `--cost-metric`."""
TARGET = 0.95


@dataclass(frozen=True)
class Point:
    row: Row
    rate: Measurement
    cost: Estimate


@dataclass(frozen=True)
class Curve:
    name: CellName
    points: list[Point]
    """The sweep's points, in order of rising strength."""
    rates: dict[float, Estimate | None]
    """The match rate at each budget. None if every point costs more than that budget."""
    target_cost: Estimate | None
    """The cost at which the match rate reaches `TARGET`, or None if no point reaches it.

    Its `high` is None if, within noise, no point may reach the target.
    """
    open_below: frozenset[float] = frozenset()
    """The budgets that every point may exceed, within noise. There the rate may be below `low`."""
    resampled: dict[float, Floats] = field(default_factory=dict, compare=False)
    """For each budget, the rate in each resample of keys. All curves share the same resamples."""


def cost_metric_of(comparison: Comparison) -> CostMetric:
    return comparison.sweeps.cost_metric if comparison.sweeps else "perplexity"


def log_costs(comparison: Comparison, row: Row, samples: int) -> Floats | None:
    """Get each text's log cost, [samples], with NaN if it has none. Returns None if all are NaN."""
    metric = COST_METRICS[cost_metric_of(comparison)]
    costs = np.log(_scores(row.metrics.get(metric), samples))
    if metric == COST:
        unmarked = (
            line.metrics.get(COST)
            for line in comparison.references
            if (line.source, line.tokens) == ("unmarked", row.tokens)
        )
        costs -= np.log(_scores(next(unmarked, None), samples))
    return None if np.isnan(costs).all() else costs


def curves(comparison: Comparison) -> list[Curve]:
    """Build a curve for each scheme, message length, text length and attack."""
    if not comparison.sweeps:
        return []
    tasks: dict[tuple[int, str, int], dict[str, Row]] = {}
    for row in comparison.rows:
        tasks.setdefault((row.bits, row.attack, row.tokens), {})[row.scheme] = row
    samples = max((row.samples for row in comparison.rows), default=0)
    found = []
    for (bits, attack, tokens), rows in tasks.items():
        for scheme, strengths in comparison.sweeps.points.items():
            own = [rows[it] for it in sorted(strengths, key=strengths.__getitem__) if it in rows]
            name = CellName(scheme=scheme, bits=bits, tokens=tokens, attack=attack)
            if curve := _curve(comparison, name, own, comparison.sweeps.costs, samples):
                found.append(curve)
    return found


def _curve(
    comparison: Comparison,
    name: CellName,
    rows: Sequence[Row],
    budgets: Sequence[float],
    samples: int,
) -> Curve | None:
    usable = [
        (row, rate, costs)
        for row in rows
        if (rate := row.metrics.get(RATE))
        and (costs := log_costs(comparison, row, samples)) is not None
    ]
    if not usable:
        return None
    logs, keys = np.log(budgets), comparison.setting.groups(samples)
    table = np.array([[costs, _scores(rate, samples)] for _, rate, costs in usable]).swapaxes(0, 1)
    whole, means = resampled_means(table, keys)
    resampled = {
        drawn: _figures(it[:, 0], it[:, 1], logs, shapes_of(name.scheme))
        for drawn, it in means.items()
    }
    at_budgets, targets, paid, cheapest = (
        np.array(ends_of({drawn: it[part] for drawn, it in resampled.items()})) for part in range(4)
    )
    # A bootstrap has no width where all texts agree, so the rows' own intervals count too.
    own = np.array(
        [[rate.low or 0, 1 if rate.high is None else rate.high] for _, rate, _ in usable]
    ).T
    rates: dict[float, Estimate | None] = {}
    for budget, log, (low, high) in zip(budgets, logs, at_budgets.T, strict=True):
        value, least, most = (float(rate_at(whole[0], line, log)) for line in (whole[1], *own))
        rates[budget] = (
            None
            if math.isnan(value)
            else Estimate(value=value, low=min(low, least, value), high=max(high, most, value))
        )
    has_interval = max(row.samples for row, *_ in usable) > 1
    needed = float(cost_of(whole[0], whole[1], TARGET))
    target = _ratio(needed, targets.min(), targets.max(), has_interval)
    points = [
        Point(row, rate, ratio)
        for (row, rate, _), cost, (low, high) in zip(usable, whole[0], paid.T, strict=True)
        if (ratio := _ratio(cost, low, high, has_interval))
    ]
    open_below = (at for at, it in rates.items() if it and it.low and math.log(at) < cheapest[1])
    by_budget = dict(zip(budgets, resampled[keys][0].T, strict=True))
    return Curve(name, points, rates, target, frozenset(open_below), by_budget)


def resampled_means(values: Floats, keys: int) -> tuple[Floats, dict[int, Floats]]:
    """Average `values` [..., samples] over samples, ignoring NaN, and bootstrap those means.

    Returns:
        The means [...], and the resampled means [resamples, ...] by the number of keys among which
        the draws were made, as `ends_of` takes them.
    """
    totals = np.stack([np.nan_to_num(values), ~np.isnan(values)])
    whole, means = totals[0].sum(-1) / totals[1].sum(-1), {}
    for drawn in {1, keys}:
        sums, counts = resampled_sums(totals, drawn).swapaxes(0, 1)
        means[drawn] = np.where(counts, sums / np.where(counts, counts, 1), whole)
    return whole, means


def shapes_of(scheme: str) -> Floats:
    """Draw a random shape of the curve between strengths for each resample, [resamples].

    Nothing was measured between two strengths, so the intervals must allow for any shape there.
    """
    return Key(b"public").stream(f"shapes of {scheme}").uniform(np.arange(RESAMPLES))


def _figures(costs: Floats, rates: Floats, budgets: Floats, shapes: Floats) -> list[Floats]:
    """Read each resample's curve anew, from costs and rates that are [resamples, points].

    Returns:
        The rates [resamples, budgets]; the cost of `TARGET`, on a straight line and by the
        resample's shape, [resamples, 2]; the costs as they were given; and the least of them.
    """
    at_budgets = [blend(resampled_weights(costs, rates, it, shapes), rates) for it in budgets]
    targets = [cost_of(costs, rates, TARGET, further) for further in (None, shapes)]
    return [np.column_stack(at_budgets), np.column_stack(targets), costs, costs.min(1)]


def _ratio(value: float, low: float, high: float, has_interval: bool) -> Estimate | None:
    if value == math.inf:
        return None
    ends = {"low": min(low, value), "high": max(high, value)} if has_interval else {}
    logs = {"value": value, **ends}
    return Estimate(**{end: math.exp(log) for end, log in logs.items() if log < math.inf})


def _scores(cell: Measurement | None, samples: int) -> Floats:
    scores = cell.scores[:samples] if cell else []
    return np.array([*scores, *[None] * (samples - len(scores))], float)

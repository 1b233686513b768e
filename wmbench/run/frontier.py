"""Sweeping each scheme's strength until its costs bracket those that were asked for."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from wmbench.interfaces import plugin
from wmbench.interfaces.sweep import sweep_of
from wmbench.interfaces.wrapping import unwrapped
from wmbench.maths.frontier import rate_at, weights_at
from wmbench.plugins.registry import Registry
from wmbench.plugins.spec import parse_spec
from wmbench.results.comparison import Comparison, Sweeps
from wmbench.results.frontier import Curve, curves
from wmbench.results.stored import StoredResults, joined
from wmbench.run.asking.named import create_scheme, is_valid
from wmbench.run.asking.request import Request
from wmbench.run.experiment import Experiment

EXTENSIONS = 3
"""How often a sweep's lowest strength may be halved, and its highest doubled."""
REFINEMENTS = 2
"""How many rounds may then add a strength near each requested cost."""
_NEGLIGIBLE = 0.03
"""No strength is added for the sake of a smaller difference in match rate."""


def sweep(
    experiment: Experiment,
    request: Request,
    registry: Registry,
    asked: Sweeps,
    deltas: Sequence[float] | None,
    shorter_bits: int | None = None,
) -> Comparison:
    """Sweep each scheme, and return all its points. Each is stored as an ordinary row.

    `asked` gives the costs and their metric, and has no points yet. A scheme that is skipped at
    every requested message length is tried again with `shorter_bits`.
    """
    tables = _sweep(experiment, request, registry, asked, deltas)
    so_far = joined(tables).comparison()
    ran = {cell.scheme for cell in (*so_far.rows, *so_far.failed)}
    ran |= {cell.scheme for cell in so_far.skipped if not cell.bits}
    points = so_far.sweeps.points if so_far.sweeps else {}
    unfit = [spec for spec in request.schemes if not ran & points[spec].keys()]
    if unfit and shorter_bits and shorter_bits < min(request.bits):
        shorter = request.model_copy(update={"schemes": unfit, "bits": [shorter_bits]})
        tables += _sweep(experiment, shorter, registry, asked, deltas)
    experiment.folder.end_sweeps(request.schemes)
    found = joined(tables).comparison()
    assert found.sweeps
    found.sweeps.unfinished = []
    return found


def _sweep(
    experiment: Experiment,
    request: Request,
    registry: Registry,
    asked: Sweeps,
    deltas: Sequence[float] | None,
) -> list[StoredResults]:
    tried = asked.model_copy(update={"unfinished": request.schemes}, deep=True)
    parameters = {}
    for spec in request.schemes:
        scheme = unwrapped(create_scheme(registry, spec, None))
        if provenance := plugin.declared(type(scheme), "provenance", str):
            tried.provenance[spec] = provenance
        if (declared := sweep_of(scheme)) and declared.parameter not in parse_spec(spec).given:
            parameters[spec] = declared.parameter
            values = deltas if deltas and declared.parameter == "delta" else declared.values
            points = {_point(spec, declared.parameter, it): it for it in values}
        else:
            points = {spec: 0}
        tried.points[spec] = points
    first = [point for points in tried.points.values() for point in points]
    tables = [experiment.run(list(dict.fromkeys(first)), request.bits, tried)]

    for wanted, rounds in ((_beyond_the_ends, EXTENSIONS), (_near_the_costs, REFINEMENTS)):
        for _ in range(rounds):
            so_far = joined(tables).comparison()
            done = {(it.scheme, it.bits) for it in (*so_far.rows, *so_far.failed, *so_far.skipped)}
            further: dict[int, dict[str, None]] = {}
            for curve in curves(so_far):
                spec, bits = curve.name.scheme, curve.name.bits
                if spec not in parameters:
                    continue
                strengths = [tried.points[spec][point.row.scheme] for point in curve.points]
                for choices in wanted(curve, strengths):
                    named = ((_point(spec, parameters[spec], it), it) for it in choices)
                    valid = next((it for it in named if is_valid(registry, it[0])), None)
                    if valid and (valid[0], bits) not in done:
                        tried.points[spec][valid[0]] = valid[1]
                        further.setdefault(bits, {})[valid[0]] = None
            if not further:
                break
            tables += [experiment.run([*new], [bits], tried) for bits, new in further.items()]
    return tables


def _beyond_the_ends(curve: Curve, strengths: Sequence[float]) -> Iterator[list[float]]:
    """A weaker or a stronger strength, where the points' costs do not bracket the budgets."""
    cheapest = min((point.cost for point in curve.points), key=lambda cost: cost.value)
    # Do not try a weaker strength for a budget that noise would exceed even at no cost.
    noise = (cheapest.high or math.inf) / cheapest.value
    closable = (curve.rates[budget] for budget in curve.open_below if noise < budget)
    is_open = any(rate and (rate.low or 0) > _NEGLIGIBLE for rate in closable)
    if is_open or cheapest.value > min(curve.rates):
        yield [strengths[0] / 2]
    if max(point.cost.value for point in curve.points) < max(curve.rates):
        yield [strengths[-1] * 2]


def _near_the_costs(curve: Curve, strengths: Sequence[float]) -> Iterator[list[float]]:
    """Propose a strength for each budget at which interpolation may err more than sampling does.

    None is needed if a neighbouring point's cost is within noise of the budget. Each proposal lists
    rounded values and a whole number, for a parameter that takes only whole numbers.
    """
    costs = np.log([point.cost.value for point in curve.points])
    rates = np.array([point.rate.value for point in curve.points])
    widths = np.array([(point.rate.high or 1) - (point.rate.low or 0) for point in curve.points])
    for budget in np.log([*curve.rates]):
        weights = weights_at(costs, rates, budget)
        doubt = abs(rate_at(costs, rates, budget, 1) - rate_at(costs, rates, budget, -1))
        if doubt > max(weights @ widths, 2 * _NEGLIGIBLE):
            below, above = np.flatnonzero(weights).tolist()
            near = (curve.points[below].cost.high, curve.points[above].cost.low)
            if not (near[0] or math.inf) < math.exp(budget) < (near[1] or 0):
                continue
            # A weak mark's cost grows with the square of its strength.
            aim = math.sqrt(weights @ np.square(strengths))
            choices = (float(f"{aim:.2g}"), float(f"{aim:.3g}"), round(aim))
            yield [
                strength for strength in choices if strengths[below] < strength < strengths[above]
            ]


def _point(spec: str, parameter: str, strength: float) -> str:
    return f"{spec}:{parameter}={strength:.15g}"

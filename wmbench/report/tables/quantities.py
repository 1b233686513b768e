"""How a metric's name, value and interval are written for people."""

import math
from typing import NamedTuple

from wmbench.interfaces.metric import Unit
from wmbench.maths.intervals import Estimate
from wmbench.results.comparison import Column

DASH = "–"


class Quantity(NamedTuple):
    """A written value, in parts, so that a table can line them up."""

    value: str
    interval: str = ""
    mark: str = ""
    merit: float | None = None
    """A value by which figures in one column are ranked, higher being better. None if unranked."""

    def __str__(self) -> str:
        return f"{self.value} {self.interval}".strip() + self.mark


def bare_name(spec: str) -> str:
    """Strip a spec's parameters: `deletion:rate=0.2` gives `deletion`."""
    return spec.partition(":")[0].strip()


def metric_title(metric: str) -> str:
    name, colon, parameters = metric.partition(":")
    return name.replace("_", " ") + colon + parameters


def write_estimate(estimate: Estimate, unit: Unit, mark: str = "") -> Quantity:
    """Rates in percent, and other values to three digits, with the interval in the same unit."""
    ends = [end for end in (estimate.low, estimate.high) if end is not None]
    if unit == "rate":
        suffix, (value, *written) = "%", [_percent(share) for share in (estimate.value, *ends)]
    else:
        scale, suffix = _scale(estimate.value, unit)
        places = _places(scale * (estimate.value or max(map(abs, ends), default=0)))
        value, *written = [_digits(scale * number, places) for number in (estimate.value, *ends)]
    joint = " to " if any("-" in end for end in written) else DASH
    return Quantity(value + suffix, f"({joint.join(written)})" if len(ends) == 2 else "", mark)


def write_cell(estimate: Estimate | None, column: Column, mark: str = "") -> Quantity | None:
    """Write a metric's figure, and set its `merit` so that the best of a group can be found."""
    if estimate is None:
        return None
    sign = {"higher": 1, "lower": -1}.get(column.better)
    return write_estimate(estimate, column.unit, mark)._replace(
        merit=sign and sign * estimate.value
    )


def write_exactly(value: float, unit: Unit) -> str:
    """A published figure, without digits that its source did not give."""
    if unit == "rate":
        return f"{100 * value:g}%"
    return f"{value:,g} s" if unit == "seconds" else f"{value:,g}"


def _percent(share: float) -> str:
    """Write a percentage with one decimal, or more if it would otherwise round to 0 or 100."""
    places = 1
    while 0 < share < 1 and round(100 * share, places) in (0, 100) and places < 6:
        places += 1
    return f"{100 * share:.{places}f}"


def _scale(value: float, unit: Unit) -> tuple[float, str]:
    if unit != "seconds":
        return 1, ""
    return (1000, " ms") if abs(value) < 1 else (1, " s")


def _places(value: float) -> int:
    return max(0, 2 - math.floor(math.log10(abs(value)))) if value else 0


def _digits(value: float, places: int) -> str:
    return f"{value:.2e}" if places > 6 or abs(value) >= 1e9 else f"{value:,.{places}f}"

"""About how many samples would settle a difference that is not significant."""

import math

import numpy as np
from scipy.special import ndtri

from wmbench.limits import MAX_SAMPLES
from wmbench.maths.arrays import Floats
from wmbench.report.significance import (
    LEVEL,
    behind_best,
    contests,
    means_by_key,
    paired_gains,
)
from wmbench.report.tables.captions import cell_title
from wmbench.report.tables.names import shown, shown_metric
from wmbench.results.comparison import Comparison, Measurement

POWER = 0.8
_LEAST_GROWTH = 1.1
"""The least factor to suggest, since the present samples were evidently not enough."""


def growth_needed(
    ahead: Measurement, behind: Measurement, sign: int, keys: int, level: float
) -> float | None:
    """Estimate the factor by which samples must grow to detect the difference with `POWER`.

    Args:
        ahead: The better cell.
        behind: The worse cell.
        sign: 1 if higher is better, and -1 if lower is.
        keys: Sample i has key i mod `keys`. If above 1, the keys must grow by the same factor.
        level: The significance level of the two-sided test.

    Returns:
        The factor, or None if the shared samples show no such difference.
    """
    shared, gains, binary = paired_gains(ahead, behind, sign)
    if len(gains) < 2 or gains.sum() <= 0:
        return None
    # The continuity correction, which an exact test on counts needs.
    needed = _units_needed(gains, level) + binary * 2 / gains.mean()
    growth = needed / len(gains)
    if keys > 1:
        by_key = means_by_key(shared, gains, keys)
        if len(by_key) < 2 or by_key.mean() <= 0:
            return None
        growth = max(growth, _units_needed(by_key, level) / len(by_key))
    return float(growth)


def _units_needed(gains: Floats, level: float) -> float:
    """The normal approximation, with Guenther's correction for Student's test."""
    critical = float(ndtri(1 - level / 2))
    spread = (critical + ndtri(POWER)) * gains.std(ddof=1) / gains.mean()
    # Even if all differences have the same sign, a sign test needs this many to reject.
    return max(float(np.square(spread)) + critical**2 / 2, math.log2(2 / level))


def with_samples_needed(comparison: Comparison) -> Comparison:
    """Add a note with the samples needed for each figure that trails the best but has no †."""
    marked = behind_best(comparison)
    found: dict[object, str] = {}
    for metric, sign, cells in contests(comparison):
        (best, ahead), *others = cells.items()
        for index, behind in others:
            samples = min(len(ahead.scores), len(behind.scores))
            keys, level = comparison.setting.groups(samples), LEVEL / math.comb(len(cells), 2)
            is_open = (index, metric) not in marked and behind.value != ahead.value
            if is_open and (growth := growth_needed(ahead, behind, sign, keys, level)):
                # A metric of the unattacked text has the same scores under every attack.
                row = comparison.rows[index]
                found.setdefault(
                    (metric, row.scheme, row.bits, row.tokens, *ahead.scores, *behind.scores),
                    f"{cell_title(comparison, row)}: its "
                    f"{shown_metric(comparison, metric)} against that of "
                    f"{shown(comparison, comparison.rows[best].scheme)} needs "
                    f"{_size(comparison, max(growth, _LEAST_GROWTH), samples, keys)}.",
                )
    opening = (
        f"These sample sizes would settle a difference with a chance of about {POWER:.0%}, if it "
        "is as large as it seems. A small run often overstates it."
        if found
        else "No difference from the best is left that more samples would settle."
    )
    return comparison.model_copy(update={"notes": [*comparison.notes, opening, *found.values()]})


def _size(comparison: Comparison, growth: float, samples: int, keys: int) -> str:
    if growth * samples > MAX_SAMPLES:
        return f"more than {MAX_SAMPLES:,} samples"
    units = "keys" if keys == comparison.setting.keys else "independent groups of recorded texts"
    more = f" and {_rounded_up(growth * keys):,} {units}" if keys > 1 else ""
    return f"about {_rounded_up(growth * samples):,} samples{more}"


def _rounded_up(count: float) -> int:
    """Round up to two significant digits."""
    step: int = 10 ** max(0, math.floor(math.log10(count)) - 1)
    return math.ceil(count / step) * step

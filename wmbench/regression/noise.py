"""Whether a figure of one run is worse than that of another, beyond sampling noise.

The runs may have different seeds, so their samples are treated as independent.
"""

import math
from typing import NamedTuple

from scipy.special import stdtr, stdtrit

from wmbench.maths.intervals import Estimate
from wmbench.report.output import Spread


class Sampled(NamedTuple):
    estimate: Estimate
    spread: Spread
    keys: int = 1

    @property
    def units(self) -> int:
        """How many independent keys or samples the figure's interval rests on."""
        return min(self.keys, self.spread.count) if self.keys > 1 else self.spread.count


def worse_p_value(old: Sampled, new: Sampled, sign: int, margin: float) -> float | None:
    """Get the one-sided p-value of the hypothesis that `new` is worse by at most `margin`.

    `sign` is 1 if higher is better, and -1 if lower is. Returns None if there are too few samples.
    """
    excess = sign * (old.estimate.value - new.estimate.value) - margin
    p_value = _over_samples(old, new, sign, margin, excess)
    if p_value is None or p_value == 1 or max(old.keys, new.keys) == 1:
        return p_value
    # Texts under one key are correlated. The figures' own intervals allow for that, so use them.
    if min(old.units, new.units) < 2 or (error := _interval_error(old, new, sign)) is None:
        return None
    freedom = min(old.units, new.units) - 1
    return max(p_value, float(stdtr(2 * freedom, -excess / error)) if error else 0.0)


def _over_samples(
    old: Sampled, new: Sampled, sign: int, margin: float, excess: float
) -> float | None:
    if old.spread.binary and new.spread.binary:
        return _fisher(old, new, sign, margin) if excess > 0 else 1.0
    old_count, new_count = old.spread.count, new.spread.count
    if min(old_count, new_count) < 2 or (error := _standard_error(old, new, sign)) is None:
        return None
    if excess <= 0:
        return 1.0
    freedom = 2 * (min(old_count, new_count) - 1)
    student = float(stdtr(freedom, -excess / error)) if error else 0.0
    # Never go below the p-value of a rank test in which every new score is worse than every old
    # one.
    return max(student, 1 / math.comb(old_count + new_count, min(old_count, new_count, 500)))


def _fisher(old: Sampled, new: Sampled, sign: int, margin: float) -> float:
    """Fisher's exact test, after forgiving the tolerated share of the new run's bad outcomes."""
    from scipy.stats import hypergeom

    old_bad, new_bad = (
        round(side.spread.count * (1 - side.estimate.value if sign > 0 else side.estimate.value))
        for side in (old, new)
    )
    new_bad -= math.floor(margin * new.spread.count)
    total = old.spread.count + new.spread.count
    return float(hypergeom.sf(new_bad - 1, total, old_bad + new_bad, new.spread.count))


def _standard_error(old: Sampled, new: Sampled, sign: int) -> float | None:
    """The standard error of the difference between the two figures."""
    if old.spread.deviation is not None and new.spread.deviation is not None:
        (n, a), (m, b) = ((s.spread.count, (s.spread.deviation or 0) ** 2) for s in (old, new))
        pooled = ((n - 1) * a + (m - 1) * b) / (n + m - 2)
        # Welch's error alone is too small when the smaller run happens to hold no rare failure.
        return math.sqrt(max(a / n + b / m, pooled * (1 / n + 1 / m)))
    return _interval_error(old, new, sign)


def _interval_error(old: Sampled, new: Sampled, sign: int) -> float | None:
    """Estimate that standard error from each figure's interval, on the side facing the other."""
    ends = (
        (old.estimate.low, new.estimate.high) if sign > 0 else (old.estimate.high, new.estimate.low)
    )
    errors = [
        abs(end - side.estimate.value) / float(stdtrit(max(1, side.units - 1), 0.975))
        for end, side in zip(ends, (old, new), strict=True)
        if end is not None
    ]
    return math.hypot(*errors) if len(errors) == 2 else None

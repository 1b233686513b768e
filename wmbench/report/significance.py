"""Which rows are significantly worse than the best, by paired tests on their shared samples."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import combinations
from typing import TypeVar

import numpy as np
from scipy.special import bdtr, stdtr

from wmbench.maths.arrays import Floats, Ints
from wmbench.results.comparison import Comparison, Measurement

LEVEL = 0.05
_MOST_FOR_ALL_PAIRS = 64
"""In a larger group, only pairs with the best row are tested. Holm's correction counts all."""
Name = TypeVar("Name")


def rival_groups(comparison: Comparison) -> list[list[int]]:
    """Group the indices of rival rows, which have the same bits, attack and tokens.

    A zero-bit scheme joins the group of the first message length.
    """
    groups: dict[tuple[int, str, int], list[int]] = {}
    for index, row in enumerate(comparison.rows):
        groups.setdefault((row.bits, row.attack, row.tokens), []).append(index)
    for task in [task for task in groups if not task[0]]:
        if rivals := [group for at, group in groups.items() if at[0] and at[1:] == task[1:]]:
            rivals[0] += groups.pop(task)
    return list(groups.values())


def contests(comparison: Comparison) -> Iterator[tuple[str, int, dict[int, Measurement]]]:
    """The cells that compete, for each group of rivals and each metric that has a direction.

    Yields:
        The metric; 1 if higher is better, or else -1; and the cells by row index, the best first.
    """
    for group in rival_groups(comparison):
        for metric, column in comparison.columns.items():
            cells = {at: cell for at in group if (cell := comparison.rows[at].metrics.get(metric))}
            if column.better != "neither" and len(cells) > 1:
                sign = 1 if column.better == "higher" else -1
                yield metric, sign, dict(sorted(cells.items(), key=lambda it: -sign * it[1].value))


def behind_best(comparison: Comparison) -> set[tuple[int, str]]:
    """The row index and the metric of each cell that is significantly worse than its best rival."""
    marked: set[tuple[int, str]] = set()
    groups = comparison.setting.groups
    for metric, sign, cells in contests(comparison):
        best, *others = cells
        # The best row was chosen from the data, so correct for all pairs, not only those with it.
        pairs: Iterable[tuple[int, int]] = combinations(cells, 2)
        if len(cells) > _MOST_FOR_ALL_PAIRS:
            pairs = ((best, behind) for behind in others)
        p_values = {
            (ahead, behind): paired_p_value(
                cells[ahead], cells[behind], sign, groups(len(cells[ahead].scores))
            )
            for ahead, behind in pairs
        }
        marked |= {
            (behind, metric)
            for ahead, behind in holm(p_values, LEVEL, math.comb(len(cells), 2))
            if cells[ahead].value == cells[best].value != cells[behind].value
        }
    return marked


def paired_gains(ahead: Measurement, behind: Measurement, sign: int) -> tuple[Ints, Floats, bool]:
    """The samples that both cells scored, `ahead`'s gain on each, and whether scores are 0 or 1.

    Gains are on logarithms where a cell is not the plain mean (a geometric mean or a median).
    """
    pairs = np.array([*zip(ahead.scores, behind.scores, strict=False)], float).reshape(-1, 2)
    shared = np.flatnonzero(~np.isnan(pairs).any(1))
    pairs = pairs[shared]
    binary = is_binary(pairs.flat)
    if not binary and (pairs > 0).all() and not (is_mean(ahead) and is_mean(behind)):
        pairs = np.log(pairs)
    return shared, sign * (pairs[:, 0] - pairs[:, 1]), binary


def means_by_key(samples: Ints, gains: Floats, keys: int) -> Floats:
    return np.array([gains[samples % keys == key].mean() for key in np.unique(samples % keys)])


def paired_p_value(ahead: Measurement, behind: Measurement, sign: int, keys: int = 1) -> float:
    """Get the two-sided p-value of a paired test, or 1 if the shared samples favour `behind`.

    `sign` is 1 if higher is better, and -1 if lower is. Scores of 0 and 1 get McNemar's exact test,
    and other scores get Student's paired test. With several keys, Student's test on each key's mean
    difference must reject too.
    """
    shared, gains, binary = paired_gains(ahead, behind, sign)
    if len(gains) < 2 or gains.sum() <= 0:
        return 1.0
    differing = int(np.count_nonzero(gains))
    if binary:
        p_value = min(1.0, 2 * float(bdtr(np.count_nonzero(gains < 0), differing, 0.5)))
    else:
        # Never go below the p-value of a sign test in which all differences have the same sign.
        p_value = max(_student(gains), 2 * 0.5**differing)
    return p_value if keys == 1 else max(p_value, _student(means_by_key(shared, gains, keys)))


def _student(gains: Floats) -> float:
    if len(gains) < 2 or gains.mean() <= 0:
        return 1.0
    error = float(gains.std(ddof=1)) / math.sqrt(len(gains))
    return 2 * float(stdtr(len(gains) - 1, -gains.mean() / error)) if error else 0.0


def holm(p_values: Mapping[Name, float], level: float, tried: int | None = None) -> set[Name]:
    """Apply Holm's correction at family-wise error rate `level`, and return the tests that reject.

    `tried` is the number of tests to correct for, if that is more than `p_values` holds.
    """
    rejected: set[Name] = set()
    for name in sorted(p_values, key=p_values.__getitem__):
        if p_values[name] > level / ((tried or len(p_values)) - len(rejected)):
            break
        rejected.add(name)
    return rejected


def scores_of(cell: Measurement) -> Sequence[float]:
    return [score for score in cell.scores if score is not None]


def is_binary(scores: Iterable[float]) -> bool:
    return all(score in (0, 1) for score in scores)


def is_mean(cell: Measurement) -> bool:
    scores = scores_of(cell)
    return bool(scores) and math.isclose(cell.value, sum(scores) / len(scores), abs_tol=1e-12)

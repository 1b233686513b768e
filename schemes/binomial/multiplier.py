"""The multiplier λ at which argmax(score + λ·ln p) has a given mean log-probability.

Bisection would search every simulated table sixty times. But a table's choice changes only at the
corners of an upper hull, so the mean F(λ) is a staircase, and one sort finds where it crosses.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from wmbench import Floats, Ints

RANKS_AT_ONCE = 64

Simulate = Callable[[Ints, range], NDArray[np.float32]]
"""Gives simulated scores [rows, ranks, draws] for some rows' candidates of some ranks."""


class _Points(NamedTuple):
    """Candidates that may win, table by table and likeliest first. A table is row·draws + draw."""

    tables: Ints
    scores: Floats
    logs: Floats

    def at(self, places: Ints) -> "_Points":
        return _Points(self.tables[places], self.scores[places], self.logs[places])


def least_multipliers(
    simulate: Simulate, draws: int, logs: Floats, sizes: Ints, targets: Floats
) -> Floats:
    """For each row, the least λ ≥ 0 with F(λ) ≥ its target, when ties go to the likelier token.

    `logs` [rows, K] holds log-probabilities in falling order, of which `sizes` [rows] count.
    """
    tables, slopes, drops = _hull_edges(_records(simulate, draws, logs, sizes))
    # Above all slopes, every table picks the likeliest token. Each edge lowers F as λ passes it.
    spare = draws * np.maximum(logs[:, 0] - targets, 0)
    bounds = np.searchsorted(tables, draws * np.arange(len(logs) + 1)).tolist()
    multipliers = np.zeros(len(logs))
    for row, room in enumerate(spare):
        order = bounds[row] + slopes[bounds[row] : bounds[row + 1]].argsort()[::-1]
        passed = drops[order].cumsum().searchsorted(room, "right")
        if passed < len(order):
            multipliers[row] = slopes[order[passed]]
    return multipliers


def _records(simulate: Simulate, draws: int, logs: Floats, sizes: Ints) -> _Points:
    """The candidates that outscore all likelier ones: about ln K in a table. No other can win."""
    best = np.full((len(logs), draws), -np.inf, np.float32)
    found, widest = [], int(sizes.max())
    for start in range(0, widest, RANKS_AT_ONCE):
        rows = np.flatnonzero(sizes > start)
        ranks = range(start, min(start + RANKS_AT_ONCE, widest))
        scores = simulate(rows, ranks)
        scores[np.array(ranks) >= sizes[rows, None]] = -np.inf
        row, draw = np.nonzero(scores.max(1) > best[rows])
        running = np.vstack([best[rows[row], draw], scores.transpose(1, 0, 2)[:, row, draw]])
        running = np.ascontiguousarray(running)
        # Several times faster than np.maximum.accumulate, which takes one table at a time.
        for rank in range(len(ranks)):
            np.maximum(running[rank], running[rank + 1], out=running[rank + 1])
        row = rows[row]
        best[row, draw] = running[-1]
        table, place = np.divmod(np.flatnonzero((running[1:] > running[:-1]).T), len(ranks))
        row, records = row[table], running[place + 1, table].astype(np.float64)
        found.append((row * draws + draw[table], records, logs[row, start + place]))
    points = _Points(*map(np.concatenate, zip(*found, strict=True)))
    return points if len(found) == 1 else points.at(points.tables.argsort(kind="stable"))


def _hull_edges(points: _Points) -> tuple[Ints, Floats, Floats]:
    """For each change of choice: its table, the λ at which it happens, and the fall in ln p."""
    while True:
        joined = points.tables[1:] == points.tables[:-1]
        drops = points.logs[:-1] - points.logs[1:]
        # Equally likely tokens give an infinite slope, rightly: the better score wins at any λ.
        with np.errstate(divide="ignore", invalid="ignore"):
            slopes = np.diff(points.scores) / drops
        sunken = joined[:-1] & joined[1:] & (slopes[:-1] <= slopes[1:])
        if not sunken.any():
            edges = np.flatnonzero(joined)
            return points.tables[edges], slopes[edges], drops[edges]
        points = points.at(np.flatnonzero(np.concatenate([[True], ~sunken, [True]])))

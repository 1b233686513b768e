"""The multiplier λ at which argmax(score + λ·ln p) has a given mean log-probability.

That mean, F(λ), is taken over simulated tables of scores. Bisection would search every table sixty
times. But a table's choice changes only at the corners of an upper convex hull, so F is a step
function, and one sort finds where it crosses the target.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from wmbench import Floats, Ints

_RANKS_AT_ONCE = 64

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
    """Find the candidates that outscore all likelier ones, as no other can win: about ln K each."""
    best = np.full((len(logs), draws), -np.inf, np.float32)
    found, widest = [], int(sizes.max())
    for start in range(0, widest, _RANKS_AT_ONCE):
        rows = np.flatnonzero(sizes > start)
        ranks = range(start, min(start + _RANKS_AT_ONCE, widest))
        scores = simulate(rows, ranks)
        scores[np.array(ranks) >= sizes[rows, None]] = -np.inf
        running, beats = best[rows], np.empty((len(ranks), len(rows), draws), np.bool_)
        # Several times faster than np.maximum.accumulate, which takes one table at a time.
        for rank, beat in enumerate(beats):
            np.greater(scores[:, rank], running, out=beat)
            np.maximum(scores[:, rank], running, out=running)
        best[rows] = running
        rank_of, row, draw = np.unravel_index(np.flatnonzero(beats), beats.shape)
        records = scores[row, rank_of, draw].astype(np.float64)
        row = rows[row]
        found.append((row * draws + draw, records, logs[row, start + rank_of]))
    points = _Points(*map(np.concatenate, zip(*found, strict=True)))
    # NumPy sorts 16-bit numbers in linear time.
    return points.at(points.tables.astype(np.min_scalar_type(best.size)).argsort(kind="stable"))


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

"""The chance that one uniform draw from each of many tables adds up to a given total."""

import numpy as np
from numpy.typing import NDArray

from wmbench import Floats, Ints

_SCORES = np.arange(-128, 128)
_TILTS = np.geomspace(1e-4, 2, 256)
_WEIGHTS = np.exp(np.outer(_SCORES, _TILTS))
_KEPT_TABLES = 2048
_CIRCLE = 1024
_ROUNDING = 1e-9
"""A margin far above the rounding error of the Fourier transforms."""


def histogram(table: NDArray[np.int8]) -> Ints:
    """How often a table has each score, from −128 to 127: [256]."""
    return np.bincount(table.view(np.uint8) ^ np.uint8(128), minlength=256)


class Tail:
    """An upper bound on Pr[S ≥ t], where S sums a draw from each table, in bounded memory.

    Weight each table's scores x by e^(s·x), with normalisers M(s). For any tilt s ≥ 0,

        Pr[S ≥ t] = e^(−s·t) · Π M(s) · Σ_{k ≥ 0} e^(−s·k) · Pr_s[S = t + k]

    Chernoff's bound takes the last sum as 1, which wastes some four bits. So while all tables
    are kept, a circular convolution gives that sum. What wraps around can only add to it.
    """

    def __init__(self) -> None:
        self._histograms: list[Ints] = []
        self._log_moments = np.zeros(len(_TILTS))
        self._keeps_all = True

    def add_histogram(self, counts: Ints) -> None:
        if len(self._histograms) == _KEPT_TABLES:
            self._log_moments = self._all_log_moments(*self._shares())
            self._histograms, self._keeps_all = [], False
        self._histograms.append(counts)

    def log_chance(self, total: int) -> float:
        shares, used = self._shares()
        bounds = self._all_log_moments(shares, used) - _TILTS * total
        best = int(bounds.argmin())
        if bounds[best] >= 0:
            return 0.0
        last_sum = _last_sum(shares, used, best, total) if self._keeps_all else 1.0
        return float(bounds[best] + np.log(last_sum))

    def _shares(self) -> tuple[Floats, Ints]:
        """Get each table's frequencies [tables, used] of the scores in use, and their indices."""
        counts = np.reshape(self._histograms, (-1, 256))
        used = np.flatnonzero(counts.any(axis=0))
        return counts[:, used] / counts.sum(axis=1, keepdims=True), used

    def _all_log_moments(self, shares: Floats, used: Ints) -> Floats:
        return np.asarray(self._log_moments + np.log(shares @ _WEIGHTS[used]).sum(axis=0))


def _last_sum(shares: Floats, used: Ints, tilt: int, total: int) -> float:
    tilted = shares * _WEIGHTS[used, tilt]
    circles = np.zeros((len(tilted), _CIRCLE))
    circles[:, _SCORES[used]] = tilted / tilted.sum(axis=1, keepdims=True)
    beyond = np.roll(np.fft.irfft(np.fft.rfft(circles).prod(axis=0)), -total)
    return min(1.0, float(beyond @ np.exp(-_TILTS[tilt] * np.arange(_CIRCLE))) + _ROUNDING)

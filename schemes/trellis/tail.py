"""The chance that one uniform draw from each of many tables adds up to a given total."""

import numpy as np
from numpy.typing import NDArray
from scipy import fft, optimize

from wmbench import Floats

_SCORES = np.arange(-128, 128)
_STEEPEST = 2.0
_CIRCLE = 1024
_TABLES_AT_ONCE = 512
_ROUNDING = 1e-9
"""Far more than the transforms can lose."""


def histograms(tables: NDArray[np.int8]) -> NDArray[np.int32]:
    """How often each score, from −128 up, stands in each table: [tables, 256]."""
    counts = [np.bincount(table, minlength=256) for table in tables.view(np.uint8)]
    return np.roll(np.array(counts, np.int32).reshape(-1, 256), 128, axis=1)


def log_tail(counts: NDArray[np.int32], total: int) -> float:
    """An upper bound on ln Pr[S ≥ total], all but exact for texts of ordinary length.

    Weight each table's scores x by e^(s·x), with normalisers M(s). For any s ≥ 0,
    Pr[S ≥ t] = e^(−s·t) · Π M(s) · Σ_{k ≥ 0} e^(−s·k) · Pr_s[S = t + k].
    Chernoff's bound takes the last sum as 1. Here a circular convolution gives it, and whatever
    wraps around the circle can only add to it.
    """
    used = counts.any(axis=0)
    scores, shares = _SCORES[used], counts[:, used] / counts.sum(axis=1, keepdims=True)
    if total <= (shares @ scores).sum():
        return 0.0

    def log_chernoff(s: float) -> float:
        return float(np.log(shares @ np.exp(s * scores)).sum() - s * total)

    s = optimize.minimize_scalar(log_chernoff, bounds=(0, _STEEPEST), method="bounded").x
    beyond = np.roll(_circular_sum(shares * np.exp(s * scores), scores), -total)
    last_sum = beyond @ np.exp(-s * np.arange(_CIRCLE)) + _ROUNDING
    return min(0.0, log_chernoff(s) + float(np.log(min(1.0, last_sum))))


def _circular_sum(weights: Floats, scores: NDArray[np.int64]) -> Floats:
    """The distribution, modulo `_CIRCLE`, of the sum of a draw by each row of weights."""
    spectrum = np.ones(_CIRCLE // 2 + 1, np.complex128)
    for start in range(0, len(weights), _TABLES_AT_ONCE):
        some = weights[start : start + _TABLES_AT_ONCE]
        circles = np.zeros((len(some), _CIRCLE))
        circles[:, scores] = some / some.sum(axis=1, keepdims=True)
        spectrum *= fft.rfft(circles).prod(axis=0)
    return np.asarray(fft.irfft(spectrum))

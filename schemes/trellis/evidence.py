"""How strongly a token speaks for each value of its window, given who else was in the race."""

import numpy as np
from numpy.typing import NDArray

from wmbench import Bytes, Floats

POINTS = 12
"""To a nat. Scores are whole numbers, so that the p-value can count them."""
_SHARPNESS = 2.5
_TIMES = -np.log((np.arange(256) + 0.5) / 256)
_SPEEDS = (_TIMES**-_SHARPNESS).astype(np.float32)


def unmarked_chances(own: Floats, widths: NDArray[np.int64]) -> Floats:
    """The chance that each token of a text was not drawn by the race that the reader sees."""
    edited = own < 1e-5
    spoiled = edited.copy()
    for back in range(1, int(widths.max(initial=0)) + 1):
        spoiled[back:] |= edited[:-back] & (widths[back:] >= back)
    return np.where(spoiled, 0.9, 0.1)


def race_scores(leading: Bytes, chances: Floats, unmarked: Floats) -> NDArray[np.int8]:
    """Scores [tokens, values] from the leading bytes [tokens, racers, values] of the racers' u."""
    rest = np.maximum(1 - chances.sum(axis=1), 0)
    weights = np.maximum(chances, 1e-6) ** _SHARPNESS
    speeds = _SPEEDS.take(leading) * weights[:, :, None].astype(np.float32)
    wins = speeds[:, 0] / (
        speeds.sum(axis=1) + (2 * rest[:, None] ** _SHARPNESS).astype(np.float32)
    )
    share = unmarked[:, None].astype(np.float32)
    ratios = share + wins * ((1 - share) / wins.mean(axis=1, keepdims=True))
    return np.asarray(np.rint(POINTS * np.log(ratios)).clip(-128, 127), np.int8)

"""How strongly a token supports each value of its window, given its rivals in the race.

The constants were fitted to texts of SmolLM2-135M-Instruct and GPT-2, clean and edited. No p-value
depends on their being right.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit

from wmbench import Bytes, Floats, Ints

POINTS = 12
"""Score points in one nat. Scores are integers, so that the p-value can use their histogram."""
LEAST_TRUST = 0.02
LEAST_RIVAL = 0.01
"""Tokens below `LEAST_TRUST` and rivals below this probability are not worth scoring."""
_LEAST_CHANCE = 1e-6
_SQUARED_SPEEDS = (np.log((np.arange(256) + 0.5) / 256) ** -2).astype(np.float32)
"""1 / E², for each leading byte of u."""


def trust(chances: Floats, widths: Ints, temperature: float, places: Ints | None = None) -> Floats:
    """Estimate the chance that each token won the race which the reader reconstructs: [length].

    A very surprising token is probably an edit, or comes from the prompt. An edit also spoils the
    tokens whose context includes it. Early guesses suffer most from the unknown prompt. If the
    tokens are only part of the text that the model saw, `places` gives their indices in it.
    """
    surprisal = -temperature * np.log(np.maximum(chances, 1e-30))
    places = np.arange(len(chances)) if places is None else places
    trusted = 0.88 * expit(9 - surprisal) * (1 - 2.4 / (4 + places))
    intact = expit(11 - surprisal)
    for back in range(1, int(widths.max(initial=0)) + 1):
        trusted[back:] *= np.where(widths[back:] >= back, intact[:-back], 1)
    return np.asarray(trusted)


def race_scores(leading: Bytes, chances: Floats, trusted: float) -> NDArray[np.int8]:
    """A token's score for each value, from the leading bytes [racers, values] of the racers' u.

    The token is the first racer. With guesses g, times E = −ln u, and R the chance of all others,
    wins = (g₀/E₀)² / (Σ (gᵢ/Eᵢ)² + R²/2), and the score is ln(1 − trusted + trusted·wins/mean).
    """
    weights = np.square(np.maximum(chances, _LEAST_CHANCE), dtype=np.float32)
    speeds = _SQUARED_SPEEDS.take(leading, mode="wrap")
    speeds *= weights[:, None]
    field = speeds.sum(axis=0)
    field += max(0.0, 1 - float(chances.sum())) ** 2 / 2
    ratios = speeds[0] / field
    ratios *= trusted / float(ratios.mean())
    ratios += 1 - trusted
    return np.asarray(np.rint(POINTS * np.log(ratios)).clip(max=127), np.int8)

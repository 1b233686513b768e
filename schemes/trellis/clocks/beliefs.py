"""What the reader expects of each clock's time, and the scores that follow from it.

A clock that fired had a short time, and one that stayed silent though it was on offer had a long
one. The constants were fitted to texts of SmolLM2-135M-Instruct and GPT-2: clean, edited and
paraphrased. No p-value depends on their being right.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit

from wmbench import Contexts, Floats, Ints

from ..guesses import Guesses
from .exposure import Offers
from .naming import LONGEST

POINTS = 16
"""Score points in one nat. Scores are integers, so that the p-value can use their histogram."""
LEAST_EXPOSURE = 0.03
"""A silent clock with less exposure than this is not worth scoring."""
_LEAST_RATE = 1e-12
_FITTED_LENGTH = 200
_LOG_TIMES = np.log(-np.log((np.arange(256) + 0.5) / 256)).astype(np.float32)
"""ln E, for each leading byte of u."""

# Each of these has an entry for a word, a pair and a longer run.
_FIRED_TRUST, _FIRED_SCALE = np.array([0.7, 0.42, 0.21]), np.array([3.5, 2.2, 2.2])
_SILENT_TRUST, _SILENT_SCALE = np.array([0.62, 0.53, 0.53]), np.array([1.9, 1.2, 1.2])
_BLIND_TRUST, _BLIND_SCALE = np.array([0.58, 0.31, 0.2]), np.array([3.4, 2.5, 30])
_BLIND_POWER = np.array([1.08, 0.66, 0.66])


class Beliefs(NamedTuple):
    """A curve over the time E of each clock that is scored. Each array has [clocks].

    w(E) = 1 / (1 + (E / scale)^slope), and the score is ln(1 − trust + trust · w / mean of w).
    """

    names: Contexts
    trust: Floats
    """The chance that the writer saw this clock as the reader sees it."""
    scale: Floats
    slope: Floats
    """Above 0 for a clock that fired, and below 0 for a silent one."""

    def scores(self, some: slice) -> NDArray[np.int8]:
        """The score of each leading byte of u, for some of the clocks: [clocks, 256]."""
        trust, log_scale, slope = (
            column[some, None].astype(np.float32)
            for column in (self.trust, np.log(self.scale), self.slope)
        )
        curves = 1 / (1 + np.exp(np.clip(slope * (_LOG_TIMES - log_scale), -60, 60)))
        ratios = 1 - trust + trust * curves / curves.mean(axis=1, keepdims=True)
        return np.asarray(np.rint(POINTS * np.log(ratios)), np.int8)


def model_beliefs(offers: Offers, units: Ints, guesses: Guesses, temperature: float) -> Beliefs:
    """Judge each clock by its exposure: the sum of its guessed rates, until it fired.

    Args:
        offers: The clocks of the text's tokens and of their rivals.
        units: The text's units [length].
        guesses: The model's guesses, from which the offers were made.
        temperature: The one at which the model guessed.

    Returns:
        The clocks that fired, and the silent ones with at least `LEAST_EXPOSURE`.
    """
    rates = np.maximum(offers.rates, _LEAST_RATE)
    exposure, fired = offers.totals(rates), offers.totals(offers.taken) > 0
    shares = rates / exposure[offers.clocks]
    kinds = _kinds(offers)

    intact = _intact(guesses.chances[:, 0], temperature)[offers.places, offers.lengths - 1]
    # A word that keeps recurring is the prompt's topic, so it was likelier than the model guesses.
    uses = offers.totals(offers.taken * _uses(units)[offers.places]) ** (0.7 * (kinds == 0))
    if_fired = (
        _FIRED_TRUST[kinds] * offers.totals(offers.taken * intact),
        _FIRED_SCALE[kinds] * exposure**1.3 * uses,
        2 * exposure**0.11,
    )
    # Early guesses suffer most from the unknown prompt, and one large guess is less reliable than
    # many small ones.
    earliness = offers.totals(shares * 4 / (4 + offers.places))
    if_silent = (
        _SILENT_TRUST[kinds] * offers.totals(shares * intact),
        _SILENT_SCALE[kinds] * exposure**1.17 * np.exp(-4.2 * earliness),
        -1.85 * np.exp(-1.2 * offers.totals(shares**2)),
    )
    scored = fired | (exposure >= LEAST_EXPOSURE)
    return Beliefs(offers.names[scored], *np.where(fired, if_fired, if_silent)[:, scored])


def blind_beliefs(offers: Offers, units: Ints, tokens: Ints) -> Beliefs:
    """Judge each clock that fired by how common its token is.

    Tokenizers give the common tokens low ids, so the id stands in for the frequency.

    Args:
        offers: The clocks of the text's tokens alone, each of which is offered once.
        units: The text's units [length].
        tokens: The text's token ids [length].

    Returns:
        The clocks that fired.
    """
    places, kinds = offers.of_clocks(offers.places), _kinds(offers)
    scale = _BLIND_SCALE[kinds] * (tokens[places] + 100.0) ** -_BLIND_POWER[kinds]
    # A word's clock has run since the start of the text, and faster if the word is used often.
    scale *= np.where(kinds == 0, (1 + places) ** 0.73 * _uses(units)[places] ** 2, 1)
    return Beliefs(offers.names, _BLIND_TRUST[kinds], scale, np.full(len(kinds), 0.76))


def _kinds(offers: Offers) -> Ints:
    """0 for a word, 1 for a pair and 2 for a longer run: [clocks]."""
    return np.minimum(offers.of_clocks(offers.lengths) - 1, 2)


def _uses(units: Ints) -> Floats:
    """How often the unit at each place occurs, in a text of at most the fitted length: [length]."""
    _, inverse, counts = np.unique(units, return_inverse=True, return_counts=True)
    return np.asarray(1 + (counts[inverse] - 1) * _FITTED_LENGTH / max(len(units), _FITTED_LENGTH))


def _intact(chances: Floats, temperature: float) -> Floats:
    """How far to trust a run of each length that ends at each place: [length, LONGEST].

    A very surprising token is an edit, or comes from the prompt.
    """
    odd = expit(-temperature * np.log(np.maximum(chances, _LEAST_RATE)) - 9)
    oddest_before = np.zeros((len(odd), LONGEST))
    for back in range(1, LONGEST):
        oddest_before[back:, back] = np.maximum(oddest_before[back:, back - 1], odd[:-back])
    return np.asarray((1 - 0.85 * odd[:, None]) * (1 - 0.85 * oddest_before))

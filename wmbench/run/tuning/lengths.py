"""Choosing the message lengths that say most about how many bits a scheme carries.

Samples are written in lots. A lot is a group of samples with one message length and one strength.
"""

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from wmbench.errors import Unfit
from wmbench.maths.carried import fit_length
from wmbench.results.outcomes import Outcomes, readings
from wmbench.run.tuning.trials import Trials

_LADDER = (
    *(1, 2, 3, 4, 6, 8, 10, 12, 14, 16, 20, 24, 28, 32, 36, 40, 48, 56, 64, 72, 80, 96),
    *(112, 128, 160, 192, 224, 256),
)
"""Lengths that split well into symbols and blocks."""
FIRST_LENGTH = 16
_FARTHEST = math.log(2.5)
"""How far beyond the tried lengths the next length may lie, as the logarithm of a factor."""
_EARLIER_TEXTS = 40
"""The most texts that earlier outcomes, such as a replay's, may count for."""
_PLAN = ((0, 0.5, 1.0), (-1, 0.5, 1.0), (0, 0.5, 0.8), (-1, 0.9, 0.7), (0, 0.5, 1.25))
"""Each lot's aim: an index into the attacks, a match rate, and a factor on the length.

The lot gets the length that is expected to give that match rate after that attack, times the
factor.
"""
LOTS = len(_PLAN)


def split(places: range, parts: int) -> list[range]:
    """Consecutive parts of nearly equal size, without any that would be empty."""
    edges = [len(places) * part // parts for part in range(parts + 1)]
    return [places[start:stop] for start, stop in pairwise(edges) if start < stop]


def nearest_length(trials: Trials, spec: str, wanted: float) -> int:
    """The nearest length that the scheme takes. Raises `Unfit` if it takes none."""
    lengths = sorted(_LADDER, key=lambda it: abs(math.log(it / wanted)))
    if found := next((it for it in lengths if not trials.why_unfit(spec, it)), None):
        return found
    raise Unfit(trials.why_unfit(spec, lengths[0]))


def limit_of(trials: Trials, spec: str, batches: Sequence[Outcomes]) -> str | None:
    """Say why the scheme cannot take a longer message than `batches` had, or None if it can."""
    longer = [it for it in _LADDER if it > max(batch.bits for batch in batches)]
    if not longer:
        return f"no message has more than {_LADDER[-1]} bits"
    if all(trials.why_unfit(spec, it) for it in longer):
        return f"at {longer[0]} bits, {trials.why_unfit(spec, longer[0])}"
    return None


def aim(
    batches: Sequence[Outcomes], earlier: Sequence[Outcomes], attack: str, level: float = 0.5
) -> float:
    """Estimate the message length at which the match rate after `attack` is `level`.

    Args:
        batches: The outcomes so far.
        earlier: Outcomes from elsewhere, such as a replay, which count for less.
        attack: The attack's name in the outcomes.
        level: The match rate to aim for.
    """
    (own, own_matched, _), (other, other_matched, _) = (
        readings(it, attack) for it in (batches, earlier)
    )
    if not len(own) + len(other):
        return FIRST_LENGTH
    discount = min(1, _EARLIER_TEXTS / max(1, len(other)))
    weights = np.r_[np.ones(len(own)), np.full(len(other), discount)]
    lengths, column = np.unique(np.r_[own, other], return_inverse=True)
    matches = np.bincount(column, weights * np.r_[own_matched, other_matched]).astype(float)
    texts = np.bincount(column, weights).astype(float)
    log, _ = fit_length(lengths.astype(float), matches, texts, level)
    return math.exp(log.clip(math.log(lengths[0]) - _FARTHEST, math.log(lengths[-1]) + _FARTHEST))


def deal(
    trials: Trials, spec: str, places: range, attacks: Sequence[str], earlier: Sequence[Outcomes]
) -> Iterator[Outcomes]:
    """Run the samples in five lots, each with its own message length, and yield their outcomes.

    The lengths bracket the bits carried after the first and the last attack. Each is chosen from
    `earlier` and from the lots before it.
    """
    batches: list[Outcomes] = []
    for lot, (attack, level, factor) in zip(split(places, LOTS), _PLAN, strict=False):
        wanted = factor * aim(batches, earlier, attacks[attack], level)
        batches.append(trials.run(spec, nearest_length(trials, spec, wanted), lot, attacks))
        yield batches[-1]

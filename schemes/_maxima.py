"""The distribution of the winning count in text that was written without the key."""

from functools import cache

import numpy as np
from scipy.special import bdtrc, comb

from wmbench import Floats

_EXACT_TOKENS = 64


def best_list_distribution(tokens: int, lists: int) -> Floats:
    """Pr[the best of `lists` independent half-green lists holds k of the tokens]: [tokens + 1]."""
    with np.errstate(divide="ignore"):
        return _from_tail(-np.expm1(lists * np.log1p(-_binomial_tail(tokens, 0.5))))


def best_colour_distribution(tokens: int, candidates: int, colours: int) -> Floats:
    """Pr[the commonest of the first `candidates` colours has k of the tokens]: [tokens + 1].

    Each token takes one of `colours` at random. Beyond 64 tokens the tail is a union bound, which
    can only raise a p-value.
    """
    if tokens <= _EXACT_TOKENS:
        return _from_tail(_colour_tails(candidates, colours)[tokens, : tokens + 1])
    return _from_tail(np.minimum(1, candidates * _binomial_tail(tokens, 1 / colours)))


@cache
def _colour_tails(candidates: int, colours: int) -> Floats:
    """Pr[some candidate colour has at least s of n tokens], as [n, s].

    Colours are added one at a time. If the new colour takes x of the tokens, then either x ≥ s, or
    an earlier colour must reach s among the n − x that are left. No term is negative, so the far
    tail keeps its precision.
    """
    counts = np.arange(_EXACT_TOKENS + 1)
    left = np.maximum(counts[:, None] - counts, 0)
    ways = comb(counts[:, None], counts)
    tails = np.zeros(left.shape)
    for sharing in range(colours - candidates + 1, colours + 1):
        takes = ways * (1 / sharing) ** counts * (1 - 1 / sharing) ** left
        reached = np.where(counts[:, None] >= counts, 1.0, tails[left])
        tails = np.einsum("nx,nxs->ns", takes, reached)
    return tails


def _binomial_tail(trials: int, chance: float) -> Floats:
    return np.concatenate([[1.0], bdtrc(np.arange(trials), trials, chance)])


def _from_tail(at_least: Floats) -> Floats:
    return np.asarray(np.maximum(at_least - np.append(at_least[1:], 0.0), 0.0))

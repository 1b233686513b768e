"""SynthID's layers with the binomial encoder: Gloaguen, Staab, Vero and Vechev, arXiv 2605.11653.

In every layer each candidate has a fair coin for each bit, and gains by those that match it.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import log_ndtr

import wmbench
from wmbench import Bools, Bytes, Contexts, Extraction, Floats, Ints, Step, param

from . import _papers
from ._deviance import deviances, presence_p_value
from ._tallies import total_votes

_HORIZON = 64
_LEAST_LOG_WORTH = -300
"""Keeps a layer's range of scores far enough from 0 to divide by."""
_PAIRS_AT_ONCE = 256


def tilt(p: Floats, s: Floats, spread: Floats) -> Floats:
    """One layer, for scores s [rows, K] whose range over the candidates is `spread` [rows, 1]."""
    mean = np.einsum("rk,rk->r", p, s)[:, None]
    return np.asarray(p * (1 + (s - mean) / np.where(spread > 0, spread, np.inf)))


def worth_of(leads: Ints) -> Floats:
    """Φ((d + 1)/√T) − Φ((d − 1)/√T) for leads d [rows, bits], divided by each row's largest."""
    upper, lower = (log_ndtr((side - np.abs(leads)) / _HORIZON**0.5) for side in (1, -1))
    logs = upper + np.log(-np.expm1(lower - upper))
    return np.asarray(np.exp(np.maximum(logs - logs.max(1, keepdims=True), _LEAST_LOG_WORTH)))


@dataclass
class _Leads:
    leads: Ints
    contexts: Contexts | None = None
    marked: Bools | None = None


class SynthIdBinomial(wmbench.NewContextScheme):
    """Gloaguen et al.: a hundred unbiased layers, each of which votes on every bit."""

    name = "synthid-binomial"
    cites = _papers.BINOMIAL
    version = 1
    unbiased = True
    layers: int = param(100, "Layers of reweighting, each with a vote on every bit", ge=1, le=256)
    context: int = param(4, "Previous tokens that key each draw", ge=1, le=32)
    stateful: bool = param(False, "Favour the bits that the text so far supports least")
    weighted: bool = param(
        False, "Read with weights that fall from 10 to 1 over the layers", reading=True
    )
    worth_trying = ({"layers": [100, 30], "stateful": [False, True]}, {"weighted": [True]})

    def symbols_at(self, step: Step) -> Ints:
        """Get each row's message bits, followed by each bit's lead: [rows, 2·bits]."""
        bits = super().symbols_at(step)
        state = step.once("leads", lambda: _Leads(np.zeros_like(bits)))
        if self.stateful and state.contexts is not None and state.marked is not None:
            first = self._unpacked(self._coins(state.contexts, step.tokens[:, -1]))[:, 0]
            state.leads += np.where(first == bits, 1, -1) * state.marked[:, None]
        state.contexts, state.marked = step.context(self.context), step.is_new_context(self.context)
        return np.hstack([bits, state.leads])

    def embed(self, symbols: Ints, contexts: Contexts, candidates: Ints, p: Floats) -> Floats:
        bits, leads = np.hsplit(symbols, 2)
        wrong = self._coins(contexts[:, None], candidates)
        wrong ^= np.packbits(bits, axis=1)[:, None, None]
        wrong[..., -1] &= 0xFF << -self.bits % 8 & 0xFF
        # Adding a constant changes no layer, so the score can be minus the number of missed bits.
        if self.stateful:
            worth = worth_of(leads)
            missed = (self._unpacked(wrong[:, :, layer]) for layer in range(self.layers))
            s = -np.stack([np.einsum("rkb,rb->rk", some, worth) for some in missed])
        else:
            counts = np.bitwise_count(wrong)
            missed_bits = sum(
                counts[..., byte].astype(np.int16) for byte in range(counts.shape[-1])
            )
            s = -np.moveaxis(np.asarray(missed_bits), 2, 0).astype(np.float64, order="C")
        top, bottom = s.max(2, where=p > 0, initial=-np.inf), s.min(2, where=p > 0, initial=np.inf)
        # Subtract the top score, so that tiny differences are not lost when the mean is taken.
        s, spreads = s - top[..., None], (top - bottom)[..., None]
        return wmbench.apply_layers(p, self.layers, lambda p, n: tilt(p, s[n], spreads[n]))

    def read(self, tokens: Ints) -> Extraction:
        ones, scored = self._ones(tokens)
        weights = np.linspace(10 if self.weighted else 1, 1, self.layers)
        sums, trials = ones.sum(0), scored * self.layers
        return Extraction(
            wmbench.from_digits(weights @ (2 * ones - scored) > 0),
            presence_p_value(sums, trials),
            score=float(deviances(sums, trials).sum()) if trials else 0.0,
        )

    def read_among(self, tokens: Ints, digits: Bytes) -> Extraction:
        ones, scored = self._ones(tokens)
        votes = np.stack([(scored - ones).sum(0), ones.sum(0)], axis=1)
        return wmbench.best_listed(digits, lambda some: total_votes(votes, some), int(votes.sum()))

    def _ones(self, tokens: Ints) -> tuple[Ints, int]:
        """The count of ones for each layer and bit, and how many tokens were scored."""
        contexts, scored, _ = self.scored(tokens)
        ones = np.zeros((self.layers, self.bits), np.int64)
        for start in range(0, len(scored), _PAIRS_AT_ONCE):
            piece = slice(start, start + _PAIRS_AT_ONCE)
            ones += self._unpacked(self._coins(contexts[piece], scored[piece])).sum(0, np.int64)
        return ones, len(scored)

    def _coins(self, contexts: Contexts, tokens: Ints) -> Bytes:
        """Get each token's coins, packed as [..., layers, bytes] with the first bit highest."""
        size = -(-self.bits // 8)
        coins = self.key.stream("synthid-binomial/g").coins(
            8 * size * self.layers, contexts, tokens
        )
        return coins.reshape(*coins.shape[:-1], self.layers, size)

    def _unpacked(self, coins: Bytes) -> Bytes:
        return np.unpackbits(coins, axis=-1, count=self.bits)


@wmbench.hookimpl
def register_schemes(register: wmbench.Register) -> None:
    register(SynthIdBinomial)

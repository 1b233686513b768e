"""The binomial watermark: Gloaguen, Staab, Vero and Vechev, NeurIPS 2026, arXiv 2605.11653."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

import wmbench
from wmbench import Bools, Bytes, Contexts, Extraction, Floats, Ints, Step, param

from .. import _papers
from .._deviance import bit_p_values, presence_p_value
from .._tallies import total_votes
from .leads import worth
from .multiplier import least_multipliers

if TYPE_CHECKING:
    from torch import Tensor

_LEAST_PROBABILITY = 1e-12
_LARGEST_MULTIPLIER = 100
_WEIGHT_STEPS = 1 << 15
"""Weights are whole numbers up to this, so 256 of them sum exactly in float32, in any order."""
_CANDIDATES_AT_ONCE = 1 << 13
_NUDGE = 1e-9


@dataclass
class _Progress:
    """A batch's message bits and their leads [rows, bits], and its last step's contexts.

    A bit's lead is the number of tokens so far that agree with it, minus the number that disagree.
    """

    message: Bytes
    leads: Ints
    position: int = 0
    contexts: Contexts | None = None


class Binomial(wmbench.DistributionScheme):
    """Every token votes on every bit, and the best-agreeing one is chosen (Gloaguen et al.)."""

    name = "binomial"
    cites = _papers.BINOMIAL
    version = 1
    on_host = True

    stateful: bool = param(True, "Favour the bits that the text so far supports least")
    epsilon: float = param(0.0, "Mean log-probability given up, in nats a token", ge=0, le=100)
    context: int = param(4, "Previous tokens that seed a candidate's bits", ge=1, le=32)
    draws: int = param(128, "Simulated score tables from which λ is solved", ge=1, le=1024)
    solve: bool = param(True, "Solve for λ at each token; if false, λ is 1/epsilon")
    sweep = wmbench.Sweep("epsilon", (0, 0.1, 0.2, 0.3, 0.5, 0.7, 0.9))
    worth_trying = {"stateful": [True, False]}

    def validate(self) -> None:
        if not self.solve and (self.stateful or self.epsilon < 1e-6):
            raise wmbench.InputError(
                "binomial:solve=false is a stateless variant with λ = 1/epsilon; "
                "write binomial:solve=false:stateful=false:epsilon=0.5"
            )

    def coins(self, contexts: Contexts, tokens: Ints) -> Bytes:
        """Each (context, token)'s own fair bit for each message bit: [pairs, bits]."""
        packed = self.key.stream("binomial/coins").coins(self.bits, contexts, tokens)
        return np.unpackbits(packed, axis=-1, count=self.bits, bitorder="little")

    def reweight(self, step: Step, candidates: Ints, probabilities: Tensor) -> Tensor:
        if step.position < self.context:
            return probabilities
        contexts = step.context(self.context)
        progress = self._catch_up(step, contexts)
        values = worth(progress.leads) if self.stateful else np.ones(progress.leads.shape)
        unit = values.max(1) / _WEIGHT_STEPS
        weights = np.rint(values / unit[:, None]).astype(np.float32)

        columns, p = _likeliest_first(candidates, probabilities.numpy())
        logs = np.log(np.maximum(p, _LEAST_PROBABILITY))
        ids = np.take_along_axis(candidates, columns, 1)
        # Agreement with a 0 is 1 − coin, and a constant changes no choice.
        signed = np.where(progress.message, weights, -weights)
        scores = self._scores(contexts, ids, p > 0, signed)
        multipliers = self._multipliers(step, weights, unit, p, logs)
        best = (scores + multipliers[:, None] * (logs - logs[:, :1])).argmax(1)

        rows = np.arange(step.rows)
        chosen = probabilities.new_zeros(probabilities.shape)
        chosen[rows, columns[rows, best]] = 1
        return chosen

    def read(self, tokens: Ints) -> Extraction:
        ones, trials = self._ones(tokens)
        return Extraction(
            wmbench.from_digits(2 * ones > trials),
            presence_p_value(ones, trials),
            {"bit_p_values": bit_p_values(ones, trials).tolist()},
        )

    def read_among(self, tokens: Ints, digits: Bytes) -> Extraction:
        ones, trials = self._ones(tokens)
        votes = np.stack([trials - ones, ones], axis=1)
        return wmbench.best_listed(digits, partial(total_votes, votes), trials * self.bits)

    def green_tokens(self, tokens: Ints, message: int) -> Bools:
        digits = wmbench.to_digits([message], self.bits)
        green = np.zeros(len(tokens), np.bool_)
        for piece in wmbench.pairs(tokens, self.context).pieces():
            agreeing = self.coins(piece.contexts, piece.tokens) == digits
            green[piece.offsets] = 2 * agreeing.sum(1) > self.bits
        return green

    def _ones(self, tokens: Ints) -> tuple[Ints, int]:
        """Each bit's count of ones [bits], and how many distinct pairs were counted."""
        scored = wmbench.pairs(tokens, self.context, "distinct")
        ones = np.zeros(self.bits, np.int64)
        for piece in scored.pieces():
            ones += self.coins(piece.contexts, piece.tokens).sum(0, dtype=np.int64)
        return ones, len(scored.tokens)

    def _catch_up(self, step: Step, contexts: Contexts) -> _Progress:
        """Add to the leads the token that was really emitted since the last call."""

        def begin() -> _Progress:
            digits = wmbench.to_digits(step.messages, self.bits)
            return _Progress(digits.astype(np.uint8), np.zeros_like(digits))

        progress = step.once("progress", begin)
        if self.stateful and progress.contexts is not None and progress.position < step.position:
            coins = self.coins(progress.contexts, step.tokens[:, progress.position])
            progress.leads += np.where(coins == progress.message, 1, -1)
        progress.position, progress.contexts = step.position, contexts
        return progress

    def _scores(
        self, contexts: Contexts, ids: Ints, live: Bools, weights: NDArray[np.float32]
    ) -> Floats:
        """The weighted sum of each candidate's coins [rows, K], and −∞ for padding."""
        scores = np.full(ids.shape, -np.inf)
        places = np.flatnonzero(live)
        for start in range(0, len(places), _CANDIDATES_AT_ONCE):
            row, rank = np.divmod(places[start : start + _CANDIDATES_AT_ONCE], ids.shape[1])
            coins = self.coins(contexts[row], ids[row, rank])
            scores[row, rank] = np.einsum("cb,cb->c", coins.astype(np.float32), weights[row])
        return scores

    def _multipliers(
        self, step: Step, weights: NDArray[np.float32], unit: Floats, p: Floats, logs: Floats
    ) -> Floats:
        """Each row's λ, for scores counted in its `unit`."""
        if not self.solve:
            return 1 / (self.epsilon * unit)
        signs = np.stack([rng.random(self.bits + 1) for rng in step.rngs]) < 0.5
        # The rows share one table of coins, and each flips it in its own way: one product serves
        # the batch, and every row still gets fresh fair bits.
        flipped = np.where(signs[:, 1:], weights, -weights)
        simulate = partial(self._simulated_scores, step.position, flipped)
        targets = (p * logs).sum(1) - self.epsilon
        least = least_multipliers(simulate, self.draws, logs, (p > 0).sum(1), targets)
        # Bisection would end a rounding error to either side of this λ, where integer scores often
        # tie. So pick a side at random. Always favouring the likelier token would mark more weakly
        # than the authors do.
        nudged = least * np.where(signs[:, 0], 1 + _NUDGE, 1 - _NUDGE)
        return np.minimum(nudged, _LARGEST_MULTIPLIER / unit)

    def _simulated_scores(
        self, position: int, weights: NDArray[np.float32], rows: Ints, ranks: range
    ) -> NDArray[np.float32]:
        import torch

        count = self.draws * self.bits
        packed = self.key.stream("binomial/solver").coins(count, position, np.array(ranks))
        coins = np.unpackbits(packed, axis=-1, count=count, bitorder="little")
        # In torch, because the threads of NumPy's BLAS would compete with the model's.
        table = torch.from_numpy(coins.reshape(-1, self.bits)).float()
        scores = torch.from_numpy(weights[rows]) @ table.T
        return scores.numpy().reshape(len(rows), len(ranks), self.draws)


def _likeliest_first(candidates: Ints, probabilities: Floats) -> tuple[Ints, Floats]:
    """Each row's columns by falling probability and then by id, and those probabilities."""
    shape = len(candidates), int((probabilities > 0).sum(1).max())
    columns, ordered = np.zeros(shape, np.int64), np.zeros(shape)
    for row, p in enumerate(probabilities):
        live = np.flatnonzero(p)
        order = live[np.lexsort((candidates[row, live], -p[live]))]
        columns[row, : len(order)], ordered[row, : len(order)] = order, p[order]
    return columns, ordered


@wmbench.hookimpl
def register_schemes(register: wmbench.Register) -> None:
    register(Binomial)

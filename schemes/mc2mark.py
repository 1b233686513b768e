"""MC2Mark: Cui, Chen, Wu and Huang, arXiv 2602.14030.

Each layer splits the candidates into a group for each bit of one segment of the message, and moves
mass to the groups whose masked bit is 1.
"""

import numpy as np

import wmbench
from wmbench import Bytes, Contexts, Extraction, Floats, Ints, param

from . import _papers
from ._scores import z_score
from ._tallies import total_votes

_LONGEST_SEGMENT = 8


def reweighted_groups(P: Floats, y: Ints) -> Floats:
    """The groups' new masses Q [rows, n], which average to P over all y of one weight w.

    With β(z) = z·P, s(z) = min(n/w, 1/β(z)) and O = P·Σ_z z·(n/w − s(z)) over those z:
    Q = y·s(y)·P + (1 − s(y)·β(y))·O / Σ O.
    """
    n, w = y.shape[1], y.sum(1, keepdims=True)
    z = np.arange(1 << n)[:, None] >> np.arange(n) & 1
    full = n / np.maximum(w, 1)

    def scale(beta: Floats) -> Floats:
        return np.asarray(full / np.maximum(1, full * beta))

    # einsum, because the threads of NumPy's BLAS would compete with the model's.
    lost = (full - scale(np.einsum("rn,zn->rz", P, z.astype(float)))) * (z.sum(1) == w)
    overflow = P * np.einsum("rz,nz->rn", lost, z.T.astype(float, order="C"))
    total, beta = overflow.sum(1, keepdims=True), (y * P).sum(1, keepdims=True)
    Q = y * scale(beta) * P + (1 - scale(beta) * beta) * overflow / np.where(total > 0, total, 1)
    return np.where((w == 0) | (w == n), P, Q)


class MC2Mark(wmbench.NewContextScheme):
    """Cui et al.: unbiased layers favour the token groups that a segment's bits select."""

    name = "mc2mark"
    cites = _papers.MC2MARK
    version = 1
    unbiased = True
    layers: int = param(10, "Layers of reweighting, each of which casts one vote", ge=1, le=64)
    context: int = param(4, "Previous tokens that key each draw", ge=1, le=32)

    def prepare(self) -> None:
        self._size = max(n for n in range(1, _LONGEST_SEGMENT + 1) if self.bits % n == 0)
        if self._size == 1:
            raise wmbench.Unfit(
                f"{self.bits} bits do not split into segments of 2 to {_LONGEST_SEGMENT} bits"
            )

    def embed(self, symbols: Ints, contexts: Contexts, candidates: Ints, p: Floats) -> Floats:
        places, masks = self._segments(contexts)
        y = symbols[np.arange(len(p))[:, None, None], places] ^ masks
        groups = self._groups(contexts[:, None], candidates)
        cells = groups + self._size * np.arange(len(p))[:, None, None]

        def layer(p: Floats, number: int) -> Floats:
            own = cells[..., number]
            P = np.bincount(own.ravel(), p.ravel(), len(p) * self._size).reshape(len(p), -1)
            Q = reweighted_groups(P.astype(np.float64), y[:, number])
            return np.asarray(p / np.where(P > 0, P, 1).take(own) * Q.take(own))

        return wmbench.apply_layers(p, self.layers, layer)

    def read(self, tokens: Ints) -> Extraction:
        hits, chances = self._tally(tokens)
        rates = hits / np.maximum(chances, 1)
        return Extraction(
            wmbench.from_digits(rates[:, 1] > rates[:, 0]),
            wmbench.lopsided_p_value(hits),
            score=z_score(int(hits.max(1).sum()), int(hits.sum())),
        )

    def read_among(self, tokens: Ints, digits: Bytes) -> Extraction:
        hits, _ = self._tally(tokens)
        return wmbench.best_listed(digits, lambda some: total_votes(hits, some), int(hits.sum()))

    def _tally(self, tokens: Ints) -> tuple[Ints, Ints]:
        """Each bit's hits and opportunities [bits, 2], for the value 0 and for 1."""
        hits, chances = np.zeros((2, 2 * self.bits), np.int64)
        for scored in self.scored(tokens).pieces():
            places, masks = self._segments(scored.contexts)
            ballots = 2 * places + 1 - masks
            cast = np.take_along_axis(
                ballots, self._groups(scored.contexts, scored.tokens)[..., None], 2
            )
            hits += np.bincount(cast.ravel(), minlength=len(hits))
            chances += np.bincount(ballots.ravel(), minlength=len(hits))
        return hits.reshape(-1, 2), chances.reshape(-1, 2)

    def _segments(self, contexts: Contexts) -> tuple[Ints, Ints]:
        """The message's bits that each layer carries, and their masks: [contexts, layers, n]."""
        draws, inside = (contexts[:, None], np.arange(self.layers)), np.arange(self._size)
        segments = self.key.stream("mc2mark/segment").below(self.bits // self._size, *draws)
        masks = self.key.stream("mc2mark/mask").below(1 << self._size, *draws)
        return self._size * segments[..., None] + inside, masks[..., None] >> inside & 1

    def _groups(self, contexts: Contexts, tokens: Ints) -> Ints:
        """Get each token's group in each layer: [..., layers]."""
        draws = self.key.stream("mc2mark/group").numbers(self.layers, 2, contexts, tokens)
        return draws.astype(np.int64) * self._size >> 16


@wmbench.hookimpl
def register_schemes(register: wmbench.Register) -> None:
    register(MC2Mark)

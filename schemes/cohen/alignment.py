"""Finding the sequential blocks of an edited text, by dynamic programming over their boundaries.

An alignment gives each block a range of the text's pairs. With a message, it has the likelihood
ratio ∏ (1 ± lean) over those pairs: + for a green one, − for a red one. Their coins are fair and
independent in a text written without the key, so each ratio has the mean 1 over keys. So has the
average over all alignments and messages, under any prior that ignores the key, and by Markov's
inequality the reciprocal of that average is a p-value.

A boundary's drift is its distance from where it was planned, in strides of one or more tokens.
"""

import math
from collections.abc import Callable
from functools import cached_property, lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import gammaln

from wmbench import Bools, Floats, Ints, Pairs

# The kinds of editing that the prior mixes, as the rates at which tokens are lost and gained.
_EDIT_RATES = np.array([[0.1, 0.005], [0.005, 0.1], [0.02, 0.02]])
_RARE = 0.01
"""The chance of each rare event at each block.

The events are losing the block, any other change of its length, and inserted text before it.
"""
_OTHER_START = 0.05
_STRIDES_A_BLOCK = 16
_MOST_DRIFT = 96
_MOST_NATS = 200.0
_CONVINCING_NATS = 5.0


class Prior:
    """How edits may have moved the boundaries of `bits` equal blocks over `marked` pairs."""

    def __init__(self, marked: int, bits: int) -> None:
        block = marked // bits
        self.planned = -(-np.arange(bits + 1) * marked // bits)
        self.stride = -(-block // _STRIDES_A_BLOCK)
        self.slack = block // self.stride
        """How many strides a block may shrink or grow."""
        reach = min(_MOST_DRIFT, -(-marked // (4 * self.stride)))
        self.drifts = np.arange(-reach, reach + 1)
        # Long blocks can carry a faint mark, which a large lean would miss.
        self.lean = min(0.8, 2.6 / math.sqrt(block))
        self.changes = _length_changes(self.slack)
        self.start = np.tile(_OTHER_START / len(self.drifts), (len(_EDIT_RATES), len(self.drifts)))
        self.start[:, reach] += 1 - _OTHER_START
        self.start /= len(_EDIT_RATES)
        size = len(self.drifts)
        self.gaps = (1 - _RARE) * np.eye(size) + _RARE / size * np.tri(size, k=-1).T
        """The chance of going from one drift to another between blocks, over foreign text."""

    @property
    def longest_block(self) -> int:
        return int(np.diff(self.planned).max()) + self.slack * self.stride

    @property
    def longest_text(self) -> int:
        return int(self.planned[-1] + self.drifts[-1] * self.stride)

    def end(self, pairs: int) -> Floats:
        """Weights [drifts] that move half of the prior to blocks that end where the text does."""
        here = self.drifts == round((pairs - self.planned[-1]) / self.stride)
        return np.asarray((1 + here / self._ends) / (self._ends.sum() + here.any()))

    def forward(self, ratios: Floats) -> tuple[Floats, float]:
        """The weight of all that precedes each boundary [bits + 1, kinds, drifts].

        `ratios` is [bits, changes, drift at the block's end]. Each boundary's weights are scaled
        to sum to 1, and the logarithm of the last one's scale comes with them.
        """
        padded = np.pad(self.start, ((0, 0), (self.slack, self.slack)))
        inner = padded[:, self.slack : -self.slack]
        origins = sliding_window_view(padded, len(self.drifts), axis=1)[:, ::-1]
        before, log_scale = [self.start], 0.0
        for block in ratios:
            inner[:] = before[-1] @ self.gaps
            after = np.einsum("kcd,kc,cd->kd", origins, self.changes, block)
            total = after.sum()
            before.append(after / total)
            log_scale += math.log(total)
        return np.stack(before), log_scale

    def backward(self, ratios: Floats, end: Floats) -> Floats:
        """The weight of all that follows each boundary, in the shape and scaling of `forward`."""
        size, width = len(self.drifts), 2 * self.slack + 1
        padded = np.zeros((len(self.changes), width, size + width - 1))
        # Change c leads from drift d to the padded column d + c.
        targets = np.diagonal(sliding_window_view(padded, size, axis=2), axis1=1, axis2=2)
        after = [np.broadcast_to(end, self.start.shape)]
        for block in ratios[::-1]:
            padded[..., self.slack : -self.slack] = after[-1][:, None] * block
            before = np.einsum("kdc,kc->kd", targets, self.changes) @ self.gaps.T
            after.append(before / before.sum())
        return np.stack(after[::-1])

    @cached_property
    def _ends(self) -> Floats:
        blank = np.ones((len(self.planned) - 1, 2 * self.slack + 1, len(self.drifts)))
        before, log_scale = self.forward(blank)
        return np.asarray(before[-1].sum(0) * math.exp(log_scale))


prior_for = lru_cache(maxsize=32)(Prior)


class Alignments:
    """All alignments of one text. `is_green(pairs, 2·position + value)` colours its pairs."""

    def __init__(
        self, prior: Prior, pairs: Pairs, is_green: Callable[[Pairs, Ints], Bools]
    ) -> None:
        self._prior, self._pairs, self._end = prior, pairs, prior.end(len(pairs.tokens))
        self._ratios = _block_ratios(prior, pairs, is_green)
        self._either = (self._ratios[0] + self._ratios[1]) / 2
        self._before, log_scale = prior.forward(self._either)
        self.log_evidence = log_scale + math.log(self._before[-1].sum(0) @ self._end)
        """ln of the mean likelihood ratio, over all alignments and messages."""
        as_planned = float(np.log(self._either[:, prior.slack, len(prior.drifts) // 2]).sum())
        # Moving the boundaries also fits noise, so keep the planned ones unless clearly beaten.
        self.have_moved = self.log_evidence > max(as_planned, 0.0) + _CONVINCING_NATS

    def log_evidence_of(self, digits: Ints) -> float:
        """`log_evidence` for one message [bits]."""
        before, log_scale = self._prior.forward(self._ratios[digits, np.arange(len(digits))])
        return log_scale + math.log(before[-1].sum(0) @ self._end)

    def log_odds(self) -> Floats:
        """Get the log-odds that each bit is 1 rather than 0: [bits]."""
        prior = self._prior
        before = self._before[:-1] @ prior.gaps
        after = prior.backward(self._either, self._end)[1:]
        padded = np.pad(before, ((0, 0), (0, 0), (prior.slack, prior.slack)))
        origins = sliding_window_view(padded, len(prior.drifts), axis=2)[:, :, ::-1]
        around = np.einsum("bkcd,kc,bkd->bcd", origins, prior.changes, after)
        weights = np.einsum("vbcd,bcd->vb", self._ratios, around)
        zero, one = np.log(weights + np.finfo(float).tiny)
        return np.asarray(one - zero)

    def placed(self, digits: Ints) -> tuple[Pairs, Ints]:
        """Get the pairs that lie in blocks, and the position of each, by the median boundaries."""
        prior, ratios = self._prior, self._ratios[digits, np.arange(len(digits))]
        weights = (prior.forward(ratios)[0] * prior.backward(ratios, self._end)).sum(1).cumsum(1)
        drifts = prior.drifts[(weights >= weights[:, -1:] / 2).argmax(1)]
        boundaries = np.maximum.accumulate(prior.planned + drifts * prior.stride)
        places = np.arange(len(self._pairs.tokens))
        places = places[(boundaries[0] <= places) & (places < boundaries[-1])]
        pairs = Pairs(*(column[places] for column in self._pairs))
        return pairs, np.searchsorted(boundaries, places, side="right") - 1


def _length_changes(slack: int) -> Floats:
    """The chance that a block grows by −slack … slack strides [kinds, changes]."""
    counts = np.arange(slack + 1)
    poisson = np.exp(counts * np.log(slack * _EDIT_RATES[..., None]) - gammaln(counts + 1))
    changes = np.array([np.convolve(lost[::-1], gained) for lost, gained in poisson])
    changes *= (1 - 2 * _RARE) / changes.sum(1, keepdims=True)
    changes[:, 0] += _RARE
    return np.asarray(changes + _RARE / changes.shape[1])


def _block_ratios(prior: Prior, pairs: Pairs, is_green: Callable[[Pairs, Ints], Bools]) -> Floats:
    """The likelihood ratio of each range that a block may take: [2, bits, changes, drifts]."""
    bits, stride = len(prior.planned) - 1, prior.stride
    farthest = (prior.drifts[-1] + prior.slack) * stride
    # Each block is coloured only as far as it can reach, so work grows with the text alone.
    width = int(np.diff(prior.planned).max()) + 2 * farthest
    places = prior.planned[:-1, None] - farthest + np.arange(width)
    inside = places.clip(0, len(pairs.tokens) - 1)
    counts = (places == inside) & _first_within(pairs, prior.longest_block)[inside]
    keys = 2 * np.arange(bits)[:, None] + np.arange(2)[:, None, None]
    green = is_green(Pairs(*(column[inside] for column in pairs)), keys)
    sums = np.zeros((2, bits, width + 1))
    nats = np.where(green, math.log1p(prior.lean), math.log1p(-prior.lean))
    np.cumsum(nats * counts, axis=2, out=sums[..., 1:])

    ends = np.diff(prior.planned)[:, None] + farthest + prior.drifts * stride
    starts = sums[..., : 2 * farthest + 1 : stride]
    origins = sliding_window_view(starts, len(prior.drifts), axis=2)[:, :, ::-1]
    ratios = np.take_along_axis(sums, ends[None], 2)[:, :, None] - origins
    # Only blocks of thousands of tokens reach the limit, which keeps their products finite.
    return np.asarray(np.exp(ratios.clip(-_MOST_NATS, _MOST_NATS, out=ratios), out=ratios))


def _first_within(pairs: Pairs, distance: int) -> Bools:
    """Flag the pairs with no copy in the `distance` before them, so no block counts one twice."""
    order = np.lexsort((pairs.tokens, pairs.contexts))
    same = (np.diff(pairs.tokens[order]) == 0) & (np.diff(pairs.contexts[order]) == 0)
    first = np.ones(len(order), np.bool_)
    first[order[1:]] = ~same | (np.diff(order) >= distance)
    return first

"""A reconstruction: the paper is theoretical, and comes with no code or settings.

Each (position, value) of the message has green lists of its own, and each block of the text is
marked with those of one position.
"""

import math
from functools import partial
from typing import Literal

import numpy as np

import wmbench
from wmbench import Bools, Bytes, Extraction, Ints, Pairs, Step, param

from .. import _papers
from .._maxima import best_list_distribution
from . import alignment, entropy, windows

_LAYOUT_OF = {"block_tokens": "random", "block_entropy": "entropy", "model": "entropy"}
# The counted and the aligned reading share the false-positive rate. The aligned one gets little of
# it, so that an unedited text loses almost nothing.
_ALIGNED_SHARE = 0.05
_UNDECIDED_ODDS = 2


class Cohen(wmbench.VotingScheme, wmbench.GreenListScheme):
    """Cohen et al., reconstructed: each block of the text carries one bit."""

    name = "cohen"
    cites = _papers.COHEN
    provenance = "a reconstruction"
    version = 1
    blocks: Literal["sequential", "entropy", "random"] = param(
        "sequential", "Equal blocks in order, blocks of equal entropy, or random positions"
    )
    block_tokens: int = param(0, "For random: tokens a block; 0 is length / bits", ge=0, le=100_000)
    block_entropy: float = param(0.0, "For entropy: nats a block; 0 calibrates on prose", ge=0)
    model: str = param("", "For entropy: the model that measures it, if not the generating one")
    reader: Literal["aligned", "counted"] = param(
        "aligned",
        "For sequential: also search for moved blocks, or only count from the start",
        reading=True,
        before="counted",
    )
    worth_trying = {"blocks": ["sequential", "entropy", "random"]}

    def validate(self) -> None:
        for parameter, layout in _LAYOUT_OF.items():
            if self.parameters[parameter] and self.blocks != layout:
                raise wmbench.InputError(f"cohen:{parameter} has no effect without blocks={layout}")

    def needed_models(self) -> list[str]:
        return [self.model] if self.model else []

    @property
    def plans_length(self) -> bool:
        return not self.block_tokens

    @property
    def needs_start(self) -> bool:
        return self.blocks != "random"

    def prepare(self) -> None:
        self._coins = self.key.stream("cohen/green")
        self._marked = max(0, self.length - self.context)
        self._block_tokens = self.block_tokens or self._marked // self.bits
        if not self._block_tokens:
            raise wmbench.Unfit(
                f"each of {self.bits} bits needs a block of its own, and a text of {self.length} "
                f"tokens has only {self._marked} to mark"
            )
        if self.blocks == "entropy":
            self._meter = entropy.Meter(self.bench, self.model, self.length)
            self._block_entropy = self.block_entropy or self.remember(
                "block_entropy", lambda: self._meter.low_total() / self.bits
            )

    def green_list(self, step: Step) -> Bytes | None:
        positions = self._next_positions(step)
        if positions is None or step.position < self.context:
            return None
        bits = step.once("bits", lambda: wmbench.to_digits(step.messages, self.bits))
        keys = 2 * positions + bits[np.arange(step.rows), positions]
        return self._coins.coins(step.width, step.context(self.context), keys)

    def read(self, tokens: Ints) -> Extraction:
        if self.blocks == "random":
            return self._read_windows(tokens)
        votes, once, sizes = self._tally(tokens)
        maxima = (best_list_distribution(size, 2) for size in sizes.tolist())
        p_value = wmbench.convolved_p_value(maxima, int(once.max(0).sum()))
        leads = votes[1] - votes[0]
        undecided, details = leads == 0, dict[str, object]()
        if alignments := self._alignments(tokens):
            p_value = min(_shared(p_value, alignments.log_evidence))
            details["realigned"] = alignments.have_moved
            if alignments.have_moved:
                leads = alignments.log_odds()
                undecided = abs(leads) < math.log(_UNDECIDED_ODDS)
        details["undecided_bits"] = np.flatnonzero(undecided).tolist()
        return Extraction(wmbench.from_digits(leads > 0), p_value, details)

    def read_among(self, tokens: Ints, digits: Bytes) -> Extraction | None:
        if self.blocks == "random":
            return None
        votes, once, sizes = self._tally(tokens)
        choice = math.log2(len(digits))
        best = _likeliest(digits, votes[1] - votes[0])
        greens = int(once[best, np.arange(self.bits)].sum())
        p_value = wmbench.binomial_p_value(greens, int(sizes.sum()), bits=choice)
        if alignments := self._alignments(tokens):
            other = _likeliest(digits, alignments.log_odds())
            counted, aligned = _shared(p_value, alignments.log_evidence_of(other), choice)
            if alignments.have_moved or aligned < counted:
                best = other
            p_value = min(counted, aligned)
        return Extraction(wmbench.from_digits(best), p_value)

    def green_tokens(self, tokens: Ints, message: int) -> Bools:
        digits = wmbench.to_digits([message], self.bits)[0]
        keys = 2 * np.arange(self.bits) + digits
        if self.blocks == "random":
            pairs = wmbench.pairs(tokens, self.context)
            lists = (self._is_green(pairs, key) for key in keys)
            green = windows.greenest_by_block(lists, len(pairs.tokens), self._block_tokens)
            return pairs.flags(green, len(tokens))
        if (alignments := self._alignments(tokens)) and alignments.have_moved:
            pairs, positions = alignments.placed(digits)
        else:
            pairs, positions = self._placed(tokens)
        return pairs.flags(self._is_green(pairs, keys[positions]), len(tokens))

    def _tally(self, tokens: Ints) -> tuple[Ints, Ints, Ints]:
        """Count in the planned blocks, without alignment.

        Returns:
            The votes [2, bits], the distinct green pairs [2, bits], and each block's number of
            distinct pairs.
        """
        pairs, positions = self._placed(tokens)
        green = self._is_green(pairs, 2 * positions + np.arange(2)[:, None])
        # The position is part of the key, so a pair that returns in another block has a new coin.
        triples = np.stack([positions, pairs.contexts.view(np.int64), pairs.tokens], axis=1)
        first = np.unique(triples, axis=0, return_index=True)[1]
        once = self._count(positions[first], green[:, first])
        votes = once if self.distinct else self._count(positions, green)
        return votes, once, np.bincount(positions[first])

    def _alignments(self, tokens: Ints) -> alignment.Alignments | None:
        if self.blocks != "sequential" or self.reader == "counted" or len(tokens) <= self.context:
            return None
        prior = alignment.prior_for(self._marked, self.bits)
        # One more stride shows that the text goes on beyond any alignment.
        reachable = tokens[: self.context + prior.longest_text + prior.stride]
        return alignment.Alignments(prior, wmbench.pairs(reachable, self.context), self._is_green)

    def _next_positions(self, step: Step) -> Ints | None:
        """The position that each row's next token carries, or None outside all blocks."""
        if self.blocks == "random":
            drawn = step.once("positions", lambda: np.zeros(step.rows, np.int64))
            if (step.position - self.context) % self._block_tokens == 0:
                drawn[:] = [rng.integers(self.bits) for rng in step.rngs]
            return drawn
        if step.position >= self.length:
            return None
        if self.blocks == "sequential":
            return self._by_offset(np.full(step.rows, step.position))
        return self._by_entropy(next(step.once("entropy", lambda: self._meter.follow(step))))

    def _placed(self, tokens: Ints) -> tuple[Pairs, Ints]:
        """The pairs within the planned length, and the position that each carries."""
        planned = tokens[: self.length]
        pairs = wmbench.pairs(planned, self.context)
        if self.blocks == "sequential":
            return pairs, self._by_offset(pairs.offsets)
        return pairs, self._by_entropy(self._meter.spent(planned)[pairs.offsets])

    def _by_offset(self, offsets: Ints) -> Ints:
        return (offsets - self.context) * self.bits // self._marked

    def _by_entropy(self, spent: wmbench.Floats) -> Ints:
        return (spent // self._block_entropy % self.bits).astype(np.int64)

    def _read_windows(self, tokens: Ints) -> Extraction:
        pairs = wmbench.pairs(tokens, self.context)
        first = wmbench.pairs(tokens, self.context, "distinct").offsets
        new = np.isin(pairs.offsets, first)
        is_green = partial(self._is_green, pairs)
        return windows.read(is_green, new, self.distinct, self.bits, self._block_tokens)

    def _is_green(self, pairs: Pairs, keys: Ints | int) -> Bools:
        """Whether each pair is green under `keys`, each of which is 2·position + value."""
        return self._coins.coin(pairs.tokens, pairs.contexts, keys)

    def _count(self, positions: Ints, green: Bools) -> Ints:
        """The green tokens of each value and position: [2, bits]."""
        return np.stack([np.bincount(positions[flags], minlength=self.bits) for flags in green])


def _shared(counted: float, log_evidence: float, bits: float = 0) -> tuple[float, float]:
    """The counted and the aligned p-value, raised so that the smaller of the two is valid."""
    aligned = wmbench.union_p_value(-log_evidence - math.log(_ALIGNED_SHARE), bits)
    return min(1.0, counted / (1 - _ALIGNED_SHARE)), aligned


def _likeliest(digits: Bytes, leads: Ints | wmbench.Floats) -> Ints:
    """Pick the message [bits] whose ones have the largest total lead. `einsum` saves memory."""
    return np.asarray(digits[np.einsum("mb,b->m", digits, leads).argmax()], np.int64)

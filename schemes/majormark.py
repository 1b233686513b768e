"""MajorMark and MajorMark+: Xu, Hu, Kotevska and Zhang, NeurIPS 2026, arXiv 2508.03829.

The context picks a block of the message. The block's label splits the vocabulary into a shard for
each of its bits, and the shards of the bits that agree with the majority are green.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

import wmbench
from wmbench import Bools, Bytes, Contexts, Extraction, Floats, Ints, Pairs, Step, param

from . import _papers


class Label(NamedTuple):
    majority: int
    occurs: int = 0
    """How often the majority bit does. 0 where MajorMark does not say."""

    @property
    def number(self) -> int:
        return 2 * self.occurs + self.majority


def labels_for(size: int, plus: bool) -> list[Label]:
    """In the order in which a tie prefers them. The two constant blocks come last."""
    mixed = [Label(0), Label(1)]
    if plus:
        mixed = [Label(bit, c) for bit in (0, 1) for c in range((size + 2 - bit) // 2, size)]
    return [*mixed, Label(0, size), Label(1, size)]


def label_and_greens(block: Ints, plus: bool) -> tuple[Label, Bools]:
    """A block's label, and which of its shards are green."""
    majority = int(2 * block.sum() >= len(block))
    green = block == majority
    if green.all():
        return Label(majority, len(block)), np.arange(len(block)) < (len(block) + 1) // 2
    return Label(majority, int(green.sum()) if plus else 0), green


def decode_block(counts: Ints, labels: Sequence[Label]) -> Ints:
    """The block, from each shard's hits under each label [labels, size]."""
    size = counts.shape[1]
    # Every label counts the same tokens, so whole squares rank the deviations without rounding.
    best = int((counts**2).sum(1).argmax())
    label, order = labels[best], np.argsort(-counts[best], kind="stable")
    fullest = label.occurs
    if not fullest:
        upper, sums = np.arange(1, size), counts[best, order].cumsum()
        explained = sums[:-1] ** 2 / upper + (sums[-1] - sums[:-1]) ** 2 / (size - upper)
        fullest = int(upper[explained.argmax()]) if np.ptp(counts[best]) else size
    return np.where(np.isin(np.arange(size), order[:fullest]), label.majority, 1 - label.majority)


class MajorMark(wmbench.VotingScheme, wmbench.GreenListScheme):
    """Xu et al.: the shards of the message's majority bit are green, so most tokens are."""

    name = "majormark"
    cites = _papers.MAJORMARK
    version = 1
    delta: float = param(2.0, "Bias added to the logits of green tokens", ge=0, le=1000)
    context: int = param(2, "How many preceding tokens key the green list", ge=1, le=32)
    plus: bool = param(False, "MajorMark+: several blocks, whose labels count their majorities")
    block: int | None = param(None, "For plus: bits in a block; by default half the message", ge=2)
    worth_trying = {"plus": [False, True], "context": [2, 4]}
    known_exceptions = {
        "round-trip": "if nearly all bits of a message are equal, nearly all tokens are green, "
        "and such a message needs a larger delta"
    }

    def validate(self) -> None:
        if self.block and not self.plus:
            raise wmbench.InputError("majormark:block belongs to MajorMark+; add plus=true")

    def prepare(self) -> None:
        self._size = size = (self.block or self.bits // 2) if self.plus else self.bits
        if size < 2 or self.bits % size or (self.plus and not self.block and self.bits % 2):
            raise wmbench.Unfit(f"{self.bits} bits do not split into equal blocks of two or more")
        self._labels, self._draws = labels_for(size, self.plus), self.key.stream("majormark/shard")
        self._bytes = 1 if 256 % size == 0 else 2
        self._shard_of_draw = np.arange(256**self._bytes) * size >> 8 * self._bytes

    def green_list(self, step: Step) -> Bytes:
        blocks = step.once("blocks", lambda: [self._blocks(message) for message in step.messages])
        contexts, lists = step.context(self.context), []
        for own, context, place in zip(blocks, contexts, self._places(contexts), strict=True):
            label, green = own[place]
            draws = self._draws.numbers(step.width, self._bytes, context, label.number)
            lists.append(np.packbits(green[self._shard_of_draw].take(draws), bitorder="little"))
        return np.stack(lists)

    def read(self, tokens: Ints) -> Extraction:
        voters, size = self.voters(tokens), self._size
        places = self._places(voters.contexts)
        counts = np.zeros((self.bits // size, len(self._labels), size), np.int64)
        for row, label in enumerate(self._labels):
            np.add.at(counts[:, row], (places, self._shards(voters, label.number)), 1)
        message = wmbench.from_digits(
            np.concatenate([decode_block(c, self._labels) for c in counts])
        )

        # The message's own labels may not be those that won, whose counts would flatter it.
        distinct = wmbench.pairs(tokens, self.context, "distinct")
        greens = int(self._is_green(distinct, message).sum())
        sizes = np.bincount(self._places(distinct.contexts), minlength=len(counts))
        shares = np.array([green[self._shard_of_draw].mean() for _, green in self._blocks(message)])
        tail = wmbench.convolved_p_value(map(_binomial, sizes, shares), greens)
        spread = np.sqrt(sizes @ (shares * (1 - shares))) or 1
        p_value = wmbench.union_p_value(np.log(tail), self.bits)
        return Extraction(message, p_value, score=(greens - sizes @ shares) / spread)

    def green_tokens(self, tokens: Ints, message: int) -> Bools:
        every = wmbench.pairs(tokens, self.context)
        return every.flags(self._is_green(every, message), len(tokens))

    def _is_green(self, pairs: Pairs, message: int) -> Bools:
        labels, greens = zip(*self._blocks(message), strict=True)
        places, numbers = self._places(pairs.contexts), np.array([it.number for it in labels])
        return np.asarray(np.array(greens)[places, self._shards(pairs, numbers[places])])

    def _blocks(self, message: int) -> list[tuple[Label, Bools]]:
        blocks = wmbench.to_digits([message], self.bits).reshape(-1, self._size)
        return [label_and_greens(block, self.plus) for block in blocks]

    def _places(self, contexts: Contexts) -> Ints:
        return self.key.stream("majormark/block").below(self.bits // self._size, contexts)

    def _shards(self, pairs: Pairs, label: int | Ints) -> Ints:
        draws = self._draws.number(pairs.tokens, self._bytes, pairs.contexts, label)
        return np.asarray(self._shard_of_draw[draws])


def _binomial(trials: int, chance: float) -> Floats:
    from scipy.stats import binom

    return np.asarray(binom.pmf(np.arange(trials + 1), trials, chance))


@wmbench.hookimpl
def register_schemes(register: wmbench.Register) -> None:
    register(MajorMark)

"""Yoo, Ahn and Kwak, "Advancing Beyond Identification" (2024), known as MPAC.

The context picks one digit of the message and splits the vocabulary into colours. The colour that
the digit names is green.
"""

import numpy as np

import wmbench
from wmbench import Bools, Bytes, Contexts, Extraction, Ints, Pairs, Step, param

from . import _papers
from ._maxima import best_colour_distribution
from ._shares import coins_for_share
from ._tallies import symbols_of, total_votes


class Yoo(wmbench.VotingScheme, wmbench.GreenListScheme):
    """Yoo et al. (MPAC): each token votes for one digit of the message, with no code."""

    name = "yoo"
    cites = _papers.YOO
    version = 1
    radix: int = param(4, "Base in which the message is written, at most 1/gamma", ge=2, le=256)
    gamma: float = param(0.25, "Share of each colour: 0.5, 0.25, 0.125 and so on", gt=0, lt=1)
    worth_trying = {"radix": [2, 4], "gamma": [0.25, 0.5]}

    def validate(self) -> None:
        colour_bits = coins_for_share(self.gamma, self.name)
        self._colour_bits, self._colours = np.arange(colour_bits), 1 << colour_bits
        if self.radix > self._colours:
            raise wmbench.InputError(
                f"yoo:gamma={self.gamma:g} gives {self._colours} colours, too few for "
                f"radix={self.radix}; lower either of the two"
            )

    def prepare(self) -> None:
        self._digits = next(n for n in range(1, self.bits + 1) if self.radix**n >= 1 << self.bits)
        self._coins = self.key.stream("yoo/colour")

    def green_list(self, step: Step) -> Bytes:
        digits = step.once(
            "digits", lambda: wmbench.to_digits(step.messages, self._digits, self.radix)
        )
        contexts = step.context(self.context)
        colours = digits[np.arange(step.rows), self._positions(contexts)]
        # A token's coins are the bits of its colour. Flip those that should be 0, and require all
        # 1s.
        coins = self._coins.coins(step.width, contexts[:, None], self._colour_bits)
        flips = np.where(colours[:, None] >> self._colour_bits & 1, 0, 255).astype(np.uint8)
        return np.asarray(np.bitwise_and.reduce(coins ^ flips[..., None], axis=1))

    def read(self, tokens: Ints) -> Extraction:
        votes = self._count(self.voters(tokens))[:, : self.radix]
        # As in the authors' code, a tie goes to the highest digit.
        digits = self.radix - 1 - votes[:, ::-1].argmax(1)
        message = min(wmbench.from_digits(digits, self.radix), (1 << self.bits) - 1)
        unseen = np.flatnonzero(~votes.any(1)).tolist()
        return Extraction(message, self._p_value(tokens), {"unseen_digits": unseen})

    def read_among(self, tokens: Ints, digits: Bytes) -> Extraction | None:
        if self.radix.bit_count() > 1:
            return None
        votes = self._count(wmbench.pairs(tokens, self.context, "distinct"))
        width = self.radix.bit_length() - 1

        def greens(some: Bytes) -> Ints:
            return total_votes(votes, symbols_of(some, self._digits, width))

        return wmbench.best_listed(digits, greens, int(votes.sum()), self.gamma)

    def green_tokens(self, tokens: Ints, message: int) -> Bools:
        every = wmbench.pairs(tokens, self.context)
        digits = wmbench.to_digits([message], self._digits, self.radix)[0]
        green = self._colour(every) == digits[self._positions(every.contexts)]
        return every.flags(green, len(tokens))

    def symbols(self, message: int) -> list[int]:
        return list(wmbench.to_digits([message], self._digits, self.radix)[0].tolist())

    def _p_value(self, tokens: Ints) -> float:
        counts = self._count(wmbench.pairs(tokens, self.context, "distinct"))
        sizes = counts.sum(1).tolist()
        maxima = (best_colour_distribution(size, self.radix, self._colours) for size in sizes)
        return wmbench.convolved_p_value(maxima, int(counts[:, : self.radix].max(1).sum()))

    def _count(self, pairs: Pairs) -> Ints:
        """How many pairs have each position and colour: [digits, colours]."""
        cells = self._positions(pairs.contexts) * self._colours + self._colour(pairs)
        return np.bincount(cells, minlength=self._digits * self._colours).reshape(self._digits, -1)

    def _positions(self, contexts: Contexts) -> Ints:
        return self.key.stream("yoo/position").below(self._digits, contexts)

    def _colour(self, pairs: Pairs) -> Ints:
        coins = self._coins.coin(pairs.tokens, pairs.contexts, self._colour_bits[:, None])
        return np.asarray((1 << self._colour_bits) @ coins)


@wmbench.hookimpl
def register_schemes(register: wmbench.Register) -> None:
    register(Yoo)

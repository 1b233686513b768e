"""XMark: Xu, Hu, Kotevska and Zhang, ACL 2026, arXiv 2604.05242.

The context picks a symbol of two bits, and puts each token in two of four shards. A token is green
unless one of its shards is the symbol.
"""

from collections.abc import Sequence

import numpy as np

import wmbench
from wmbench import Bools, Bytes, Contexts, Extraction, Ints, Pairs, Step, param

from . import _papers
from ._scores import z_score
from ._tallies import symbols_of, total_votes

GREEN_SHARE = 9 / 16
_COINS = np.arange(4).reshape(2, 2)
"""The indices of a token's four coins: two for each of its shards, the low bit first."""


def hits_of(shards: Ints) -> Bools:
    """Which of the four shards each token hits [tokens, 4], from its own two [tokens, 2]."""
    return np.asarray((shards[:, :, None] == np.arange(4)).any(1))


class XMark(wmbench.VotingScheme, wmbench.GreenListScheme):
    """Xu et al.: a symbol is the one shard of the vocabulary that the text avoids."""

    name = "xmark"
    cites = _papers.XMARK
    version = 1
    delta: float = param(2.0, "Bias added to the logits of green tokens", ge=0, le=1000)
    context: int = param(2, "How many preceding tokens key the green list", ge=1, le=32)
    worth_trying = {"context": [2, 4]}

    def prepare(self) -> None:
        self._spare = self.bits % 2
        self._count = (self.bits + 1) // 2
        self._coins = self.key.stream("xmark/shards")

    def green_list(self, step: Step) -> Bytes:
        symbols = step.once("symbols", lambda: self._symbols(step.messages))
        contexts = step.context(self.context)
        carried = symbols[np.arange(step.rows), self._positions(contexts)]
        coins = self._coins.coins(step.width, contexts[:, None, None], _COINS)
        coins ^= (255 * (carried[:, None] >> np.arange(2) & 1)).astype(np.uint8)[:, None, :, None]
        differs = coins[:, :, 0] | coins[:, :, 1]
        return np.asarray(differs[:, 0] & differs[:, 1])

    def read(self, tokens: Ints) -> Extraction:
        misses = self._misses(self.voters(tokens))
        if self._spare:
            misses[-1, 1::2] = -1
        symbols = misses.argmax(1)
        distinct = wmbench.pairs(tokens, self.context, "distinct")
        greens, scored = (
            int(total_votes(self._misses(distinct), symbols[None])[0]),
            len(distinct.tokens),
        )
        return Extraction(
            wmbench.from_digits(symbols, 4) >> self._spare,
            wmbench.binomial_p_value(greens, scored, GREEN_SHARE, self.bits),
            score=z_score(greens, scored, GREEN_SHARE),
        )

    def read_among(self, tokens: Ints, digits: Bytes) -> Extraction:
        distinct = wmbench.pairs(tokens, self.context, "distinct")
        misses = self._misses(distinct)

        def greens(some: Bytes) -> Ints:
            padded = np.pad(some, ((0, 0), (0, self._spare)))
            return total_votes(misses, symbols_of(padded, self._count, 2))

        return wmbench.best_listed(digits, greens, len(distinct.tokens), GREEN_SHARE)

    def green_tokens(self, tokens: Ints, message: int) -> Bools:
        every = wmbench.pairs(tokens, self.context)
        carried = self._symbols([message])[0, self._positions(every.contexts)]
        return every.flags((self._shards(every) != carried[:, None]).all(1), len(tokens))

    def _misses(self, pairs: Pairs) -> Ints:
        """How many pairs are green under each symbol at each position: [positions, 4]."""
        misses = np.zeros((self._count, 4), np.int64)
        np.add.at(misses, self._positions(pairs.contexts), ~hits_of(self._shards(pairs)))
        return misses

    def _symbols(self, messages: Sequence[int]) -> Ints:
        return wmbench.to_digits([message << self._spare for message in messages], self._count, 4)

    def _positions(self, contexts: Contexts) -> Ints:
        return self.key.stream("xmark/position").below(self._count, contexts)

    def _shards(self, pairs: Pairs) -> Ints:
        coins = self._coins.coin(pairs.tokens[:, None, None], pairs.contexts[:, None, None], _COINS)
        return np.asarray(coins @ np.array([1, 2]))


@wmbench.hookimpl
def register_schemes(register: wmbench.Register) -> None:
    register(XMark)

"""WeaveMark: Park, Lee, Kwak and Yun, arXiv 2609.02177."""

import numpy as np
from numpy.typing import NDArray

import wmbench
from wmbench import Bytes, Contexts, Extraction, Ints, param

from .. import _papers
from .._layers import LayeredScheme
from .codes import BlockCode


class WeaveMark(LayeredScheme):
    """BiMark's layers, spread over several bits of a codeword a token (Park et al.)."""

    name = "weavemark"
    cites = _papers.WEAVEMARK
    version = 1

    spread: int = param(10, "Coded bits a token, up to one for each message layer", ge=1, le=64)
    presence_layers: int = param(0, "Layers that only say a watermark is there", ge=0, le=63)
    coded: bool = param(True, "Protect the message with Golay or Reed-Muller blocks")
    worth_trying = {"context": [2, 4], "coded": [True, False]}

    def validate(self) -> None:
        if self.presence_layers >= self.layers:
            raise wmbench.InputError(
                f"weavemark:presence_layers={self.presence_layers} leaves none of the "
                f"{self.layers} layers for the message; lower it, or raise layers"
            )

    def prepare(self) -> None:
        self._code = BlockCode(self.bits) if self.coded else None
        self._size = self._code.length if self._code else self.bits
        order = self.key.stream("weavemark/roles").word(np.arange(self.layers)).argsort()
        self._message_layers = np.sort(order[self.presence_layers :])
        self._presence = np.uint64(sum(1 << int(layer) for layer in order[: self.presence_layers]))

    def encode_digits(self, digits: Ints | Bytes) -> Ints:
        """The codewords, and after each a constant 1, which the presence layers carry."""
        digits = digits.astype(np.int64)
        codewords = self._code.encode(digits) if self._code else digits
        return np.pad(codewords, ((0, 0), (0, 1)), constant_values=1)

    def positions(self, contexts: Contexts) -> Ints:
        slots = np.arange(len(self._message_layers))
        chosen = self._distinct_positions(contexts, min(self.spread, len(slots), self._size))
        # Early layers vote more reliably, so shuffle which positions get them.
        shuffled = self.key.stream("weavemark/shuffle").word(contexts[:, None], slots).argsort(1)
        carried = np.take_along_axis(chosen, shuffled % chosen.shape[1], 1)
        positions = np.full((len(contexts), self.layers), self._size)
        positions[:, self._message_layers] = carried
        return positions

    def sets(self, contexts: Contexts, tokens: Ints) -> NDArray[np.uint64]:
        fixed = super().sets(contexts, tokens)
        if not self.presence_layers:
            return fixed
        fresh = self.key.stream("weavemark/presence").word(contexts, tokens)
        return fixed & ~self._presence | fresh & self._presence

    def read(self, tokens: Ints) -> Extraction:
        tally = self.tally(tokens, self._size + 1)
        votes, (misses, hits) = tally[:-1], tally[-1].tolist()
        margins = votes[:, 1] - votes[:, 0]
        message = self._code.decode(margins) if self._code else wmbench.from_digits(margins > 0)
        if self.presence_layers:
            return Extraction(message, wmbench.binomial_p_value(hits, hits + misses))
        return Extraction(message, wmbench.lopsided_p_value(votes))

    def _distinct_positions(self, contexts: Contexts, count: int) -> Ints:
        """A uniform sample without replacement for each context: [contexts, count]."""
        draws = np.arange(count)
        words = self.key.stream("layers/positions").word(contexts[:, None], draws)
        # Each draw is a rank among the positions still free; turn the ranks into positions.
        chosen = (words % (self._size - draws).astype(np.uint64)).astype(np.int64)
        for draw in reversed(range(count - 1)):
            chosen[:, draw + 1 :] += chosen[:, draw + 1 :] >= chosen[:, draw, None]
        return chosen


@wmbench.hookimpl
def register_schemes(register: wmbench.Register) -> None:
    register(WeaveMark)

"""The paper's two ablations, and soft decoding."""

from collections.abc import Callable
from functools import partial

import wmbench
from wmbench import Ints, param

from .. import _papers
from .._maxima import best_list_distribution
from .counting import Counts
from .scheme import Ours
from .search import best_codeword
from .shape import Shape, forced_shape


class NoCode(Ours):
    """`ours` without the code: the k message symbols alone."""

    name = "ours-no-ecc"
    cites = _papers.QU
    version = 1
    n = None

    def shape_for(self, bits: int) -> Shape:
        if self.k:
            return forced_shape(bits, self.k, self.k, self.m)
        _, k, m = super().shape_for(bits)
        return Shape(k, k, m)

    def p_value(self, counts: Counts, codeword: list[int]) -> float:
        """Exact: without a code, the segments' largest counts are independent."""
        largest = self.code.without_padding(counts.distinct).max(axis=1)
        pairs, choices = counts.pairs.tolist(), self.code.choices.tolist()
        distributions = map(best_list_distribution, pairs, choices)
        return wmbench.convolved_p_value(distributions, int(largest.sum()))


class NoBalance(Ours):
    """`ours` without the balanced assignment: a keyed hash picks each token's segment."""

    name = "ours-no-balance"
    cites = _papers.QU
    version = 1
    corpus = None

    def assignment(self) -> Callable[[Ints], Ints]:
        return partial(self.key.stream("segment/hash").below, self.code.shape.n)


class Soft(Ours):
    """Embeds as `ours`, and reads the whole codeword with the most green pairs."""

    name = "ours-soft"
    provenance = "wmbench's own"
    version = 1
    marks_as = Ours
    distinct = True
    budget: int = param(
        32768,
        "Most codewords that the last round of the search tries",
        ge=1,
        le=1 << 20,
        reading=True,
    )

    def decode(self, counts: Counts) -> list[int]:
        return best_codeword(self.code, counts.distinct, self.budget)

    def robust_bound(self, tokens: Ints, message: int, alpha: float) -> None:
        """Give no bound, since the proof holds only if each segment is decoded separately."""

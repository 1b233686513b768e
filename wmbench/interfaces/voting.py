"""Schemes in which each (context, token) pair of a text casts a vote."""

from wmbench.interfaces.kinds import LogitScheme
from wmbench.interfaces.plugin import param
from wmbench.maths.arrays import Ints
from wmbench.maths.contexts import Pairs, pairs


class VotingScheme(LogitScheme):
    """A scheme on logits in which each (context, token) pair of a text votes for a message.

    Attributes:
        context: A parameter for how many preceding tokens key the green list.
        distinct: A parameter for whether a repeated pair votes only once.
    """

    context: int = param(1, "How many preceding tokens key the green list", ge=1, le=32)
    distinct: bool = param(
        False, "Let a repeated (context, token) pair vote only once", reading=True
    )

    def voters(self, tokens: Ints) -> Pairs:
        """Find the pairs that decide the message. A p-value must skip repeats in any case.

        Args:
            tokens: The text's ids [length].

        Returns:
            All pairs, or only the distinct ones if the parameter `distinct` is set.
        """
        return pairs(tokens, self.context, "distinct" if self.distinct else "all")

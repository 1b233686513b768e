"""What the baseline schemes share: each (context, token) pair of a text casts a vote."""

import math

import numpy as np

import wmbench
from wmbench import Bools, Ints, Pairs, param

_MOST_COINS = 8


class VotingScheme(wmbench.LogitScheme):
    """A scheme that colours each token by the tokens before it."""

    context: int = param(1, "How many preceding tokens key the green list", ge=1, le=32)
    distinct: bool = param(
        False, "Let a repeated (context, token) pair vote only once", reading=True
    )

    def voters(self, tokens: Ints) -> Pairs:
        """The pairs that decide the message. A p-value never counts repeats, whatever these are."""
        return wmbench.pairs(tokens, self.context, "distinct" if self.distinct else "all")


def coins_for_share(gamma: float, scheme: str) -> int:
    """How many fair coins all come up heads with the chance `gamma`."""
    coins = round(-math.log2(gamma))
    if not 1 <= coins <= _MOST_COINS or gamma != 2.0**-coins:
        raise wmbench.InputError(
            f"{scheme}:gamma={gamma:g} is not valid: use 0.5, 0.25, 0.125 or a further halving, "
            f"down to 1/{1 << _MOST_COINS}"
        )
    return coins


def flag_tokens(length: int, offsets: Ints) -> Bools:
    """Flags [length], set at the offsets."""
    flags = np.zeros(length, np.bool_)
    flags[offsets] = True
    return flags

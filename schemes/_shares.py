"""Green lists of a half, a quarter and so on, from keyed coins."""

import math

import wmbench

_MOST_COINS = 8


def coins_for_share(gamma: float, scheme: str) -> int:
    """Get the number of fair coins that all come up heads with probability `gamma`."""
    coins = round(-math.log2(gamma))
    if not 1 <= coins <= _MOST_COINS or gamma != 2.0**-coins:
        raise wmbench.InputError(
            f"{scheme}:gamma={gamma:g} is not valid: use 0.5, 0.25, 0.125 or a further halving, "
            f"down to 1/{1 << _MOST_COINS}"
        )
    return coins

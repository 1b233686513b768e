"""What `wmbench keygen` makes when no scheme is named. docs/marking.md has the measurements."""

import math

CHECK_BITS = 16
SALT_BITS = 6
"""With this many, one user's answers to a prompt vary as unmarked ones do."""
SCHEME = f"race:check={CHECK_BITS}:salt={SALT_BITS}"
BITS = 32
_TOKENS_A_BIT = 3.7
"""A chat model at temperature 0.7 carried 54 bits in 200 tokens, in 64 of 64 answers."""


def tokens_needed(bits: int) -> int:
    """Roughly the shortest chat answer from which the recommended scheme reads nearly always."""
    return 50 * math.ceil(_TOKENS_A_BIT * (bits + CHECK_BITS + SALT_BITS) / 50)

"""What `wmbench keygen` makes when no scheme is named. docs/marking.md has the measurements."""

import math

CHECK_BITS = 16
SCHEME = f"race:check={CHECK_BITS}"
BITS = 32
_TOKENS_A_BIT = 4
"""Of a chat model's essay at temperature 0.7."""


def tokens_needed(bits: int) -> int:
    """Roughly the shortest chat answer from which the recommended scheme reads nearly always."""
    return 50 * math.ceil(_TOKENS_A_BIT * (bits + CHECK_BITS) / 50)

"""Natural text for attacks to draw on."""

from functools import cache

import wmbench


@cache
def prose_words() -> list[str]:
    """The words of the built-in prose in order, with their punctuation."""
    return " ".join(wmbench.reference_prose()).split()

"""Choosing a token one bit of its code at a time, as DISC and Zamir do."""

from collections.abc import Callable

import numpy as np

from wmbench import Bools, Floats, Ints


def code_width(vocabulary: int) -> int:
    return max(1, (vocabulary - 1).bit_length())


def code_bits(codes: Ints, width: int) -> Bools:
    """The lowest `width` bits of each code, the most significant first: [..., width]."""
    return np.asarray(codes[..., None] >> np.arange(width)[::-1] & 1 == 1)


def walk(p: Floats, codes: Ints, width: int, choose: Callable[[int, Floats], Bools]) -> Floats:
    """Narrow the probabilities p [rows, K] to the candidates with one code, chosen bit by bit.

    `choose(i, P)` returns each row's bit i. P [rows] is the share of the remaining probability that
    belongs to candidates whose bit i is 1.
    """
    for place in range(width):
        ones = p * (codes >> (width - 1 - place) & 1)
        zeros = p - ones
        mass = ones.sum(1)
        p = np.where(choose(place, mass / (mass + zeros.sum(1)))[:, None], ones, zeros)
    return np.asarray(p / p.sum(1, keepdims=True))

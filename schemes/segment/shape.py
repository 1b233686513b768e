"""Which Reed-Solomon code carries a message of a given length."""

from typing import NamedTuple

from wmbench import Unfit

MAX_SYMBOL_BITS = 8
MAX_SYMBOLS = (1 << MAX_SYMBOL_BITS) - 1


class Shape(NamedTuple):
    """k message symbols of m bits, extended to n."""

    n: int
    k: int
    m: int

    @property
    def correctable(self) -> int:
        return (self.n - self.k) // 2

    @property
    def exists(self) -> bool:
        """Whether such a code exists. It needs k < n < 2^m, unless n = k and there is no parity."""
        return self.n == self.k or self.k < self.n < 1 << self.m


def shortest_shape(
    bits: int,
    code_rate: float,
    recover_rate: float,
    n: int | None = None,
    k: int | None = None,
    m: int | None = None,
) -> Shape | None:
    """The code with the least padding, then the smallest n, that has both rates.

    Any of n, k and m that is given is held fixed.
    """
    widths = [m] if m else range(1, MAX_SYMBOL_BITS + 1)
    for padded in range(bits, MAX_SYMBOLS * MAX_SYMBOL_BITS + 1):
        shapes = [
            Shape(length, padded // width, width)
            for width in widths
            if padded % width == 0 and k in (None, padded // width)
            for length in range(padded // width, 1 << width)
            if n in (None, length)
            and padded // width / length >= code_rate
            and (length - padded // width) // 2 / length >= recover_rate
        ]
        if shapes:
            return min(shapes)
    return None


def forced_shape(bits: int, n: int, k: int, m: int | None) -> Shape:
    """The code (n, k), by default with the narrowest symbols that hold the message."""
    capacity = k * (m or MAX_SYMBOL_BITS)
    if bits > capacity:
        raise Unfit(
            f"k={k} symbols of {m or MAX_SYMBOL_BITS} bits hold {capacity} bits, not {bits}; "
            "raise k"
        )
    shape = Shape(n, k, m or -(-bits // k))
    if not shape.exists:
        raise Unfit(
            f"{bits} bits make k={k} symbols of {shape.m} bits, which allow n up to "
            f"{(1 << shape.m) - 1}, not {n}; lower n, or pad with m={n.bit_length()}"
        )
    return shape

"""Shortened, systematic, narrow-sense binary BCH codes."""

import numpy as np

import wmbench
from wmbench import Bytes

from .._reed_solomon import POLYNOMIALS, ReedSolomon

LONGEST = 255


class Bch:
    """The code with words of `size` bits that corrects the most errors and still holds `bits`."""

    def __init__(self, bits: int, size: int) -> None:
        if size > LONGEST:
            raise wmbench.Unfit(f"its BCH codes have at most {LONGEST} bits; lower coded_bits")
        self._bits, self._size, width = bits, size, 7 if size <= 127 else 8
        native, roots = (1 << width) - 1, set[int]()
        self.corrects = 0
        while 2 * self.corrects + 1 < native:
            more = roots | {(2 * self.corrects + 1 << power) % native for power in range(width)}
            if len(more) > size - bits:
                break
            roots, self.corrects = more, self.corrects + 1
        if not roots:
            raise wmbench.Unfit(f"{size} coded bits leave no room to correct errors in {bits}")
        self.dimension = native - len(roots)
        self._parity, self._generator = len(roots), _with_roots(roots, width)
        # Its words are the binary ones of the Reed-Solomon code with the same consecutive roots.
        self._decoder = ReedSolomon(2 * self.corrects, width, first_root=1)

    def encode(self, message: int) -> Bytes:
        """Build the codeword: the message's bits, then zeros, then the parity bits."""
        word = remainder = message << self._size - self._bits
        while (excess := remainder.bit_length() - self._parity) > 0:
            remainder ^= self._generator << excess - 1
        return np.asarray(wmbench.to_digits([word | remainder], self._size)[0], np.uint8)

    def decode(self, word: Bytes) -> int | None:
        corrected = self._decoder.correct(word.tolist()) if len(word) == self._size else None
        if corrected is None or max(corrected) > 1:
            return None
        return wmbench.from_digits(corrected[: self._bits])


def _with_roots(exponents: set[int], width: int) -> int:
    """The binary polynomial ∏ (x − α^e), as a number."""
    powers = [1]
    while len(powers) < (1 << width) - 1:
        doubled = powers[-1] << 1
        powers.append(doubled ^ POLYNOMIALS[width] if doubled >> width else doubled)
    logs, product = {power: log for log, power in enumerate(powers)}, [1]
    for exponent in exponents:
        scaled = [it and powers[(logs[it] + exponent) % len(powers)] for it in product]
        product = [high ^ low for high, low in zip([*product, 0], [0, *scaled], strict=True)]
    return wmbench.from_digits(product)

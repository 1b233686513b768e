"""WeaveMark's block codes, with exact soft decoding."""

from itertools import combinations

import numpy as np

import wmbench
from wmbench import Floats, Ints


def golay() -> Ints:
    """The generator [12, 24] of the extended Golay code."""
    rows = np.zeros((12, 24), np.int64)
    for shift, row in enumerate(rows):
        row[shift + np.array([0, 2, 4, 5, 6, 10, 11])] = 1
    rows[:, -1] = rows.sum(1) % 2
    return rows


def reed_muller() -> Ints:
    """The generator [16, 32] of RM(2, 5), lowest degree first."""
    points = wmbench.to_digits(range(32), 5)
    monomials = (list(each) for degree in range(3) for each in combinations(range(5), degree))
    return np.stack([points[:, variables].prod(1) for variables in monomials])


class Block:
    """The code that a generator's rows [bits, length] span."""

    def __init__(self, generator: Ints) -> None:
        self.generator = generator
        # Each codeword is the sum of one word from each half of the generator, so two small tables
        # suffice for all 2^bits.
        self._high, self._low = map(_signs, np.array_split(generator, 2))

    def decode(self, margins: Ints) -> int:
        """The lowest message whose codeword y maximises Σ margins·(2y − 1)."""
        return int(((self._high * margins) @ self._low.T).argmin())


class BlockCode:
    """Golay or Reed-Muller blocks side by side, for a message of any length."""

    def __init__(self, bits: int) -> None:
        generator = golay() if bits <= 12 or 16 < bits <= 24 else reed_muller()
        # Padding is shared evenly. A padded bit is always 0, so its row is simply left out.
        self._shares = np.array_split(np.arange(bits), -(-bits // len(generator)))
        self._blocks = [Block(generator[: len(share)]) for share in self._shares]
        self.length: int = len(self._blocks) * generator.shape[1]

    def encode(self, digits: Ints) -> Ints:
        """Codewords [messages, length] for message bits [messages, bits]."""
        parts = zip(self._shares, self._blocks, strict=True)
        return np.hstack([digits[:, share] @ block.generator % 2 for share, block in parts])

    def decode(self, margins: Ints) -> int:
        """The likeliest message, from each position's votes for 1 less its votes for 0."""
        message = 0
        for block, part in zip(self._blocks, np.split(margins, len(self._blocks)), strict=True):
            message = message << len(block.generator) | block.decode(part)
        return message


def _signs(rows: Ints) -> Floats:
    """1 − 2y for every codeword y that the rows span, in the order of their messages."""
    return np.where(wmbench.to_digits(range(1 << len(rows)), len(rows)) @ rows % 2, -1.0, 1.0)

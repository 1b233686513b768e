"""A message as a number and as digits, most significant first."""

from collections.abc import Iterable

import numpy as np

from wmbench.maths.arrays import Ints


def to_digits(messages: Iterable[int], count: int, radix: int = 2) -> Ints:
    """The lowest `count` digits of each message: [messages, count]."""
    powers = [radix**place for place in reversed(range(count))]
    digits = [[message // power % radix for power in powers] for message in messages]
    return np.array(digits, np.int64).reshape(len(digits), count)


def from_digits(digits: Iterable[int], radix: int = 2) -> int:
    """The message that one row of `to_digits` spells."""
    message = 0
    for digit in digits:
        message = message * radix + int(digit)
    return message

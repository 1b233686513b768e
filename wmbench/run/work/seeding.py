"""Everything random in a comparison, from the seed and the sample's number alone.

Known-answer tests freeze these: stored texts are read with them.
"""

from collections.abc import Collection
from itertools import count as numbers

import numpy as np

from wmbench.maths.keyed import Key, Stream


def comparison_key(seed: int, number: int = 0) -> bytes:
    """The run's key (0), or one of the others. It is no secret."""
    return f"comparison {seed} key {number}".encode()


def sample_message(seed: int, sample: int, bits: int) -> int:
    return _message(_stream(seed, "message"), sample, 0, bits)


def other_messages(
    seed: int, purpose: str, index: int, bits: int, count: int, taken: Collection[int] = ()
) -> list[int]:
    """`count` distinct messages that are not `taken`. A longer list starts with a shorter one."""
    if count + len(set(taken)) > 1 << bits:
        raise ValueError(f"{bits} bits have too few messages")
    stream, draws, found = _stream(seed, purpose), numbers(), dict[int, None]()
    while len(found) < count:
        if (message := _message(stream, index, next(draws), bits)) not in taken:
            found[message] = None
    return list(found)


def noise_seed(seed: int, sample: int, variant: int = 0) -> int:
    """`variant` numbers the further texts for the same sample."""
    return int(_stream(seed, "noise").word(sample, variant))


def other_noise_seed(seed: int, purpose: str, index: int, number: int) -> int:
    """For a text that is no sample's own."""
    return int(_stream(seed, f"noise of {purpose}").word(index, number))


def attack_rng(seed: int, sample: int, link: int) -> np.random.Generator:
    """`link` is the attack's place in its chain, so that two links do not pick the same words."""
    return np.random.default_rng(int(_stream(seed, "attack").word(sample, link)))


def _message(stream: Stream, index: int, draw: int, bits: int) -> int:
    blocks = stream.blocks(index, draw, np.arange(2))
    return int.from_bytes(blocks.tobytes(), "little") % (1 << bits)


def _stream(seed: int, purpose: str) -> Stream:
    return Key(f"comparison {seed} samples".encode()).stream(purpose)

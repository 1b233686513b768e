"""Everything random in a comparison, from the seed and the sample's number alone.

Known-answer tests freeze these: stored texts are read with them.
"""

import numpy as np

from wmbench.maths.keyed import Key, Stream


def comparison_key(seed: int, number: int = 0) -> bytes:
    """The run's key (0), or one of the others. It is no secret."""
    return f"comparison {seed} key {number}".encode()


def sample_message(seed: int, sample: int, bits: int) -> int:
    blocks = _stream(seed, "message").blocks(sample, 0, np.arange(2))
    return int.from_bytes(blocks.tobytes(), "little") % (1 << bits)


def noise_seed(seed: int, sample: int, variant: int = 0) -> int:
    """`variant` numbers the further texts for the same sample."""
    return int(_stream(seed, "noise").word(sample, variant))


def attack_rng(seed: int, sample: int, link: int) -> np.random.Generator:
    """`link` is the attack's place in its chain, so that two links do not pick the same words."""
    return np.random.default_rng(int(_stream(seed, "attack").word(sample, link)))


def _stream(seed: int, purpose: str) -> Stream:
    return Key(f"comparison {seed} samples".encode()).stream(purpose)

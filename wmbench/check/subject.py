"""The scheme under test, and the marked texts that several checks share."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from pathlib import Path

import numpy as np

from wmbench.check.bench import MadeUpBench
from wmbench.check.simulation import simulated_texts
from wmbench.check.verdicts import Skip
from wmbench.errors import InputError, Unfit
from wmbench.generation.decoding import Decoding
from wmbench.interfaces.extraction import Extraction
from wmbench.interfaces.scheme import Scheme
from wmbench.interfaces.wrapping import unwrapped
from wmbench.maths.arrays import Ints
from wmbench.maths.messages import from_digits

SPREAD = 1.0
"""The standard deviation of the made-up logits.

It leaves so much entropy that a lost message is the scheme's fault.
"""
TRIES = 3
_BITS_TO_TRY = (12, 16, 8, 20, 24, 32, 64, 4, 1)
_TOKENS_TO_TRY = (300, 1200)
_RANDOM_MESSAGES = 12
_MANY_KEYS = 128
_FEW_TOKENS = 40


@dataclass
class Subject:
    """A scheme with its parameters, from which the checks bind as many copies as they need."""

    example: Scheme
    wanted_tokens: int | None = None
    wanted_bits: int | None = None
    plugin_files: Sequence[Path] | None = None
    """The plugin files to load, for a scheme given by name. None for one given as a class."""

    @cached_property
    def bench(self) -> MadeUpBench:
        return MadeUpBench(sentences=True)

    @property
    def bits(self) -> int:
        return self._first_to_fit.bits

    @property
    def tokens(self) -> int:
        return self._first_to_fit.length

    @cached_property
    def _first_to_fit(self) -> Scheme:
        """The scheme at the lengths of text and message that were asked for, or any that fit."""
        reasons = []
        for tokens, bits in product(
            _TOKENS_TO_TRY if self.wanted_tokens is None else [self.wanted_tokens],
            _BITS_TO_TRY if self.wanted_bits is None else [self.wanted_bits],
        ):
            try:
                return self._bind(bits, tokens, 0)
            except Unfit as reason:
                what = f"{bits} bits" if self.example.carries_message else "its mark"
                reasons.append(f"{what} in {tokens} tokens: {reason}")
        raise InputError(f"{self.example.name} cannot carry {reasons[0]}; set --bits or --tokens")

    def scheme(self, key: int = 0) -> Scheme:
        """A new copy of the scheme, bound to the key with that number. Key 0 marks `texts`."""
        return self._bind(self.bits, self.tokens, key)

    @cached_property
    def other_keys(self) -> list[Scheme]:
        """Copies of the scheme under other keys than the one that marked `texts`."""
        return [self.scheme(key) for key in range(1, _MANY_KEYS + 1)]

    @cached_property
    def top_k(self) -> int | None:
        """The top-k to sample with. Schemes that reweight get 50, as some are slow on more."""
        return 50 if self.example.after_truncation is True else None

    @cached_property
    def edge_messages(self) -> list[int]:
        """All zeros, all ones, and 0…01 and 10…0, which a reversed order of bits would swap."""
        edges = [0, (1 << self.bits) - 1, 1, 1 << self.bits - 1] if self.bits else []
        return list(dict.fromkeys(edges))

    @cached_property
    def random_messages(self) -> list[int]:
        digits = np.random.default_rng(0).integers(2, size=(_RANDOM_MESSAGES, self.bits))
        return [from_digits(row) for row in digits]

    @cached_property
    def messages(self) -> list[int]:
        """The message of each row of `texts`."""
        return self.random_messages + self.edge_messages * TRIES

    @cached_property
    def texts(self) -> list[Ints]:
        decoding = Decoding(method="multinomial", top_k=self.top_k)
        return simulated_texts(self.scheme(), self.messages, spread=SPREAD, decoding=decoding)

    @cached_property
    def readings(self) -> list[Extraction]:
        """The reading of each of `texts`, by a new copy of the scheme under the same key."""
        reader = self.scheme()
        return [reader.extract(text) for text in self.texts]

    def require_p_values(self) -> None:
        """Skip a check of p-values if the scheme gives none."""
        if self.scheme().extract(np.arange(_FEW_TOKENS)).p_value is None:
            raise Skip("it gives no p-value")

    def _bind(self, bits: int, tokens: int, key: int) -> Scheme:
        copy = type(unwrapped(self.example))(**self.example.parameters)
        return copy.bind(bits=bits, key=numbered_key(key), bench=self.bench, length=tokens)


def numbered_key(number: int) -> bytes:
    return f"check {number}".encode()

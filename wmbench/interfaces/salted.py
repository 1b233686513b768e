"""Salt around any scheme, so that one user's texts are not all marked alike."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from wmbench.interfaces.checked import unchecked
from wmbench.interfaces.extraction import Extraction, score_of
from wmbench.interfaces.plugin import Plugin
from wmbench.interfaces.wrapping import Wrapper
from wmbench.limits import MAX_SALT_BITS
from wmbench.maths.arrays import Bytes, Ints
from wmbench.maths.keyed import Key
from wmbench.maths.messages import from_digits, to_digits

_NOISE = Key(b"public").stream("salt")
_MESSAGES_AT_ONCE = 1 << 20


class Salted(Wrapper):
    """Masks each message with a random salt r. The carrier embeds r and message XOR hash(r).

    Each text draws its `salt_bits` bits from its own sampling noise. Any check bits are masked with
    the message, so a misread salt also fails the check.
    """

    parameter, what, most = "salt", "bits of salt", MAX_SALT_BITS

    @property
    def salt_bits(self) -> int:
        return self.added

    def carry(self, messages: Sequence[int], seeds: Sequence[int]) -> list[int]:
        # A server changes a seed's higher bits when it rebuilds a request's state.
        own = np.array([seed % (1 << 64) for seed in seeds], np.uint64)
        salts = _NOISE.below(1 << self.added, own).tolist()
        pads = map(from_digits, self._pads(salts))
        return [r << self.bits | m ^ pad for r, m, pad in zip(salts, messages, pads, strict=True)]

    def translate(self, found: Extraction) -> Extraction:
        salt, padded = divmod(found.message, 1 << self.bits)
        return replace(found, message=padded ^ from_digits(self._pads([salt])[0]))

    def read_among(self, tokens: Ints, digits: Bytes) -> Extraction | None:
        found = self._best_carried(tokens, digits)
        return None if found is None else self.translate(found)

    def green_tokens(self, tokens: Ints, message: int) -> Any:
        return self.carrier.green_tokens(tokens, self._as_carried(tokens, message))

    def robust_bound(self, tokens: Ints, message: int, alpha: float) -> Any:
        return self.carrier.robust_bound(tokens, self._as_carried(tokens, message), alpha)

    def symbols(self, message: int) -> None:
        """Always None, since the masked message cannot be known without the key."""

    def _pads(self, salts: Sequence[int]) -> Bytes:
        """The keyed hash of each salt, as binary digits [salts, bits]."""
        packed = self.key.stream("wmbench/salt").coins(self.bits, salts)
        return np.unpackbits(packed, axis=1, count=self.bits, bitorder="little")

    def _with_salts(self, digits: Bytes, salts: Sequence[int]) -> Bytes:
        """The digits [salts · messages, salt bits + bits] of each message under each salt."""
        own = np.repeat(to_digits(salts, self.added).astype(np.uint8), len(digits), axis=0)
        return np.hstack([own, (self._pads(salts)[:, None] ^ digits).reshape(len(own), -1)])

    def _best_carried(self, tokens: Ints, digits: Bytes) -> Extraction | None:
        """The carrier's best message under any salt, with a p-value corrected for all tries."""
        at_once = 1 << max(0, (_MESSAGES_AT_ONCE // len(digits)).bit_length() - 1)
        salts, readings = range(1 << self.added), []
        for first in salts[::at_once]:
            offered = self._with_salts(digits, salts[first : first + at_once])
            if (found := self.carrier.read_among(tokens, offered)) is None:
                return None
            readings.append(self.carrier._vetted(found))
        best: Extraction = max(readings, key=lambda it: (-(it.p_value or 0), it.score or 0))
        if best.p_value is None or len(readings) == 1:
            return best
        p_value = min(1.0, best.p_value * len(readings))
        return replace(best, p_value=p_value, score=score_of(p_value))

    def _as_carried(self, tokens: Ints, message: int) -> int:
        """What the carrier embedded for `message`, under the salt that fits the text best."""
        digits = to_digits([message], self.bits).astype(np.uint8)
        found = self._best_carried(tokens, digits) or self.carrier.extract(tokens)
        return from_digits(self._with_salts(digits, [found.message >> self.bits])[0])


def salt_bits(plugin: Plugin) -> int:
    """The bits of salt that a wrapper adds. A plugin's own attribute `salt_bits` is ignored."""
    inner = unchecked(plugin)
    return inner.added if isinstance(inner, Salted) else 0

"""Check bits for any scheme: a keyed hash of the message is appended to it and embedded too."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from wmbench.interfaces.extraction import Extraction
from wmbench.interfaces.plugin import Plugin
from wmbench.interfaces.wrapping import Wrapper
from wmbench.limits import MAX_CHECK_BITS
from wmbench.maths.arrays import Bytes, Ints

P = TypeVar("P", bound=Plugin)
_LIMB_BITS = 32


def unchecked(plugin: P) -> P:
    """The scheme inside a `Checked` wrapper, which reads the check bits as part of its message."""
    return cast(P, plugin.carrier) if isinstance(plugin, Checked) else plugin


def check_bits(plugin: Plugin) -> int:
    return plugin.added if isinstance(plugin, Checked) else 0


def opened(scheme: Plugin, carried: int) -> tuple[int, bool]:
    """Split a carrier's reading into the user's message and whether its check bits are right."""
    return cast(Checked, scheme).opened(carried)


def symbols_of(scheme: Any, message: int) -> Any:
    """The scheme's `symbols(message)`, or None if `symbols` is a parameter and not the method."""
    return scheme.symbols(message) if callable(scheme.symbols) else None


class Checked(Wrapper):
    """Appends `check` bits to each message before the carrier embeds it, and verifies them."""

    parameter, what, most = "check", "check bits", MAX_CHECK_BITS

    @property
    def check(self) -> int:
        return self.added

    def carry(self, messages: Sequence[int], seeds: Sequence[int]) -> list[int]:
        return self.carried(messages)

    def carried(self, messages: Sequence[int]) -> list[int]:
        """Each message with its check bits appended as the lowest bits."""
        size = -(-self.bits // _LIMB_BITS) * _LIMB_BITS // 8
        packed = b"".join(message.to_bytes(size, "little") for message in messages)
        limbs = np.frombuffer(packed, "<u4").reshape(len(messages), size // 4)
        checks = (self._hashes(limbs) >> np.uint64(64 - self.check)).tolist()
        return [m << self.check | check for m, check in zip(messages, checks, strict=True)]

    def opened(self, carried: int) -> tuple[int, bool]:
        """Split what the carrier read into the user's message and whether it is verified."""
        message = carried >> self.check
        return message, self.carried([message]) == [carried]

    def translate(self, found: Extraction) -> Extraction:
        message, verified = self.opened(found.message)
        return replace(found, message=message, verified=verified)

    def read_among(self, tokens: Ints, digits: Bytes) -> Extraction | None:
        """Choose among listed messages, as `Scheme.read_among` does.

        The result is never `verified`. Every listed message is tried with its correct check bits,
        so their agreement proves nothing.
        """
        padded = np.pad(digits, ((0, 0), (-self.bits % _LIMB_BITS, 0)))
        limbs = np.packbits(padded.ravel()).view(">u4").reshape(len(digits), -1)[:, ::-1]
        hashes = self._hashes(limbs).astype(">u8").view(np.uint8).reshape(-1, 8)
        checks = np.unpackbits(hashes, axis=1, count=self.check)
        found: Extraction | None = self.carrier.read_among(tokens, np.hstack([digits, checks]))
        if found is None:
            return None
        return replace(found, message=int(found.message) >> self.check, verified=False)

    def green_tokens(self, tokens: Ints, message: int) -> Any:
        return self.carrier.green_tokens(tokens, *self.carried([message]))

    def symbols(self, message: int) -> Sequence[int | None] | None:
        """The carrier's symbols, with None for each that depends on the keyed check bits."""
        checks = [0, (1 << self.check) - 1, *(1 << bit for bit in range(self.check))]
        words = [symbols_of(self.carrier, message << self.check | check) for check in checks]
        if None in words:
            return None
        return [same[0] if len(set(same)) == 1 else None for same in zip(*words, strict=True)]

    def robust_bound(self, tokens: Ints, message: int, alpha: float) -> Any:
        return self.carrier.robust_bound(tokens, self.carried([message])[0], alpha)

    def _hashes(self, limbs: NDArray[np.uint32]) -> NDArray[np.uint64]:
        """A keyed hash [messages] of each message, given as 32-bit limbs [messages, limbs].

        The least significant limb comes first.
        """
        # A chain of the stream over a fixed number of limbs is a random function of the message.
        stream, hashes = self.key.stream("wmbench/check bits"), np.zeros(len(limbs), np.uint64)
        for place, limb in enumerate(limbs.T):
            hashes = stream.word(hashes, limb, place)
        return hashes

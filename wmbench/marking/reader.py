"""Reading each window of a document once, and scoring given messages in a window.

Evidence is measured in nats, as −ln of a p-value.
"""

import math
import sys
from collections.abc import Iterable
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from wmbench.errors import PluginError
from wmbench.interfaces.checked import unchecked
from wmbench.interfaces.extraction import Extraction
from wmbench.interfaces.scheme import Scheme
from wmbench.marking.windows import Families, Window
from wmbench.maths.arrays import Bytes, Ints
from wmbench.maths.messages import to_digits

F = TypeVar("F", bound=Families, covariant=True)
MOST_NATS = -math.log(sys.float_info.min)
"""Beyond this evidence a p-value underflows, so that two readings cannot be compared."""


class NoPValue(Exception):
    """The scheme gave no p-value, without which there can be no search."""


class Reading(NamedTuple):
    window: Window
    message: int
    """The message as it is embedded, with any check bits still attached."""
    nats: float
    """−ln of the window's own p-value."""
    p_value: float
    """The p-value, corrected for all the windows that the search may read."""
    verified: bool | None = None
    """Set only by a scheme that verifies its own readings."""

    @property
    def strength(self) -> tuple[float, int]:
        return self.nats, self.window.width


class Reader(Generic[F]):
    """Reads the windows of one document, and keeps every reading.

    It ignores check bits, so that they remain an independent test of what the search finds. `looks`
    is the number of searches that one text gets, and every p-value is multiplied by it.
    """

    def __init__(self, scheme: Scheme, families: F, looks: int = 1) -> None:
        self.scheme, self.families, self._looks = unchecked(scheme), families, looks
        self._tokens = families.document.tokens
        self._shared = self.scheme.window_reader(self._tokens)
        self.readings: dict[Window, Reading] = {}

    def read(self, window: Window) -> Reading:
        if window not in self.readings:
            if self._shared and window.start >= 0:
                found = self.scheme._vetted(self._shared(*window))
            else:
                found = self.extract(window)
            if found.p_value is None:
                raise NoPValue
            p_value = self.corrected(window, found.p_value)
            reading = Reading(window, found.message, _nats(found.p_value), p_value, found.verified)
            self.readings[window] = reading
        return self.readings[window]

    def extract(self, window: Window) -> Extraction:
        """Read a window by itself. A scheme that reads text gets the document's own characters."""
        document = self.families.document
        if self.scheme.reads_text and window.start >= 0:
            return self.scheme.extract_text(document.text[slice(*document.characters(*window))])
        return self.scheme.extract(self.tokens(window))

    def corrected(self, window: Window, p_value: float) -> float:
        return (
            1.0 if p_value == 1 else min(1.0, p_value * self._looks * self.families.price(window))
        )

    def tokens(self, window: Window) -> Ints:
        if window.start < 0:
            return np.pad(self._tokens[: window.end], (-window.start, 0), mode="edge")
        return self._tokens[window.start : window.end]

    def support(self, window: Window, message: int) -> float | None:
        """Get the evidence in nats for one given message, or None if the scheme cannot score it."""
        return support(self.scheme, self.tokens(window), message)

    def is_cut_short(self, reading: Reading) -> bool:
        """Whether a window's message is better supported without the window's last part."""
        (start, end), width = reading.window, reading.window.width
        whole, *fronts = (
            self.support(Window(start, end - width * eighths // 8), reading.message) or 0.0
            for eighths in (0, 1, 2, 4)
        )
        return max(fronts) > whole

    def contradicts(self, reading: Reading, message: int) -> bool:
        """Whether a window's own reading has more evidence than a different `message` has there.

        The reading's evidence is already corrected for being the best of all messages. If the
        scheme cannot score `message`, any different reading contradicts it.
        """
        if reading.message == message:
            return False
        nats = self.support(reading.window, message)
        return nats is None or reading.nats > nats


def best_among(scheme: Scheme, tokens: Ints, digits: Bytes) -> tuple[int, float] | None:
    """Get the likeliest of the messages in `digits` [messages, bits], and its p-value.

    Returns None if the scheme cannot score given messages.
    """
    if (found := scheme.read_among(tokens, digits)) is None:
        return None
    found = scheme._vetted(found)
    if not (digits == digits_of(found.message, scheme.bits)).all(1).any():
        raise PluginError(f"{scheme.name} chose {found.message:#x}, which it was not offered")
    return None if found.p_value is None else (found.message, found.p_value)


def best_of_blocks(
    scheme: Scheme, tokens: Ints, blocks: Iterable[Bytes]
) -> tuple[int, float] | None:
    """Like `best_among`, for a list that comes in blocks so that it is never in memory whole."""
    winners = []
    for digits in blocks:
        if (winner := best_among(scheme, tokens, digits)) is None:
            return None
        winners.append(winner)
    if len(winners) < 2:
        return winners[0] if winners else None
    final = np.vstack([digits_of(message, scheme.bits) for message, _ in winners])
    best = best_among(scheme, tokens, final)
    return best and (best[0], min(1.0, len(winners) * min(p_value for _, p_value in winners)))


def support(scheme: Scheme, tokens: Ints, message: int) -> float | None:
    found = best_among(scheme, tokens, digits_of(message, scheme.bits))
    return found and _nats(found[1])


def digits_of(message: int, bits: int) -> Bytes:
    """Get the binary digits of one message, with shape [1, bits]."""
    return to_digits([message], bits).astype(np.uint8)


def _nats(p_value: float) -> float:
    return -math.log(max(p_value, sys.float_info.min))

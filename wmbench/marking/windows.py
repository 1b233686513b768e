"""The windows that a search may read, and the factor that corrects each window's p-value.

The windows fall into families that do not depend on the key. Each family has a fixed share of the
false-positive rate, and splits it evenly among all its windows, whether they are read or not. By
the union bound, a p-value is then valid whichever windows the search chooses to read.
"""

from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from wmbench.marking.document import Document
from wmbench.maths.arrays import Ints

PASSAGE_TOKENS = 200
SHORT_TOKENS = 80
LONG_TOKENS = 2048
"""The widest window, unless the key was made for longer texts. It limits a reading's memory."""
NARROWEST = 32
SLIP = 8
"""How many tokens a passage's start may be off, for a scheme that counts from it."""
_GRID = 4
_FINE_FAMILIES = 3


class Window(NamedTuple):
    """A range of tokens. A negative start stands for tokens lost from the front of the text."""

    start: int
    end: int

    @property
    def width(self) -> int:
        return self.end - self.start

    def overlap(self, other: "Window") -> int:
        return max(0, min(self.end, other.end) - max(self.start, other.start))


class Families:
    """The windows that may be read in a document. In this class, that is only the whole text.

    `planned` is the length of text in tokens that the key was made for.
    """

    def __init__(self, document: Document, planned: int) -> None:
        self.document, self.planned = document, planned
        self.total, self.widest = len(document.tokens), max(LONG_TOKENS, planned)

    def price(self, window: Window) -> float:
        """The factor by which this window's p-value is multiplied."""
        return 1


class Sliding(Families):
    """Sliding windows of a few widths, each width with an equal share of the false-positive rate.

    One more share is divided among the short windows, the runs of whole lines and the fitted
    windows.
    """

    @cached_property
    def coarse(self) -> list[Window]:
        """The windows that every search reads, the widest first."""
        return [window for width in self._strides for window in self._slid(width)]

    def fine(self) -> list[Window]:
        """List the short sliding windows and the lines. Short lines are joined to fill a window."""
        stops, lines, row = self.stops.tolist(), [], 0
        for end in range(1, len(stops)):
            if (width := stops[end] - stops[row]) >= NARROWEST:
                lines += [Window(stops[row], stops[end])] if width <= self.widest else []
                row = end
        return [*self._slid(SHORT_TOKENS), *lines]

    @cached_property
    def stops(self) -> Ints:
        """The starts of lines, and the end of the text."""
        return np.concatenate([[0], self.document.line_starts, [self.total]])

    @cached_property
    def edges(self) -> Ints:
        """Where a fitted window may start and end: on a grid, or where another window does."""
        slid = (np.add.outer([0, width], list(at)).ravel() for width, at in self._starts.items())
        every = np.concatenate([np.arange(0, self.total, _GRID), self.stops, *slid])
        return np.unique(every.astype(np.int64))

    def edge_near(self, place: int) -> int:
        return _nearest(self.edges, place)

    def stop_near(self, place: int) -> int:
        return _nearest(self.stops, place)

    def price(self, window: Window) -> float:
        shares = len(self._strides) + 1
        starts = self._starts.get(window.width, {})
        if window.start in starts and window.width in self._strides:
            return shares * len(starts)
        if window.start in starts:
            return shares * _FINE_FAMILIES * len(starts)
        whole_lines = all(self.stop_near(edge) == edge for edge in window)
        return shares * _FINE_FAMILIES * (self._line_runs if whole_lines else self._fitted)

    @cached_property
    def _strides(self) -> dict[int, int]:
        # Wide windows add up a faint mark. Narrow ones overlap more, so that one fits a passage.
        strides = {min(self.total, self.widest): self.widest // 2}
        widths = (max(self.planned, NARROWEST), PASSAGE_TOKENS)
        return strides | {width: width // 4 for width in widths if width < self.total}

    @cached_property
    def _starts(self) -> dict[int, dict[int, None]]:
        strides = {SHORT_TOKENS: SHORT_TOKENS // 2} | self._strides
        return {
            width: dict.fromkeys([*range(0, self.total - width, stride), self.total - width])
            for width, stride in strides.items()
            if width <= self.total
        }

    @cached_property
    def _line_runs(self) -> int:
        return _pairs_within(self.stops, self.widest)

    @cached_property
    def _fitted(self) -> int:
        return _pairs_within(self.edges, self.widest)

    def _slid(self, width: int) -> Iterator[Window]:
        return (Window(start, start + width) for start in self._starts.get(width, ()))


class Starts(Families):
    """The windows for a scheme that counts from the first marked token.

    The three families start at the text's first token, after a line or sentence, and at any token.
    """

    @property
    def whole(self) -> Window:
        return Window(0, min(self.total, self.widest))

    def windows(self, starts: Iterable[int]) -> list[Window]:
        return [
            Window(start, min(self.total, max(1, start + self.planned)))
            for start in starts
            if -SLIP <= start < self.total - 1
        ]

    def price(self, window: Window) -> float:
        if window == self.whole:
            return 3
        return 3 * (len(self._openings) if window.start in self._openings else self.total + SLIP)

    @cached_property
    def _openings(self) -> frozenset[int]:
        return frozenset(self.document.openings.tolist())


def _nearest(places: Ints, place: int) -> int:
    after = min(int(places.searchsorted(place)), len(places) - 1)
    low, high = int(places[max(0, after - 1)]), int(places[after])
    return low if place - low < high - place else high


def _pairs_within(places: Ints, distance: int) -> int:
    reach = places.searchsorted(places + distance, side="right")
    return int((reach - np.arange(1, len(places) + 1)).sum())

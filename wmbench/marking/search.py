"""Finding a marked passage in a longer text, with a p-value that pays for the search.

The windows fall into families that do not depend on the key. Each family has an equal share of
the false-positive rate, and splits it evenly among all its windows, read or not. By the union
bound the result is then valid however the search picks its way through them.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from wmbench.interfaces.scheme import Extraction, Scheme
from wmbench.marking.document import Document
from wmbench.maths.arrays import Ints

PASSAGE_TOKENS = 200
LONG_TOKENS = 2048
"""The widest window, unless the key plans for more. It bounds the memory of a reading."""
_NARROWEST = 32
_SLIP = 8
"""How many tokens a passage's start may be off, for a scheme that counts from it."""
_DECISIVE = 1e-12

Track = Callable[[Sequence[int]], Iterable[int]]
"""Wraps the starts of a long scan, to show progress."""


class Window(NamedTuple):
    """A range of tokens. A negative start stands for tokens lost from the front of the text."""

    start: int
    end: int


@dataclass(frozen=True)
class Passage:
    """The window with the strongest evidence."""

    window: Window
    tokens: Ints
    message: int
    p_value: float
    """Corrected for the search."""
    evidence: float
    """The window's own p-value."""
    windows_read: int


def read_whole(scheme: Scheme, document: Document) -> Passage:
    """One reading of all the tokens, with nothing to correct for."""
    search = _Search(scheme, document.tokens, families=1)
    search.read(Window(0, len(document.tokens)), among=1)
    return search.result()


def find_passage(scheme: Scheme, document: Document, alpha: float, track: Track = iter) -> Passage:
    """The best window. The search may stop once the p-value is far below `alpha`."""
    if len(document.tokens) < 2:
        return read_whole(scheme, document)
    find = _try_starts if scheme.needs_start else _slide
    return find(scheme, document, min(alpha, _DECISIVE), track)


class _Search:
    """The windows read so far: the best of them, and the least corrected p-value."""

    def __init__(self, scheme: Scheme, tokens: Ints, families: int) -> None:
        self._scheme, self._tokens, self._families = scheme, tokens, families
        self.best, self.found = Window(0, 0), Extraction(0, np.inf)
        self.p_value, self._reads = 1.0, 0

    def read(self, window: Window, among: int) -> None:
        """Read a window of a family that has `among` in all."""
        found = self._scheme.extract(self._cut(window))
        self._reads += 1
        self.p_value = min(self.p_value, found.p_value * among * self._families)
        if found.p_value < self.found.p_value:
            self.best, self.found = window, found

    def result(self) -> Passage:
        message, evidence = self.found.message, self.found.p_value
        tokens = self._cut(self.best).copy()
        return Passage(self.best, tokens, message, self.p_value, evidence, self._reads)

    def _cut(self, window: Window) -> Ints:
        if window.start < 0:
            return np.pad(self._tokens[: window.end], (-window.start, 0))
        return self._tokens[window.start : window.end]


def _slide(scheme: Scheme, document: Document, enough: float, track: Track) -> Passage:
    """Overlapping windows of a few widths, then the edges of the best one."""
    total, widest = len(document.tokens), max(LONG_TOKENS, scheme.length)
    # Wide windows add up a faint mark. Narrow ones overlap more, so that one fits a passage.
    strides = {min(total, widest): widest // 2}
    for width in (max(scheme.length, _NARROWEST), PASSAGE_TOKENS):
        if width < total:
            strides[width] = width // 4
    search = _Search(scheme, document.tokens, families=len(strides) + 1)
    for width, stride in strides.items():
        starts = [*range(0, total - width, stride), total - width]
        for start in track(starts):
            search.read(Window(start, start + width), among=len(starts))
        # One marked text and little else, the usual case, costs a slow scheme a single reading.
        if width == total <= 1.1 * scheme.length and search.p_value <= enough:
            return search.result()
    if search.found.p_value < 1:
        _fit_edges(search, total, widest)
    return search.result()


def _fit_edges(search: _Search, total: int, widest: int) -> None:
    """Move the best window's edges while that helps: unmarked tokens in it cost message bits."""
    every_window = total * (total + 1) // 2
    tried = {search.best}
    width = search.best.end - search.best.start
    for step in (width // 8, width // 16, width // 32):
        centre = None
        while centre != search.best:
            centre = search.best
            for left, right in ((step, 0), (-step, 0), (0, step), (0, -step)):
                window = Window(max(0, centre.start + left), min(total, centre.end + right))
                if window not in tried and 0 < window.end - window.start <= widest:
                    tried.add(window)
                    search.read(window, among=every_window)


def _try_starts(scheme: Scheme, document: Document, enough: float, track: Track) -> Passage:
    """For a scheme that counts from the first marked token: each start, the likeliest first."""
    total = len(document.tokens)
    search = _Search(scheme, document.tokens, families=3)
    every_start = range(-_SLIP, total - 1)

    def read(starts: Sequence[int], among: int) -> None:
        for start in track(starts):
            search.read(Window(start, min(total, max(1, start + scheme.length))), among)

    search.read(Window(0, min(total, max(LONG_TOKENS, scheme.length))), among=1)
    if search.p_value > enough:
        read(document.openings.tolist(), among=len(document.openings))
    if search.p_value > enough:
        read(every_start, among=len(every_start))
        return search.result()
    # A start that is a little off is detected too, but may spell a wrong message.
    centre = None
    while centre != search.best.start:
        centre = search.best.start
        near = range(max(-_SLIP, centre - _SLIP), min(total - 1, centre + _SLIP + 1))
        read(near, among=len(every_start))
    return search.result()

"""Finding every marked passage of a text, in time that is proportional to its length."""

import heapq
import math
from bisect import bisect_left, bisect_right, insort
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from wmbench.interfaces.scheme import Scheme
from wmbench.marking.document import Document
from wmbench.marking.fitting import Piece, fitted, split
from wmbench.marking.reader import Reader, Reading
from wmbench.marking.windows import LONG_TOKENS, NARROWEST, SLIP, Families, Sliding, Starts, Window

_DECISIVE = 1e-12
_PROMISING = 1e-3
_DISSENTERS = 4
_BESIDE_TOKENS = (64, 128)

Track = Callable[[Sequence[int]], Iterable[int]]
"""Wraps the steps of a long scan, to show progress."""


class Search(NamedTuple):
    """A document whose first windows have been read. Call `pieces` to finish the search."""

    reader: Reader[Families]
    pieces: Callable[[], list[Piece]]
    """The marked passages, the strongest first."""
    spread: Sequence[Window]
    """Windows that cover the text, in which to try a list of messages."""


def search_for(
    scheme: Scheme, document: Document, alpha: float, looks: int, track: Track = iter
) -> Search:
    if len(document.tokens) < 2:
        return read_whole(scheme, document, alpha, looks)
    if scheme.needs_start:
        return _try_starts(Reader(scheme, Starts(document, scheme.length), looks), alpha, track)
    return _slide(Reader(scheme, Sliding(document, scheme.length), looks), alpha, track)


def is_promising(reader: Reader[Families], alpha: float, track: Track, beside: bytes = b"") -> bool:
    """Whether any of the windows with which a search starts shows a hint of a mark.

    `beside` holds the token ids, as bytes, of another form that is searched anyway. A short text's
    windows that also occur in that form are skipped.
    """
    if not isinstance(families := reader.families, Sliding):
        return True
    windows = families.coarse
    if families.total <= LONG_TOKENS:
        every = windows + families.fine()
        windows = [window for window in every if reader.tokens(window).tobytes() not in beside]
    least = _least_promising(alpha)
    return any(reader.read(windows[step]).nats >= least for step in track(range(len(windows))))


def read_whole(scheme: Scheme, document: Document, alpha: float, looks: int) -> Search:
    """Read the whole document as a single window, without a search."""
    reader = Reader(scheme, Families(document, scheme.length), looks)
    return _settled(reader, reader.read(Window(0, len(document.tokens))), alpha)


def _settled(reader: Reader[Families], whole: Reading, alpha: float) -> Search:
    pieces = [Piece(whole, whole.p_value)] if whole.p_value <= alpha else []
    return Search(reader, lambda: pieces, [whole.window])


def _scan(
    reader: Reader[Families], windows: Sequence[Window], track: Track = iter
) -> list[Reading]:
    return [reader.read(windows[step]) for step in track(range(len(windows)))]


def _slide(reader: Reader[Sliding], alpha: float, track: Track) -> Search:
    families = reader.families
    # One marked text and little else, the usual case, costs a slow scheme only three readings.
    if families.total <= 1.1 * families.planned:
        whole = reader.read(Window(0, families.total))
        if whole.p_value <= min(alpha, _DECISIVE) and _halves_agree(reader, whole):
            return _settled(reader, whole, alpha)
    coarse = _scan(reader, families.coarse, track)

    def pieces() -> list[Piece]:
        # Short windows would double the work on the many long texts that have no mark at all.
        hinted = any(seed.nats >= _least_promising(alpha) for seed in coarse)
        fine = families.fine() if hinted or families.total <= LONG_TOKENS else []
        return _Carving(reader, coarse + _scan(reader, fine, track), alpha).pieces()

    return Search(reader, pieces, families.coarse)


def _least_promising(alpha: float) -> float:
    return -math.log(max(alpha, _PROMISING))


def _halves_agree(reader: Reader[Sliding], whole: Reading) -> bool:
    middle = reader.families.edge_near(whole.window.end // 2)
    halves = Window(0, middle), Window(middle, whole.window.end)
    return all(reader.read(half).message == whole.message for half in halves)


class _Taken:
    """The windows that already belong to a passage, and the free ranges between them."""

    def __init__(self, total: int) -> None:
        self._windows = [Window(-SLIP - 1, -SLIP), Window(total, total + 1)]

    def add(self, window: Window) -> None:
        insort(self._windows, window)

    def room_at(self, place: int) -> Window:
        """Get the free range around `place`, or the next free range if `place` is in a passage."""
        after = min(bisect_right(self._windows, (place, math.inf)), len(self._windows) - 1)
        return Window(self._windows[after - 1].end, self._windows[after].start)

    def is_free(self, window: Window) -> bool:
        return self.room_at(window.start).overlap(window) == window.width


class _Carving:
    """Finds a document's passages one at a time.

    It takes the strongest window that is still free, fits it to a passage, and then also tries the
    windows on both sides of that passage.
    """

    def __init__(self, reader: Reader[Sliding], seeds: list[Reading], alpha: float) -> None:
        self._reader, self._alpha = reader, alpha
        self._taken = _Taken(reader.families.total)
        self._tried = np.zeros(reader.families.total, np.bool_)
        self._seeds: list[tuple[float, int, Reading]] = []
        self._scanned = sorted(seed for seed in seeds if seed.nats > 0)
        least = _least_promising(alpha)
        best = max(seeds, key=lambda seed: seed.strength)
        self._offer(seed for seed in seeds if seed.nats >= least or seed is best)

    def pieces(self) -> list[Piece]:
        pieces: list[Piece] = []
        while self._seeds:
            seed = heapq.heappop(self._seeds)[-1]
            tried = self._tried[slice(*seed.window)]
            if not self._taken.is_free(seed.window) or (
                seed.p_value > self._alpha and 2 * tried.sum() > len(tried)
            ):
                continue
            tried[:] = True
            whole = fitted(self._reader, seed, self._room_at(seed.window.start))
            if whole.p_value <= self._alpha:
                sides = split(self._reader, whole, self._alpha)
                parts = [part for piece in sides for part in self._unless_dissent(piece)]
                pieces += parts
                self._tried[slice(*whole.reading.window)] = False
                for part in parts:
                    self._taken.add(part.reading.window)
                for part in parts:
                    self._look_beside(part.reading.window)
        return _strongest_first(pieces, self._reader, self._alpha)

    def _unless_dissent(self, whole: Piece) -> list[Piece]:
        """Keep the piece, unless another user's passage lies inside it, where no cut shows it."""
        if whole.disputed or not (seed := self._dissenter(whole.reading)):
            return [whole]
        # Fit only within the seed. If the two messages are similar, an edge would otherwise run on
        # into the other user's text.
        other = fitted(self._reader, seed, seed.window)
        if other.p_value <= self._alpha:
            return split(self._reader, other, self._alpha)
        return [whole._replace(disputed=other.reading.nats >= _least_promising(self._alpha))]

    def _dissenter(self, whole: Reading) -> Reading | None:
        """Find the scanned window in `whole` whose own message most clearly beats the whole's."""
        first, last = (bisect_left(self._scanned, ((edge, 0),)) for edge in whole.window)
        inside = (seed for seed in self._scanned[first:last] if seed.window.end <= whole.window.end)
        differing = (seed for seed in inside if seed.message != whole.message)
        best, most = None, 0.0
        for seed in heapq.nlargest(_DISSENTERS, differing, key=lambda s: s.nats / s.window.width):
            nats = self._reader.support(seed.window, whole.message)
            if nats is not None and seed.nats - nats > most:
                best, most = seed, seed.nats - nats
        return best

    def _offer(self, seeds: Iterable[Reading]) -> None:
        for seed in seeds:
            if seed.nats > 0:
                heapq.heappush(self._seeds, (-seed.nats, -seed.window.width, seed))

    def _room_at(self, place: int) -> Window:
        room = self._taken.room_at(place)
        return Window(max(0, room.start), room.end)

    def _look_beside(self, window: Window) -> None:
        """Queue the windows that touch a passage, since the next one often starts just there."""
        families = self._reader.families
        before, after = self._room_at(window.start - 1), self._room_at(window.start)
        beside = []
        for width in (*_BESIDE_TOKENS, families.planned, families.widest - NARROWEST):
            start = max(before.start, families.edge_near(window.start - width))
            end = min(after.end, families.edge_near(window.end + width))
            beside += [Window(start, window.start), Window(window.end, end)]
        fit = (near for near in dict.fromkeys(beside) if NARROWEST <= near.width <= families.widest)
        self._offer(self._reader.read(near) for near in fit)


def _try_starts(reader: Reader[Starts], alpha: float, track: Track) -> Search:
    """Search for a scheme that counts from the first marked token, trying likely starts first."""
    families = reader.families
    enough = min(alpha, _DECISIVE)
    seeds = [reader.read(families.whole)]
    spread = [families.whole]
    if seeds[0].p_value > enough or families.total > 1.1 * families.planned:
        spread += families.windows(families.document.openings.tolist())
        seeds = _scan(reader, spread, track)
    if min(seed.p_value for seed in seeds) > enough:
        seeds += _scan(reader, families.windows(range(-SLIP, families.total)), track)
    return Search(reader, lambda: _aligned_pieces(reader, seeds, alpha), spread)


def _aligned_pieces(reader: Reader[Starts], seeds: list[Reading], alpha: float) -> list[Piece]:
    families, pieces = reader.families, []
    taken = _Taken(families.total)
    waiting = sorted((seed for seed in seeds if seed.p_value <= alpha), key=lambda seed: seed.nats)
    while waiting:
        seed = waiting.pop()
        # A passage that was cut short runs into the next, so only the first half must be free.
        if not taken.is_free(_front(seed.window, families.planned)):
            continue
        best = _aligned(reader, seed.window.start)
        front = _front(best.window, families.planned)
        if (p_value := min(seed.p_value, best.p_value)) <= alpha and taken.is_free(front):
            taken.add(front)
            pieces.append(Piece(best, p_value))
            if reader.is_cut_short(best):
                inside = _scan(reader, families.windows(range(front.end, best.window.end)))
                waiting += heapq.nlargest(1, inside, key=lambda reading: reading.nats)
            elif families.total - best.window.end >= NARROWEST:
                waiting.append(_aligned(reader, best.window.end))
    return _strongest_first(pieces, reader, alpha)


def _front(window: Window, planned: int) -> Window:
    return Window(window.start, min(window.end, window.start + max(1, planned // 2)))


def _aligned(reader: Reader[Starts], start: int) -> Reading:
    """Move to the best nearby start. A start that is slightly off may give a wrong message."""
    while True:
        starts = sorted(range(start - SLIP, start + SLIP + 1), key=lambda near: abs(near - start))
        best = max(_scan(reader, reader.families.windows(starts)), key=lambda near: near.nats)
        if best.window.start == start:
            return best
        start = best.window.start


def _strongest_first(pieces: list[Piece], reader: Reader[Families], alpha: float) -> list[Piece]:
    # A window that was read on the way may be significant although the fitted window is not,
    # because its p-value is corrected by a smaller factor.
    cheapest = min(reader.readings.values(), key=lambda reading: reading.p_value)
    if not pieces and cheapest.p_value <= alpha:
        return [Piece(cheapest, cheapest.p_value)]
    return sorted(pieces, key=lambda piece: piece.reading.strength, reverse=True)

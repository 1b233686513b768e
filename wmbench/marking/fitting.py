"""Fitting a marked window to one passage: moving its edges, and splitting it between messages.

A reading's p-value is corrected for the choice of the best message. Two parts that carry the same
message are corrected twice, so together they show less evidence than the whole window, which is
corrected once. Two parts that carry different messages show more evidence than the whole.
"""

from collections.abc import Callable, Iterable
from typing import NamedTuple, TypeVar

from wmbench.marking.reader import MOST_NATS, Reader, Reading
from wmbench.marking.windows import NARROWEST, PASSAGE_TOKENS, Families, Sliding, Window

T = TypeVar("T")
_SNAP_TOKENS = 16
_SNAP_NATS = 6
"""The evidence that may be given up to move an edge to a line break, where most passages end."""
_NEAR_MISS_NATS = 8
_SHORTEST_PART = NARROWEST // 2
_FIRST_CUTS = (5, 16, 48)
_LEAST_NATS_TO_CUT = 7
"""A fainter reading may be noise, which says nothing of where a passage ends."""


class Piece(NamedTuple):
    """A marked passage whose author has not been decided yet."""

    reading: Reading
    p_value: float
    """The smallest p-value among the windows that led to this passage."""
    disputed: bool = False
    """Whether its parts read as different messages, but are too faint to count as passages."""


def fitted(reader: Reader[Sliding], seed: Reading, room: Window) -> Piece:
    """Move the edges of `seed` within `room` for as long as the evidence grows.

    Unmarked tokens inside a window cause errors in the message.
    """
    families = reader.families

    def fits(window: Window) -> bool:
        return 0 < window.width == room.overlap(window) <= families.widest

    def moves(window: Window, step: int) -> Iterable[Window]:
        for shift in (step, -step):
            start = max(room.start, families.edge_near(window.start + shift))
            end = min(room.end, families.edge_near(window.end + shift))
            yield from filter(fits, (Window(start, window.end), Window(window.start, end)))

    steps = _steps(seed.window.width)
    best = reader.read(_climb(seed.window, steps, moves, lambda window: reader.read(window).nats))
    p_value, floor = min(seed.p_value, best.p_value), best.nats - _SNAP_NATS
    for side in Window._fields:
        edge = getattr(best.window, side)
        snapped = best.window._replace(**{side: (stop := families.stop_near(edge))})
        if abs(stop - edge) <= _SNAP_TOKENS and fits(snapped):
            best = reading if (reading := reader.read(snapped)).nats >= floor else best
    return Piece(best, min(p_value, best.p_value))


def tightened(reader: Reader[Families], window: Window) -> Window:
    """Trim from a window's ends any tokens that only weaken its evidence.

    The search prefers whole lines or the whole text, so a window may include words that someone
    added. Trimming only decides the reported span, and changes no p-value or message.
    """
    (start, end), reach = window, 2 * max(reader.families.planned, PASSAGE_TOKENS)
    back = Window(max(start, end - reach), end)
    end -= _best_cut(reader, back, lambda cut: back._replace(end=back.end - cut))
    if reader.scheme.needs_start:
        return Window(start, end)
    front = Window(start, min(end, start + reach))
    return Window(start + _best_cut(reader, front, lambda cut: Window(start + cut, front.end)), end)


def _best_cut(reader: Reader[Families], whole: Window, without: Callable[[int], Window]) -> int:
    def nats(cut: int) -> float:
        return reader.read(without(cut)).nats

    def allowed(cuts: Iterable[int]) -> list[int]:
        return [cut for cut in cuts if 0 <= cut <= 2 * (whole.end - max(0, whole.start)) // 3]

    cut = max([0, *allowed(_FIRST_CUTS)], key=nats)
    if not cut or nats(cut) < _LEAST_NATS_TO_CUT:
        return 0
    return _climb(cut, [8, 3, 1], lambda at, step: allowed((at - step, at + step)), nats)


def split(reader: Reader[Sliding], whole: Piece, alpha: float) -> list[Piece]:
    """Split a piece into passages if a part of it carries another message. Otherwise keep it."""
    parts = _parts(reader, whole)
    message = whole.reading.message
    marked = [part for part in parts if part.p_value <= alpha]
    if any(reader.contradicts(part.reading, message) for part in parts):
        return marked or [whole._replace(disputed=True)]
    if whole.reading.nats >= MOST_NATS and marked:
        # The whole window's p-value underflowed, so its edges could not be fitted. Use the edges of
        # the parts instead.
        hull = reader.read(Window(marked[0].reading.window.start, marked[-1].reading.window.end))
        return [whole._replace(reading=hull)] if hull.message == message else marked
    return [whole]


def _parts(reader: Reader[Sliding], whole: Piece) -> list[Piece]:
    """Cut a piece recursively wherever that adds evidence. The parts are in the text's order."""
    (start, end), nats = whole.reading.window, whole.reading.nats
    edge_near = reader.families.edge_near

    def sides(cut: int) -> list[Reading]:
        return [reader.read(Window(start, cut)), reader.read(Window(cut, end))]

    def gain(cut: int) -> float:
        return sum(side.nats for side in sides(cut)) - nats

    def cuts(places: Iterable[int]) -> list[int]:
        near = map(edge_near, places)
        return [cut for cut in near if start + _SHORTEST_PART <= cut <= end - _SHORTEST_PART]

    quarters = cuts(start + (end - start) * quarter // 4 for quarter in (2, 1, 3))
    if not quarters or gain(cut := max(quarters, key=gain)) < -_NEAR_MISS_NATS:
        return [whole]
    cut = _climb(cut, _steps(end - start), lambda at, step: cuts((at - step, at + step)), gain)
    if gain(cut) <= 0 or min(side.nats for side in sides(cut)) == 0:
        return [whole]
    fitted_sides = (fitted(reader, side, side.window) for side in sides(cut))
    return [part for side in fitted_sides for part in _parts(reader, side)]


def _steps(width: int) -> list[int]:
    return [step for step in (width // 6, width // 16, width // 40) if step >= 3] or [4]


def _climb(
    place: T, steps: list[int], moves: Callable[[T, int], Iterable[T]], height: Callable[[T], float]
) -> T:
    for step in steps:
        while (best := max([place, *moves(place, step)], key=height)) != place:
            place = best
    return place

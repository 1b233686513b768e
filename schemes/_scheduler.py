"""The scheduler of MirrorMark and DISC, which gives each position its share of the tokens."""

from collections import deque
from dataclasses import dataclass, field

import numpy as np

import wmbench
from wmbench import Contexts, Ints, Pairs, Step

_QUEUE = 4
_HASH_BITS = 3


class Frame:
    """The schedule of positions for one text.

    The text is cut into frames, within which positions are used evenly. A frame ends where a hash
    of the last tokens says so, and therefore the reader falls back into step after an edit.
    """

    def __init__(self, positions: int) -> None:
        self._positions, self._length = positions, 0
        self._least_used = list(range(positions))
        self._queue: deque[int] = deque(maxlen=_QUEUE)

    def position(self, draw: int) -> int:
        return self._least_used[draw % len(self._least_used)]

    def emit(self, draw: int, word: int) -> None:
        """Advance past the token written for `position(draw)`. `word` is its keyed random word."""
        # Each queued word gives different bits for each place in the queue. Their sum is the hash.
        hashed = sum(queued >> _HASH_BITS * place for place, queued in enumerate(self._queue))
        self._least_used.pop(draw % len(self._least_used))
        self._least_used = self._least_used or list(range(self._positions))
        self._queue.append(word)
        self._length += 1
        may_end = self._length >= self._positions and hashed % (1 << _HASH_BITS) == 0
        if may_end or self._length >= 3 * self._positions // 2:
            self._least_used, self._length = list(range(self._positions)), 0
            self._queue.clear()


@dataclass
class _Batch:
    frames: list[Frame]
    awaited: dict[int, int] = field(default_factory=dict)
    """The draw of each row that was marked at the last step."""


class ScheduledScheme(wmbench.NewContextScheme):
    """A scheme in which a `Frame` picks the position that each token carries.

    `embed` gets one symbol for each row, which is the symbol at that position.
    """

    symbol_bits: int

    @property
    def symbol_count(self) -> int:
        return -(-self.bits // self.symbol_bits)

    @property
    def needs_start(self) -> bool:
        return self.symbol_count > 1

    def symbols_at(self, step: Step) -> Ints:
        batch = step.once(
            "frames", lambda: _Batch([Frame(self.symbol_count) for _ in step.messages])
        )
        words = self._words(step.tokens[:, -1]) if batch.awaited else []
        for row, draw in batch.awaited.items():
            batch.frames[row].emit(draw, words[row])
        draws = self._draws(step.context(self.context))
        marked = np.flatnonzero(step.is_new_context(self.context)).tolist()
        batch.awaited = {row: draws[row] for row in marked}
        positions = [
            [frame.position(draw)] for frame, draw in zip(batch.frames, draws, strict=True)
        ]
        return np.take_along_axis(super().symbols_at(step), np.array(positions), 1)

    def positions(self, scored: Pairs) -> Ints:
        """The position that each scored token of a whole text carries."""
        frame, positions = Frame(self.symbol_count), []
        for draw, word in zip(
            self._draws(scored.contexts), self._words(scored.tokens), strict=True
        ):
            positions.append(frame.position(draw))
            frame.emit(draw, word)
        return np.array(positions, np.int64)

    def _draws(self, contexts: Contexts) -> list[int]:
        return list(self.key.stream("scheduler/position").word(contexts).tolist())

    def _words(self, tokens: Ints) -> list[int]:
        return list(self.key.stream("scheduler/queue").word(tokens).tolist())

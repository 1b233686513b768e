"""Sampling by the next-reaction method: of the clocks on offer, the first to run out fires.

Exponential times are memoryless, so what is left of a time is exponential again. Every step is
therefore an exact sample, given all the steps before it.
"""

from collections.abc import Callable, Sequence
from itertools import pairwise, repeat
from typing import NamedTuple

import numpy as np

from wmbench import Bools, Contexts, Floats, Ints

from .naming import Naming
from .units import UNIT_BITS

FIRED = np.inf
"""Stands for the used time of a clock that has fired."""


class Timers:
    """How much of its time each clock of one text has used. The tokens alone do not tell that."""

    def __init__(self) -> None:
        self.words = np.zeros(0)
        """The used time of each single unit's clock, indexed by the unit's home."""
        self.runs: dict[int, float] = {}
        """The used time of the clocks of longer runs, by their names."""
        self.winner = 0
        """The unit that won the last step."""

    def make_room(self, homes: int) -> None:
        """Let `words` hold at least this many entries."""
        if len(self.words) < homes:
            known, self.words = self.words, np.zeros(homes)
            self.words[: len(known)] = known


class Texts(NamedTuple):
    """Some rows of a batch, at one position."""

    timers: Sequence[Timers]
    before: Ints
    """Each row's last units, the nearest first: [rows, LONGEST − 1]."""


class Offer:
    """The clocks of some units in some texts. Each array has an entry for each (row, unit) pair."""

    def __init__(self, naming: Naming, texts: Texts, rows: Ints, units: Ints, homes: Ints) -> None:
        """`rows` is in ascending order, and `homes` is as `homes_of` gives it."""
        self._timers, self._rows, self._homes = texts.timers, rows, homes
        self.used = np.zeros(len(rows))
        self.names, self._lengths = naming.clocks(units, rows, texts.before, self._look_up)
        self.keyed = self._lengths > 0
        """False for a unit that has no clock left."""
        self.used[~self.keyed] = 0

    def store(self, used: Floats) -> None:
        """Write new used times [pairs] into the texts' timers."""
        words, runs = self._lengths == 1, self._lengths > 1
        homes, of_words = self._homes[words], used[words]
        for timers, own in self._by_text(words):
            timers.words[homes[own]] = of_words[own]
        names, of_runs = self.names[runs].tolist(), used[runs].tolist()
        for timers, own in self._by_text(runs):
            timers.runs.update(zip(names[own], of_runs[own], strict=True))

    def _look_up(self, some: Ints, names: Contexts, length: int) -> Bools:
        if length == 1:
            parts = [timers.words[self._homes[own]] for timers, own in self._by_text(some)]
            self.used[some] = np.concatenate(parts)
        else:
            runs = np.array([timers.runs for timers in self._timers])[self._rows[some]]
            # `map` over a built-in method is several times faster than a comprehension.
            self.used[some] = np.fromiter(map(dict.get, runs, names.tolist(), repeat(0.0)), float)
        return np.asarray(self.used[some] == FIRED)

    def _by_text(self, some: Ints | Bools) -> list[tuple[Timers, slice]]:
        """Pair each text's timers with that text's slice of the selected entries."""
        bounds = np.searchsorted(self._rows[some], np.arange(len(self._timers) + 1)).tolist()
        return [(it, slice(*span)) for it, span in zip(self._timers, pairwise(bounds), strict=True)]


def run_clocks(
    naming: Naming,
    texts: Texts,
    units: Ints,
    homes: Ints,
    chances: Floats,
    times: Callable[[Ints, Contexts, Bools], Floats],
) -> Floats:
    """Take one step in each text.

    Args:
        naming: The rule that gives each unit its clock.
        texts: The texts, whose timers are changed.
        units: The unit of each candidate token [rows, K].
        homes: The home of each [rows, K].
        chances: The candidates' probabilities [rows, K]. Each row has one above 0.
        times: Takes rows, a clock for each and whether it is keyed, and gives the full times.

    Returns:
        New probabilities [rows, K], which the candidates of the clock that fired share.
    """
    possible = chances > 0
    pairs = (np.arange(len(units))[:, None] << UNIT_BITS | units)[possible]
    distinct, inverse = np.unique(pairs, return_inverse=True)
    rows, offered = np.divmod(distinct, 1 << UNIT_BITS)
    rates, own_homes = np.bincount(inverse, chances[possible]), np.empty_like(offered)
    own_homes[inverse] = homes[possible]

    offer = Offer(naming, texts, rows, offered, own_homes)
    with np.errstate(over="ignore"):
        waits = np.maximum(times(rows, offer.names, offer.keyed) - offer.used, 0) / rates
    starts = np.searchsorted(rows, np.arange(len(units)))
    wait = np.minimum.reduceat(waits, starts)[rows]
    soonest = np.flatnonzero(waits == wait)
    winners = soonest[np.searchsorted(soonest, starts)]

    used = offer.used + rates * wait
    used[winners] = FIRED
    offer.store(used)
    for timers, unit in zip(texts.timers, offered[winners].tolist(), strict=True):
        timers.winner = unit
    return np.asarray(chances * (units == offered[winners, None]) / rates[winners, None])


def follow_written(naming: Naming, texts: Texts, units: Ints, homes: Ints) -> None:
    """Where the caller wrote another unit than the winner, fire that unit's clock as well.

    The reader will take that clock to have fired.

    Args:
        naming: The rule that gives each unit its clock.
        texts: The texts as they were before their last token.
        units: The unit of each text's last token [rows].
        homes: Its home [rows].
    """
    rows = np.flatnonzero(units != [timers.winner for timers in texts.timers])
    if len(rows):
        Offer(naming, texts, rows, units[rows], homes[rows]).store(np.full(len(rows), FIRED))

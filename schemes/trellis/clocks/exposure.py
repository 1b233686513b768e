"""The clocks of a finished text: which of them fired, and how long each was on offer."""

from typing import NamedTuple

import numpy as np

from wmbench import Bools, Contexts, Floats, Ints

from .naming import Naming, units_before


class Offers(NamedTuple):
    """Every time that a clock was on offer in a text. Each array but the last has [offers]."""

    clocks: Ints
    """The index of the offer's clock in `names`."""
    places: Ints
    lengths: Ints
    """The number of units in the run that names the offer's clock."""
    taken: Bools
    """Whether the offer is the text's own token, whose clock fired there."""
    rates: Floats
    names: Contexts
    """The distinct clocks: [clocks]."""

    def totals(self, amounts: Floats | Ints | Bools) -> Floats:
        """Each clock's sum [clocks] of some amounts [offers]."""
        return np.bincount(self.clocks, amounts, len(self.names)).astype(np.float64)

    def of_clocks(self, values: Ints) -> Ints:
        """Reduce values [offers] that a clock's offers share to one value for each: [clocks]."""
        shared = np.zeros(len(self.names), np.int64)
        shared[self.clocks] = values
        return shared


def offers_in(naming: Naming, units: Ints, chances: Floats) -> Offers:
    """Follow the writer's rule through a text that starts with no clock fired.

    Args:
        naming: The rule that gives each unit its clock.
        units: At each place, the unit of the text's token and then those of its rivals
            [length, candidates].
        chances: Their guessed probabilities [length, candidates].

    Returns:
        The offers of all candidates that had a clock left.
    """
    places, columns = np.divmod(np.arange(units.size), units.shape[1])
    taken = columns == 0

    def has_fired(some: Ints, names: Contexts, length: int) -> Bools:
        """A clock fires where the text's own token first has it."""
        distinct, inverse = np.unique(names, return_inverse=True)
        fired_at, own = np.full(len(distinct), len(units)), taken[some]
        np.minimum.at(fired_at, inverse[own], places[some[own]])
        return np.asarray(fired_at[inverse] < places[some])

    names, lengths = naming.clocks(units.ravel(), places, units_before(units[:, 0]), has_fired)
    keyed = lengths > 0
    distinct, clocks = np.unique(names[keyed], return_inverse=True)
    rates = chances.ravel()[keyed]
    return Offers(clocks, places[keyed], lengths[keyed], taken[keyed], rates, distinct)

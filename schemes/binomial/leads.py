"""The weight of each message bit in the stateful variant, as a function of that bit's lead."""

import numpy as np
from scipy.special import ndtr

from wmbench import Floats, Ints

_HORIZONS = np.array([200, 300, 500, 1000, 2000])
_LONGEST_LEAD = 1500
"""A little beyond this, a bit's worth would underflow to 0."""


def outlook(leads: Ints) -> Floats:
    """f(d): the mean over horizons T of Φ(d / √T), a bit's chance of ending up right."""
    return np.asarray(ndtr(leads[..., None] / np.sqrt(_HORIZONS)).mean(-1))


# The weight is symmetric in the lead, so use the lower tail, which keeps its precision.
_WORTH = outlook(1 - np.arange(_LONGEST_LEAD + 1)) - outlook(-1 - np.arange(_LONGEST_LEAD + 1))


def worth(leads: Ints) -> Floats:
    """f(d + 1) − f(d − 1) for each lead d."""
    return _WORTH[np.minimum(np.abs(leads), _LONGEST_LEAD)]

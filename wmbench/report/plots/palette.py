"""One look for each scheme, the same in every plot."""

from collections.abc import Sequence
from typing import NamedTuple

from wmbench.results.comparison import Comparison

# Seven of Okabe and Ito's colours, then those farthest from them for each kind of colour blindness.
COLOURS = (
    *("#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7", "#56B4E9", "#222222"),
    *("#773311", "#663366", "#DDBB77", "#442299", "#555544", "#AACCAA", "#8877EE"),
)
# One more than the colours, so that a colour that comes round again has another shape.
MARKERS = "os^DvP<X>hp*d12"


class Look(NamedTuple):
    colour: str
    marker: str


NO_WATERMARK = Look("#999999", "o")


def assign_looks(comparisons: Sequence[Comparison]) -> dict[str, Look]:
    swept = [scheme for one in comparisons if one.sweeps for scheme in one.sweeps.points]
    schemes = dict.fromkeys([*swept, *(row.scheme for one in comparisons for row in one.rows)])
    return {
        scheme: Look(COLOURS[index % len(COLOURS)], MARKERS[index % len(MARKERS)])
        for index, scheme in enumerate(schemes)
    }

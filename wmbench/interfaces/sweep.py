"""The strengths at which `frontier` tries a scheme."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

from wmbench.interfaces.plugin import Plugin


@dataclass(frozen=True)
class Sweep:
    """A scheme's strength parameter, and positive values for it in rising order."""

    parameter: str
    values: Sequence[float]

    def __post_init__(self) -> None:
        if not self.values or any(low >= high for low, high in pairwise([0, *self.values])):
            raise ValueError("a Sweep takes positive values in rising order")


def sweep_of(scheme: Plugin) -> Sweep | None:
    """The nearest `sweep` that is a Sweep or None. Any other is the scheme's own business."""
    for owner in type(scheme).__mro__:
        sweep = vars(owner).get("sweep", False)
        if sweep is None or isinstance(sweep, Sweep):
            return sweep if sweep and sweep.parameter in scheme.parameters else None
    return None

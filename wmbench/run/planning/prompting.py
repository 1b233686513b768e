"""The first shelf: a folder's prompts, whose files also fix its batches."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Protocol

from wmbench.run.planning.shelves import Shelf


class Prompts(Protocol):
    """What a plan needs to know of a folder's prompts."""

    shelf: Shelf

    @property
    def count(self) -> int:
        """How many prompts the run's batches hold."""

    @property
    def spare(self) -> Sequence[Sequence[int]]:
        """The token ids of further prompts that no sample uses, for the pools of attacks."""

    @property
    def spare_hash(self) -> str: ...


def whole_batches(edges: list[int], samples: int) -> list[range]:
    """List the stored batches that hold any of the first `samples` samples.

    A batch is always run whole, because floating-point rounding depends on its shape.
    """
    return [range(start, stop) for start, stop in pairwise(edges) if start < samples]

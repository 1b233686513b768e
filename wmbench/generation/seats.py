"""Where one scheme's rows lie in a batch that it shares with other keys or other requests."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
import torch
from torch import Tensor

from wmbench.maths.arrays import Bools, Ints

Array = TypeVar("Array", Tensor, Ints)


@dataclass(frozen=True)
class Seats:
    """The rows of a batch that belong to one scheme."""

    rows: Ints | None = None
    """For each of the scheme's rows, its number in the batch. None means the whole batch."""
    is_real: Bools | None = None
    """False for a placeholder row whose request has left the server. Its result is discarded."""

    def part(self, rows: Ints) -> "Seats":
        """The seats of some of the scheme's rows."""
        is_real = None if self.is_real is None else self.is_real[rows]
        return Seats(rows if self.rows is None else self.rows[rows], is_real)

    def take(self, batch: Array) -> Array:
        """The scheme's rows of the batch."""
        index = self._index()
        if isinstance(batch, Tensor) and not isinstance(index, slice):
            index = torch.from_numpy(index)
        own: Array = batch[index]
        return own

    def change(self, batch: Tensor, change: Callable[[Tensor], Tensor]) -> Tensor:
        """The batch, in which `change` has replaced the scheme's rows."""
        if self.rows is None:
            return change(batch)
        changed = change(own := self.take(batch))
        if changed is own and isinstance(self._index(), slice):
            return batch
        rows = self.rows
        if self.is_real is not None and not self.is_real.all():
            real = np.flatnonzero(self.is_real)
            rows, changed = rows[real], changed[torch.from_numpy(real)]
        batch[torch.from_numpy(rows)] = changed.to(batch)
        return batch

    def _index(self) -> Any:
        """An index for the rows. Adjacent rows get a slice, whose view saves two copies."""
        if self.rows is None:
            return slice(None)
        if (self.is_real is None or self.is_real.all()) and (np.diff(self.rows) == 1).all():
            return slice(int(self.rows[0]), int(self.rows[-1]) + 1)
        return self.rows


EVERY_ROW = Seats()

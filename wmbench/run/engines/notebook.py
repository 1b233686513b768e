"""Bringing the notes of each step back from vLLM's processes, which return only tokens."""

import os
import pickle
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

Arrays = Mapping[str, NDArray[Any]]


@dataclass(frozen=True)
class Notebook:
    """A private folder, in which each of a run's own processes appends to a file."""

    folder: Path

    def add(self, seeds: Sequence[int], positions: Sequence[int], notes: Arrays) -> None:
        """Store one step's notes [rows, ...]. Each row is identified by the seed of its noise."""
        with (self.folder / str(os.getpid())).open("ab") as file:
            file.write(pickle.dumps((seeds, positions, notes)))

    def read(self, seeds: Sequence[int], lengths: Sequence[int]) -> list[dict[str, NDArray[Any]]]:
        """Each row's notes [steps, ...] of its first `lengths` steps."""
        # vLLM may discard a step and compute it again. The later notes then replace the earlier.
        steps = {
            place: {name: array[row] for name, array in notes.items()}
            for some_seeds, positions, notes in self._entries()
            for row, place in enumerate(zip(some_seeds, positions, strict=True))
        }
        names = next(iter(steps.values()), {})
        return [
            {name: np.stack([steps[seed, at][name] for at in range(length)]) for name in names}
            for seed, length in zip(seeds, lengths, strict=True)
        ]

    def _entries(self) -> Iterator[tuple[Sequence[int], Sequence[int], Arrays]]:
        for path in sorted(self.folder.iterdir()):
            with path.open("rb") as file:
                while file.peek(1):
                    yield pickle.load(file)

"""One batch whose rows are marked under different keys."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from torch import Tensor

from wmbench.generation.markers import DistributionMarker, LogitMarker, Marker, RewindingMarker
from wmbench.generation.marking import marked_logits, same_shape
from wmbench.generation.step import Step
from wmbench.maths.arrays import Ints


def mix(markers: Sequence[Marker]) -> Marker:
    """A marker that leaves each row to its own, which are one scheme under several keys."""
    # A scheme that rewinds is refused wherever rows move together, under any of its keys.
    if isinstance(markers[0], RewindingMarker) or all(marker is markers[0] for marker in markers):
        return markers[0]
    return (_Distributions if isinstance(markers[0], DistributionMarker) else _Logits)(markers)


class _Mixed(Marker):
    def __init__(self, markers: Sequence[Marker]) -> None:
        self.name = markers[0].name  # type: ignore[misc]
        self._markers = markers
        self._rows: dict[int, list[int]] = {}
        for row, marker in enumerate(markers):
            self._rows.setdefault(id(marker), []).append(row)

    def check_messages(self, messages: Sequence[int]) -> list[int]:
        return self._markers[0].check_messages(messages)

    def _parts(self, step: Step) -> Iterator[tuple[Any, list[int], Step]]:
        def branches() -> list[Step]:
            groups = self._rows.values()
            return [step.branch(np.array(it), [step.messages[n] for n in it]) for it in groups]

        for rows, branch in zip(self._rows.values(), step.once("keys", branches), strict=True):
            yield self._markers[rows[0]], rows, branch


class _Logits(_Mixed, LogitMarker):
    def mark(self, step: Step, logits: Tensor) -> Tensor:
        for marker, rows, branch in self._parts(step):
            logits[rows] = marked_logits(marker, branch, logits[rows])
        return logits


class _Distributions(_Mixed, DistributionMarker):
    def __init__(self, markers: Sequence[Any]) -> None:
        super().__init__(markers)
        self.on_host = markers[0].on_host

    def reweight(self, step: Step, candidates: Ints, probabilities: Tensor) -> Tensor:
        for marker, rows, branch in self._parts(step):
            plain = probabilities[rows]
            marked = marker.reweight(branch, candidates[rows], plain)
            probabilities[rows] = same_shape(marker, marked, plain).to(plain.dtype)
        return probabilities

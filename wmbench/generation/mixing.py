"""One batch whose rows are marked under different keys."""

from collections.abc import Iterator, Sequence

import numpy as np

from wmbench.generation.next_token import Offer, StepMarker
from wmbench.generation.step import Step


def mix(markers: Sequence[StepMarker | None]) -> StepMarker | None:
    """Combine each row's bound scheme into one for the batch. None leaves a row unmarked."""
    return markers[0] if all(marker is markers[0] for marker in markers) else _Mixed(markers)


class _Mixed:
    def __init__(self, markers: Sequence[StepMarker | None]) -> None:
        groups: dict[int, tuple[StepMarker, list[int]]] = {}
        for row, marker in enumerate(markers):
            if marker:
                groups.setdefault(id(marker), (marker, []))[1].append(row)
        self._groups = [(marker, np.array(rows)) for marker, rows in groups.values()]

    def mark_before_truncation(self, step: Step, offer: Offer) -> None:
        for marker, branch, part in self._parts(step, offer):
            marker.mark_before_truncation(branch, part)

    def mark_after_truncation(self, step: Step, offer: Offer) -> None:
        for marker, branch, part in self._parts(step, offer):
            marker.mark_after_truncation(branch, part)

    def _parts(self, step: Step, offer: Offer) -> Iterator[tuple[StepMarker, Step, Offer]]:
        def branches() -> list[Step]:
            return [step.branch(it, [step.messages[row] for row in it]) for _, it in self._groups]

        for (marker, rows), branch in zip(self._groups, step.once("keys", branches), strict=True):
            yield marker, branch, offer.part(rows)

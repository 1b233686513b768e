"""The interface of an attack."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from wmbench.interfaces.plugin import Plugin

if TYPE_CHECKING:
    from wmbench.models.workbench import Workbench


@dataclass(frozen=True)
class Target:
    """A text to attack."""

    text: str
    rng: np.random.Generator
    """Seeded by the sample, and the same for every scheme."""
    human: str | None = None
    """The human continuation of the same prompt, where the data set has one."""


class Attack(Plugin):
    """Maps text to text. Write `apply`, or `apply_batch` when a model does the work."""

    kind = "attack"
    bench: Workbench

    def apply(self, target: Target) -> str | None:
        """The attacked text. None means that the attack failed: it is counted, not scored."""
        raise NotImplementedError(f"{self.name} must define apply or apply_batch")

    def apply_batch(self, targets: Sequence[Target]) -> Sequence[str | None]:
        """One result for each target, in order."""
        return [self.apply(target) for target in targets]

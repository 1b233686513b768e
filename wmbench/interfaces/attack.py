"""The interface of an attack."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from wmbench.interfaces.calling import Calling

if TYPE_CHECKING:
    from wmbench.models.workbench import Workbench


@dataclass(frozen=True)
class Target:
    """A text to attack, with what an attacker may know about it."""

    text: str
    """The text without its prompt. In a chain of attacks, it is the previous attack's result."""
    rng: np.random.Generator
    """The attack's source of randomness. Its seed depends on the sample, not on the scheme."""
    human: str | None = None
    """The human continuation of the same prompt, where the data set has one."""
    prompt: str = field(default="", kw_only=True)
    """The prompt that `text` continues or answers."""
    prompt_ids: Sequence[int] = field(default=(), kw_only=True)
    """The prompt's token ids as the generating model got them, with any chat template."""
    goal: int | None = field(default=None, kw_only=True)
    """The message of the user to frame, if a `ProviderAttack` has set `Access.goal`."""
    others: Sequence[str] = field(default=(), kw_only=True)
    """The colluding users' texts for the same prompt, if `Access.fellows` asks for any."""
    colluders: Sequence[int] = field(default=(), kw_only=True)
    """The message of `text`, followed by the messages of `others`. Empty without `others`."""


class Attack(Calling):
    """An attack changes a marked text before the scheme reads it.

    Set `name`, and define `apply`. Define `apply_batch` instead if a model does the work.

    Attributes:
        bench: The run's tokenizers and models.

    Example:
        >>> class Lower(wmbench.Attack):
        ...     name = "lower"
        ...
        ...     def apply(self, target):
        ...         return target.text.lower()
    """

    kind = "attack"
    bench: Workbench

    def check_models(self) -> None:
        """Optional: raise `InputError` if a model that the attack needs is unsuitable.

        A run calls this before it generates any text.
        """

    def apply(self, target: Target) -> str | None:
        """Attack one text.

        Args:
            target: The text, with its prompt and its own random generator.

        Returns:
            The attacked text, or None if the attack failed. Failures are counted, and most metrics
            leave them out.
        """
        raise NotImplementedError(f"{self.name} must define apply or apply_batch")

    def apply_batch(self, targets: Sequence[Target]) -> Sequence[str | None]:
        """Attack several texts at once. By default this calls `apply` for each.

        Args:
            targets: The texts to attack.

        Returns:
            For each target in order, the attacked text, or None if the attack failed.
        """
        return [self.apply(target) for target in targets]

    def apply_to_ids(self, ids: list[int], rng: np.random.Generator) -> Sequence[int]:
        """Optional: the same attack on token ids, with which it can run under `--replay`.

        Args:
            ids: The token ids [length] of a replayed text. They do not form real sentences, so
                the attack must not depend on what they spell.
            rng: The attack's source of randomness, like `Target.rng`.

        Returns:
            The attacked ids.
        """
        raise NotImplementedError(f"{self.name} does not work on token ids")

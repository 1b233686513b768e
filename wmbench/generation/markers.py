"""All that the loop knows of a scheme: the three ways in which one can act."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import TYPE_CHECKING, ClassVar

from wmbench.generation.drafting import Draft
from wmbench.generation.step import Step
from wmbench.maths.arrays import Ints

if TYPE_CHECKING:
    from torch import Tensor


class Marker(ABC):
    name: ClassVar[str]

    @abstractmethod
    def check_messages(self, messages: Sequence[int]) -> list[int]:
        """The messages that a `Step` is to hold for these; one that does not fit is refused."""


class LogitMarker(Marker):
    @abstractmethod
    def mark(self, step: Step, logits: Tensor) -> Tensor:
        """The marked logits [rows, width], in float32. The input may be changed in place."""


class DistributionMarker(Marker):
    on_host: bool = False
    """Whether `reweight` wants its probabilities on the processor, as for work in NumPy."""

    @abstractmethod
    def reweight(self, step: Step, candidates: Ints, probabilities: Tensor) -> Tensor:
        """New probabilities [rows, K] for the candidate token ids [rows, K].

        `probabilities` is float64, and on the model's device unless `on_host`. Candidates are in
        no promised order. Those of probability 0 are padding, may repeat an id, and must stay at
        0. To choose a token outright, give it probability 1.
        """


class RewindingMarker(Marker):
    @abstractmethod
    def write(self, draft: Draft, message: int) -> None:
        """Sample tokens and take them back until the text carries the mark, or give up.

        The rest of the text is then sampled plainly.
        """

"""What a search for the longest message found."""

from dataclasses import dataclass

from wmbench.results.comparison import Comparison, Row


@dataclass(frozen=True)
class Capacity:
    best: Row | None
    """The row of the longest message that reached the target match rate."""
    beyond: Row | None
    """The row of the next longer message, which missed the target. None if none was measured."""


@dataclass(frozen=True)
class Findings:
    table: Comparison
    """Every length that was measured."""
    capacities: dict[str, Capacity]
    """Each scheme's capacity. A scheme that failed has no entry."""
    unfit: dict[str, str]
    """For each scheme, why it refused the first message length that it could not take."""


def has_enough_texts(row: Row) -> bool:
    """Whether the attack gave a text for at least half the samples, so that the rate counts."""
    return 2 * row.unattacked <= row.samples

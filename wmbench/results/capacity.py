"""What a search for the longest message found."""

from dataclasses import dataclass

from wmbench.results.comparison import Comparison, Row


@dataclass(frozen=True)
class Capacity:
    best: Row | None
    """The longest length tried that reached the target."""
    beyond: Row | None
    """The next length that the scheme fits, which missed it. None if it fits no longer one."""


@dataclass(frozen=True)
class Findings:
    table: Comparison
    """Every length that was measured."""
    capacities: dict[str, Capacity]
    """By scheme. One that failed has none."""
    unfit: dict[str, str]
    """By scheme, why the first length that it does not fit was skipped."""


def has_enough_texts(row: Row) -> bool:
    """A rate sets no capacity if the attack failed on most texts."""
    return 2 * row.unattacked <= row.samples

"""The leaderboard by bits carried: its rows, and the figures and ranks that follow from them."""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np
from pydantic import BaseModel, Field, JsonValue

from wmbench.maths.carried import Carried, Resampled, rank_by_bits
from wmbench.maths.intervals import Estimate
from wmbench.results.comparison import Comparison
from wmbench.results.outcomes import LEVELS, Outcomes, against_budget, carried, stepwise_cost


class BoardRow(BaseModel):
    """All that was measured of one scheme, without its texts.

    This is one line of a file of rows.
    """

    format: Literal[1] = 1
    scheme: str
    """The scheme's spec as the user gave it."""
    ran: str
    """The spec that wrote the texts, with its tuned parameters and strength."""
    identity: str
    """A hash of the versions of the scheme, its reader and the attacks."""
    conditions: dict[str, JsonValue]
    """The setting, the cost and all else that rows must share to stand in one table."""
    tuned: bool
    """False if the scheme cannot be replayed, and so kept its defaults."""
    reads_with_model: bool
    provenance: str | None
    limit: str | None
    """Why the scheme cannot take a longer message than those in `outcomes`, or None if it can."""
    figures: dict[str, Estimate | None]
    """Further metrics, measured on the first set of texts."""
    hardware: str
    versions: dict[str, str]
    outcomes: list[Outcomes] = Field(min_length=1)

    @property
    def lengths(self) -> list[int]:
        return sorted({it.bits for it in self.outcomes})


@dataclass(frozen=True)
class Board:
    comparison: Comparison
    """The setting, the further metrics, and the schemes that were skipped or failed."""
    rows: list[BoardRow]
    published: set[str]
    """The schemes whose rows were read from a file. They were measured on the model."""
    cost: float
    attacks: list[str]
    samples: int


@dataclass
class Place:
    """A row's figures and ranks."""

    row: BoardRow
    cost: Estimate | None
    unranked: str | None
    """Why the row has no rank, or None if it is ranked."""
    bits: dict[str, dict[str, Carried | None]] = field(default_factory=dict)
    """The bits carried, by attack and then by the name of the match rate in `LEVELS`."""
    ranks: dict[str, tuple[int, int]] = field(default_factory=dict)
    """The best and the worst plausible rank, by attack."""


def places_on(board: Board) -> list[Place]:
    """Each row's place, in falling order of the bits carried after the first attack.

    Keys and prompts are resampled alike for all rows. Unranked rows come last.
    """
    places = [_place(row, board.cost) for row in board.rows]
    groups = [{it for batch in row.outcomes for it in batch.groups} for row in board.rows]
    all_groups = np.array(sorted(set().union(*groups)), np.int64)
    for attack in board.attacks:
        ranked: list[tuple[Place, Resampled]] = []
        for place in places:
            found = {
                name: carried(place.row.outcomes, attack, level, all_groups)
                for name, level in LEVELS.items()
            }
            place.bits[attack] = {name: it.figure if it else None for name, it in found.items()}
            if found["50"] and not place.unranked:
                ranked.append((place, found["50"]))
        ranks = rank_by_bits([it for _, it in ranked], min(map(len, groups), default=0))
        for (place, _), own in zip(ranked, ranks, strict=True):
            place.ranks[attack] = own

    def order(place: Place) -> tuple[bool, list[float]]:
        halves = (place.bits[attack]["50"] for attack in board.attacks)
        return bool(place.unranked), [-it.value if it else 0 for it in halves]

    return sorted(places, key=order)


def _place(row: BoardRow, budget: float) -> Place:
    if (cost := stepwise_cost(row.outcomes)) is None:
        return Place(row, None, "it has no stepwise cost")
    is_dear = against_budget(row.outcomes, budget) == "above"
    return Place(row, cost, f"it costs more than {budget:g}" if is_dear else None)

"""What `wmbench tune` found."""

from dataclasses import dataclass

from pydantic import BaseModel

from wmbench.results.comparison import Comparison
from wmbench.results.outcomes import Outcomes


class Tuned(BaseModel):
    """The best parameters that were found for one scheme."""

    scheme: str
    """The scheme's spec as the user typed it."""
    best: str
    combination: str
    """`best` without the strength that tuning found."""
    strength: float | None
    """None if the scheme has no strength, or keeps the one that it was given."""
    candidates: list[str]
    """The spec of every combination that was tried, at the last strength that it had."""
    left_out: dict[str, str]
    """For each combination that could not be chosen, the reason."""
    texts: int
    """How many texts were replayed, including those of `outcomes`."""
    outcomes: list[Outcomes]
    """The outcomes of `best`, on the recorded texts that were held out from tuning."""
    limit: str | None
    """Why the scheme cannot take a longer message than those in `outcomes`, or None if it can."""


@dataclass(frozen=True)
class Tuning:
    comparison: Comparison
    """The setting, and the schemes that were skipped or failed. It has no rows."""
    schemes: list[Tuned]
    cost: float
    attacks: list[str]
    bits: int | None
    """If set, the match rate at this length was maximised, and otherwise the bits carried."""
    samples: int
    tuned_on: int
    """How many of the recorded texts served for tuning. The others give the figures."""

"""Shelves: the folders of records in which each stage keeps its work."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

from wmbench.run.storage.batches import file_name
from wmbench.run.work.scoring import ApplyMetric
from wmbench.run.work.worker import Task

Stage = Literal[
    "prompts", "texts", "prefixes", "variants", "pools", "attacked", "readings", "scores"
]


@dataclass(frozen=True)
class Shelf:
    """A folder with a record for each sample. Equal identities mean equal work."""

    stage: Stage
    identity: str
    name: str = field(compare=False)
    title: str = field(compare=False)
    """The shelf's name in progress reports and errors."""
    task: Task | None = field(default=None, compare=False)
    needs: Mapping[str, "Shelf"] = field(default_factory=dict, compare=False)
    given: Mapping[str, "Shelf"] = field(default_factory=dict, compare=False)
    """Further shelves that the task reads. The identity omits them, as `needs` depend on them."""
    pools: Mapping[str, "Shelf"] = field(default_factory=dict, compare=False)
    """Shelves whose texts every sample is given."""
    batches: Sequence[range] = ()
    """A pool's own batches, whose records belong to no sample. Empty for other shelves."""

    @property
    def is_judged(self) -> bool:
        return isinstance(self.task, ApplyMetric) and self.task.uses_oracle

    @property
    def path(self) -> str:
        return f"{self.stage}/{file_name(self.name, self.identity)}"


@dataclass(frozen=True)
class RowShelves:
    """All that one row of the table is read from."""

    texts: Shelf
    attacked: Shelf
    readings: Shelf
    scores: Mapping[str, Shelf]

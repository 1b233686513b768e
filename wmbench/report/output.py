"""The JSON output, which is also the baseline of a regression check. It holds no texts."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, model_validator

from wmbench.interfaces.metric import Direction, Unit
from wmbench.limits import MAX_SAMPLES
from wmbench.maths.intervals import Estimate
from wmbench.report.significance import behind_best, is_binary, is_mean, scores_of
from wmbench.report.tables.captions import warnings
from wmbench.results.comparison import CellName, Comparison, Measurement
from wmbench.results.paper import Paper

Count = Annotated[int, Field(ge=0, le=MAX_SAMPLES)]
FILES = ("model", "dataset", "replay")
"""The settings that may name a file, and then have a fingerprint."""


class Spread(BaseModel):
    """What a test against another run needs to know of a cell's scores."""

    model_config = ConfigDict(allow_inf_nan=False)

    count: Count
    binary: bool = False
    """Whether every score is 0 or 1, and the cell is their mean."""
    deviation: float | None = Field(default=None, ge=0, le=1e150)
    """The standard deviation, where the cell is the plain mean."""


class Figures(BaseModel):
    samples: Count
    metrics: dict[str, Estimate | None]
    spread: dict[str, Spread] = {}

    @model_validator(mode="after")
    def _shares_are_possible(self) -> Self:
        for metric, spread in self.spread.items():
            cell = self.metrics.get(metric)
            if cell and spread.binary and not (spread.count and 0 <= cell.value <= 1):
                raise ValueError(f"{metric} must be a share from 0 to 1 of at least one text")
        return self


class Place(CellName):
    model: str
    dataset: str
    decoding: str
    run: int = 0
    """An index into the document's `runs`."""
    replayed: bool = False


class RowRecord(Figures, Place):
    unattacked: int = 0
    behind_best: list[str] = []
    """The metrics in which the row is significantly worse than the best of its group."""
    parameters: dict[str, Any] = {}


class SkippedRecord(Place):
    reason: str


class FailedRecord(Place):
    error: str
    traceback: str


class ReferenceRecord(Figures):
    source: str
    tokens: int


class ColumnRecord(BaseModel):
    better: Direction
    unit: Unit


class Run(BaseModel):
    """What belongs to one run folder."""

    settings: dict[str, Any] = {}
    """The settings that differ between the document's runs."""
    columns: dict[str, ColumnRecord] = {}
    references: list[ReferenceRecord] = []
    notes: list[str] = []
    paper: Paper | None = None


class JsonOutput(BaseModel):
    format: Literal[1]
    settings: dict[str, Any]
    """The settings that all runs share."""
    rows: list[RowRecord]
    skipped: list[SkippedRecord] = []
    references: dict[str, dict[str, Estimate]] = {}
    """The figures of unmarked and human text at the longest length. Empty for several runs."""
    failed: list[FailedRecord] = []
    runs: list[Run] = Field(default=[Run()], min_length=1)

    def settings_of(self, run: int) -> dict[str, Any]:
        return self.settings | self.runs[run].settings


def to_output(
    comparisons: Sequence[Comparison], more_settings: Sequence[Mapping[str, Any]] = ()
) -> JsonOutput:
    """The JSON of the comparisons' rows. `more_settings` may add to each comparison's settings."""
    settings = [_settings(comparison) for comparison in comparisons]
    for own, more in zip(settings, more_settings, strict=False):
        own.update(more)
    shared = {
        name: value
        for name, value in settings[0].items()
        if all(other[name] == value for other in settings)
    }
    document = JsonOutput(
        format=1,
        settings=shared,
        rows=[],
        runs=[
            _run(comparison, {name: own[name] for name in own if name not in shared})
            for comparison, own in zip(comparisons, settings, strict=True)
        ],
    )
    for run, comparison in enumerate(comparisons):
        place = {name: settings[run][name] for name in ("model", "dataset", "decoding")}
        place |= {"run": run, "replayed": bool(comparison.setting.replay)}
        marked = behind_best(comparison)
        document.rows += [
            RowRecord(
                **(dict(row) | place | _figures(comparison, row.metrics)),
                behind_best=[name for name in comparison.columns if (index, name) in marked],
            )
            for index, row in enumerate(comparison.rows)
        ]
        document.skipped += [SkippedRecord(**dict(cell), **place) for cell in comparison.skipped]
        document.failed += [FailedRecord(**dict(cell), **place) for cell in comparison.failed]
    if len(comparisons) == 1:
        references = document.runs[0].references
        longest = max((row.tokens for row in document.rows), default=comparisons[0].setting.tokens)
        document.references = {
            reference.source: {name: cell for name, cell in reference.metrics.items() if cell}
            for reference in references
            if reference.tokens == longest
        }
    return document


def _settings(comparison: Comparison) -> dict[str, Any]:
    return {
        **comparison.setting.model_dump(mode="json"),
        **comparison.setting.decoding_fields,
        "samples": max((row.samples for row in comparison.rows), default=0),
        "delta": comparison.delta,
        "clean": comparison.clean,
        "oracle": comparison.oracle,
        "hardware": comparison.hardware,
        "versions": comparison.versions,
        **{f"{name}_fingerprint": comparison.files.get(name) for name in FILES},
    }


def _run(comparison: Comparison, settings: dict[str, Any]) -> Run:
    return Run(
        settings=settings,
        columns={name: ColumnRecord(**dict(column)) for name, column in comparison.columns.items()},
        references=[
            ReferenceRecord(**(dict(reference) | _figures(comparison, reference.metrics)))
            for reference in comparison.references
        ],
        notes=[*warnings(comparison), *comparison.notes],
        paper=comparison.paper,
    )


def _figures(comparison: Comparison, cells: Mapping[str, Measurement | None]) -> dict[str, Any]:
    shown = {name: cells[name] for name in comparison.columns if name in cells}
    return {
        "metrics": {
            name: cell and Estimate(value=cell.value, low=cell.low, high=cell.high)
            for name, cell in shown.items()
        },
        "spread": {name: _spread(cell) for name, cell in shown.items() if cell and cell.scores},
    }


def _spread(cell: Measurement) -> Spread:
    scores, mean = scores_of(cell), is_mean(cell)
    deviation = float(np.std(scores, ddof=1)) if mean and len(scores) > 1 else None
    return Spread(count=len(scores), binary=mean and is_binary(scores), deviation=deviation)

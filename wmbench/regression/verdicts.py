"""Compare every cell of a run with a baseline, and say which got worse."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

from wmbench.errors import InputError
from wmbench.maths.intervals import Estimate, rate_estimate
from wmbench.regression.baseline import pair_runs
from wmbench.regression.noise import Sampled, worse_p_value
from wmbench.report.output import ColumnRecord, Figures, JsonOutput, RowRecord, Spread
from wmbench.report.significance import holm
from wmbench.results.setting import Setting

Verdict = Literal["ok", "WORSE", "MISSING", "new", "not judged", "too few samples"]
_UNKNOWN = ColumnRecord(better="neither", unit="number")
_ROUNDING = 1e-6
_FAILURES = "failed attacks"
"""The name of an extra cell for failed attacks, whose texts the other figures leave out."""


@dataclass(frozen=True)
class Criteria:
    tolerance: float = 0.02
    """The tolerated loss: a difference for rates, and a share of the old value otherwise."""
    time_tolerance: float | None = None
    """The tolerated growth of a time, as a share of the old time. None leaves times out."""
    alpha: float = 0.01
    """The chance that any cell fails by sampling noise alone."""
    exact: bool = False
    """Whether both runs are the same replay, whose figures have no noise to allow for."""


class Line(NamedTuple):
    """A row of results. Text without a watermark has no bits."""

    scheme: str
    bits: int | None
    attack: str
    tokens: int


@dataclass(frozen=True)
class Change:
    run: str
    """The settings that tell this run from the others, if there are any others."""
    line: Line
    metric: str
    column: ColumnRecord
    old: Estimate | None
    new: Estimate | None
    verdict: Verdict
    p_value: float | None = None
    replayed: bool = False

    @property
    def fails(self) -> bool:
        return self.verdict in ("WORSE", "MISSING")


def find_changes(old: JsonOutput, new: JsonOutput, criteria: Criteria) -> list[Change]:
    """Judge every cell of the baseline and the new run, correcting for the number of tests."""
    pairs = pair_runs(old, new)
    for before, after in pairs.items() if criteria.exact else ():
        if after is not None:
            _require_same_replay(old.settings_of(before), new.settings_of(after))
    added = [(None, after) for after in range(len(new.runs)) if after not in pairs.values()]
    changes = [
        change
        for before, after in (*pairs.items(), *added)
        for change in _run_changes(old, before, new, after, criteria)
    ]
    p_values = {at: one.p_value for at, one in enumerate(changes) if one.p_value is not None}
    for at in holm(p_values, criteria.alpha):
        changes[at] = replace(changes[at], verdict="WORSE")
    return changes


def _require_same_replay(old: Mapping[str, object], new: Mapping[str, object]) -> None:
    if not new.get("replay"):
        raise InputError("--exact is for replayed runs, since a model's texts vary by machine")
    if differing := [
        name for name in ("seed", "samples", "keys") if old.get(name) != new.get(name)
    ]:
        name = differing[0]
        raise InputError(
            f"--exact needs the baseline's --{name} {old.get(name)}, not {new.get(name)}"
        )


def _run_changes(
    old: JsonOutput, before: int | None, new: JsonOutput, after: int | None, criteria: Criteria
) -> Iterator[Change]:
    columns = {_FAILURES: ColumnRecord(better="lower", unit="rate")}
    telling: dict[str, object] = {}
    replayed = False
    for document, run in ((old, before), (new, after)):
        if run is not None:
            columns |= document.runs[run].columns
            telling |= document.runs[run].settings
            replayed = bool(document.settings_of(run).get("replay"))
    shown = [
        name for name in telling if not name.endswith(("hardware", "versions", "_fingerprint"))
    ]
    title = ", ".join(f"{name} {telling[name]}" for name in shown if telling[name] is not None)
    was, now = _lines(old, before), _lines(new, after)
    for line in was | now:
        olds, news = _cells(was.get(line), old, before), _cells(now.get(line), new, after)
        if not any(it.estimate.value for side in (olds, news) if (it := side.get(_FAILURES))):
            olds.pop(_FAILURES, None), news.pop(_FAILURES, None)
        changes = [
            _judge(title, line, metric, column, olds.get(metric), news.get(metric), criteria)
            for metric in olds | news
            if (column := columns.get(metric, _UNKNOWN)).unit != "seconds"
            or criteria.time_tolerance is not None
        ]
        if not changes and line not in now and line.bits is not None:
            changes = [Change(title, line, "", _UNKNOWN, None, None, "MISSING")]
        yield from (replace(change, replayed=replayed) for change in changes)


def _judge(
    run: str,
    line: Line,
    metric: str,
    column: ColumnRecord,
    old: Sampled | None,
    new: Sampled | None,
    criteria: Criteria,
) -> Change:
    estimates = (old.estimate if old else None, new.estimate if new else None)
    change = Change(run, line, metric, column, *estimates, "ok")
    if old is None:
        return replace(change, verdict="new")
    if new is None:
        return replace(change, verdict="MISSING")
    if column.better == "neither":
        return replace(change, verdict="not judged")
    margin = criteria.tolerance
    if column.unit == "seconds" and criteria.time_tolerance is not None:
        margin = criteria.time_tolerance
    if column.unit != "rate":
        margin *= abs(old.estimate.value)
    sign = 1 if column.better == "higher" else -1
    if criteria.exact and column.unit != "seconds":
        lost = sign * (old.estimate.value - new.estimate.value)
        return replace(change, verdict="WORSE" if lost > margin + _ROUNDING else "ok")
    p_value = worse_p_value(old, new, sign, margin)
    return replace(change, p_value=p_value, verdict="too few samples" if p_value is None else "ok")


def _lines(document: JsonOutput, run: int | None) -> dict[Line, Figures]:
    if run is None:
        return {}
    lines: dict[Line, Figures] = {
        Line(row.scheme, row.bits, row.attack, row.tokens): row
        for row in document.rows
        if row.run == run
    }
    for reference in document.runs[run].references:
        lines[Line(f"{reference.source} text", None, "none", reference.tokens)] = reference
    return lines


def _cells(figures: Figures | None, document: JsonOutput, run: int | None) -> dict[str, Sampled]:
    if figures is None or run is None:
        return {}
    stated = document.settings_of(run)
    counts = {
        it: stated[it] for it in ("keys", "recorded_texts") if isinstance(stated.get(it), int)
    }
    keys = Setting.model_construct(**counts).groups(figures.samples)
    cells = {
        metric: Sampled(estimate, figures.spread.get(metric, Spread(count=figures.samples)), keys)
        for metric, estimate in figures.metrics.items()
        if estimate
    }
    if isinstance(figures, RowRecord) and figures.samples:
        failed = rate_estimate([n < figures.unattacked for n in range(figures.samples)])
        cells[_FAILURES] = Sampled(failed, Spread(count=figures.samples, binary=True))
    return cells

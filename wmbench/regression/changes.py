"""Arrange the outcome of a regression check as a grid."""

from collections import Counter
from collections.abc import Sequence

from wmbench.regression.verdicts import Change, Criteria, Line
from wmbench.report.output import JsonOutput
from wmbench.report.tables.grid import Entry, Grid
from wmbench.report.tables.quantities import Quantity, metric_title, write_estimate


def summary(changes: Sequence[Change]) -> str:
    counts = Counter(change.verdict for change in changes)
    replayed = sum(change.replayed for change in changes)
    origin = f" {replayed} cells were REPLAYED, not measured on the model." if replayed else ""
    if counts["WORSE"] or counts["MISSING"]:
        return (
            f"Regression: {counts['WORSE']} worse and {counts['MISSING']} missing, "
            f"of {len(changes)} cells.{origin}"
        )
    return f"No regression in {counts['ok']} tested cells.{origin}"


def lay_out_changes(changes: Sequence[Change], new: JsonOutput, criteria: Criteria) -> Grid:
    """Old, new and change for people, without the columns that have nothing to tell."""
    records = [_readable(change) for change in changes]
    usual = {"run": "", "attack": "none", "tokens": changes[0].line.tokens}
    headers = [
        name
        for name in records[0]
        if name not in usual or any(record[name] != usual[name] for record in records)
    ]
    absent = [(cell, f"was skipped: {cell.reason}") for cell in new.skipped]
    missing = {change.line for change in changes if change.verdict == "MISSING"}
    notes = [
        f"{cell.scheme} at {cell.bits} bits {why}"
        for cell, why in (*absent, *((cell, f"failed: {cell.error}") for cell in new.failed))
        if Line(cell.scheme, cell.bits, cell.attack, cell.tokens) in missing
    ]
    return Grid(
        headers,
        [[record[name] for name in headers] for record in records],
        caption=summary(changes),
        notes=[_rule(criteria), *dict.fromkeys(notes)],
    )


def flatten_changes(changes: Sequence[Change], criteria: Criteria) -> Grid:
    """Like `lay_out_changes`, but for programs: with every column, and unrounded numbers."""
    records = [_numeric(change) for change in changes]
    if any(change.replayed for change in changes):
        for record, change in zip(records, changes, strict=True):
            record["replayed"] = int(change.replayed)
    rows = [list(record.values()) for record in records]
    return Grid(list(records[0]), rows, caption=summary(changes), notes=[_rule(criteria)])


def _rule(criteria: Criteria) -> str:
    times = "Times are left out."
    if criteria.time_tolerance is not None:
        times = f"Times may grow by {100 * criteria.time_tolerance:g}%."
    share = f"{100 * criteria.tolerance:g}"
    noise = f"beyond sampling noise, at the {100 * criteria.alpha:g}% level over all cells together"
    return (
        f"A cell is WORSE when it lost more than the tolerance ({share} points of a rate, {share}% "
        f"of another value) {'in the same replay' if criteria.exact else noise}. {times} "
        "Brackets hold 95% intervals."
    )


def _readable(change: Change) -> dict[str, Entry]:
    unit = change.column.unit
    return {
        "run": change.run,
        **change.line._asdict(),
        "metric": metric_title(change.metric) or None,
        "old": write_estimate(change.old, unit) if change.old else None,
        "new": write_estimate(change.new, unit) if change.new else None,
        "change": _difference(change),
        "verdict": change.verdict,
    }


def _difference(change: Change) -> Entry:
    if change.old is None or change.new is None:
        return None
    difference = change.new.value - change.old.value
    if change.column.unit == "rate":
        return Quantity(f"{100 * difference:+z.1f} pt")
    if change.old.value == 0:
        return Quantity(f"{difference:+z.3g}")
    return Quantity(f"{difference / abs(change.old.value):+z.1%}")


def _numeric(change: Change) -> dict[str, Entry]:
    record: dict[str, Entry] = {"run": change.run, **change.line._asdict(), "metric": change.metric}
    for side, cell in (("old", change.old), ("new", change.new)):
        for suffix, end in (("", "value"), ("_low", "low"), ("_high", "high")):
            record[side + suffix] = getattr(cell, end) if cell else None
    record["change"] = change.new.value - change.old.value if change.new and change.old else None
    return record | {"p_value": change.p_value, "verdict": change.verdict.lower()}

"""Cut a smaller table from finished comparisons, in the order that the user asks for."""

from collections.abc import Iterable, Mapping, Sequence
from typing import TypeVar

from wmbench.errors import InputError, unknown_name
from wmbench.report.tables.quantities import bare_name
from wmbench.results.comparison import CellName, Comparison

# Rows are sorted by these, in this order.
_AXES = ("bits", "attack", "tokens", "scheme")
Cell = TypeVar("Cell", bound=CellName)


def select(
    comparisons: Sequence[Comparison], wanted: Mapping[str, Sequence[str]]
) -> list[Comparison]:
    """Keep only the wanted rows and metrics of each comparison.

    `wanted` maps scheme, bits, attack, tokens and metric to the values to keep; an empty list keeps
    all. A bare name with no exact match selects all its variants, so `ours` selects `ours:delta=2`.
    """
    if not any(wanted.values()):
        return list(comparisons)
    cells = [cell for one in comparisons for cell in (*one.rows, *one.skipped, *one.failed)]
    order = {
        axis: _resolve(axis, wanted.get(axis, ()), (str(getattr(cell, axis)) for cell in cells))
        for axis in _AXES
    }
    order["bits"] = list(dict.fromkeys([*order["bits"], "0"]))  # Always keep zero-bit rows.
    columns = (metric for one in comparisons for metric in one.columns)
    metrics = _resolve("metric", wanted.get("metric", ()), columns)
    chosen = [
        one.model_copy(
            update={
                "rows": _arrange(one.rows, order),
                "skipped": _arrange(one.skipped, order),
                "failed": _arrange(one.failed, order),
                "columns": {name: one.columns[name] for name in metrics if name in one.columns},
                "references": [ref for ref in one.references if str(ref.tokens) in order["tokens"]],
            }
        )
        for one in comparisons
    ]
    chosen = [one for one in chosen if one.columns and (one.rows or one.skipped or one.failed)]
    if not chosen:
        raise InputError("no row passes all of these filters together; leave one out")
    return chosen


def _resolve(axis: str, wanted: Sequence[str], present: Iterable[str]) -> list[str]:
    known = list(dict.fromkeys(present))
    chosen: list[str] = []
    for name in wanted:
        matches = [name] if name in known else [one for one in known if bare_name(one) == name]
        if not matches and axis in ("bits", "tokens"):
            raise InputError(f"no row has {name!r} {axis}; choose from {', '.join(known)}")
        if not matches:
            raise InputError(f"in these results: {unknown_name(axis, name, known)}")
        chosen += matches
    return list(dict.fromkeys(chosen)) or known


def _arrange(cells: Sequence[Cell], order: Mapping[str, list[str]]) -> list[Cell]:
    places = {axis: {name: at for at, name in enumerate(order[axis])} for axis in _AXES}
    kept = [
        cell for cell in cells if all(str(getattr(cell, axis)) in places[axis] for axis in _AXES)
    ]
    return sorted(kept, key=lambda cell: [places[a][str(getattr(cell, a))] for a in _AXES])

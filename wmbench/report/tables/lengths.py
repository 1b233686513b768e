"""How the bits carried and their cost are written."""

from typing import Any

from wmbench.maths.carried import Carried
from wmbench.maths.intervals import Estimate
from wmbench.report.tables.quantities import DASH, Quantity
from wmbench.report.tables.spreadsheet import Record, end_columns

_SIGNS = {"at_least": "≥ ", "at_most": "≤ ", None: ""}


def write_bits(figure: Carried | None, with_interval: bool = True) -> Quantity | None:
    """Write bits carried as a whole number, or with one decimal below 10. A bound gets ≥ or ≤."""
    if figure is None:
        return None
    places = int(figure.value < 9.95 and not figure.bound)
    value = f"{_SIGNS[figure.bound]}{figure.value:.{places}f}"
    if figure.low is None or figure.high is None or not with_interval:
        return Quantity(value, "(a bound)" if figure.bound and with_interval else "")
    return Quantity(value, f"({figure.low:.{places}f}{DASH}{figure.high:.{places}f})")


def write_cost(cost: Estimate | None, with_interval: bool = True) -> Quantity | None:
    if cost is None:
        return None
    if cost.low is None or cost.high is None or not with_interval:
        return Quantity(f"{cost.value:.2f}")
    return Quantity(f"{cost.value:.2f}", f"({cost.low:.2f}{DASH}{cost.high:.2f})")


def after(attack: str) -> str:
    """Get the suffix, such as " after deletion", for the title of an attack's column."""
    return "" if attack == "none" else f" after {attack}"


def bits_json(figures: dict[str, Carried | None]) -> dict[str, Any]:
    """The JSON's `bits_carried` for one attack, from its figures by level."""
    return {level: it and it.model_dump() for level, it in figures.items()}


def bits_columns(figures: dict[str, Carried | None]) -> Record:
    """Get the CSV's columns of bits carried for one attack, from its figures by level."""
    record: Record = {}
    for level, it in figures.items():
        record |= end_columns(f"bits_{level}", it) | {
            f"bits_{level}_bound": it.bound if it else None
        }
    return record

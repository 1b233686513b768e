"""Find the parameters that vary among the rows of one scheme or attack, as under `--grid`."""

import re
from collections.abc import Iterable
from typing import NamedTuple

_NUMBER = re.compile(
    r":\s*([\w-]+)\s*=\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d{1,2})?)(?=[:+ ]|$)"
)


class Varied(NamedTuple):
    """The names that differ only in the number given to one parameter."""

    family: str
    """The name that they share once that parameter is removed."""
    parameter: str
    values: dict[str, float]
    """The parameter's value in each name."""


def varied(names: Iterable[str]) -> list[Varied]:
    """The families among names such as `deletion:rate=0.1` that have several values."""
    found: dict[tuple[str, str, str], dict[str, float]] = {}
    for name in dict.fromkeys(names):
        for it in _NUMBER.finditer(name):
            found.setdefault((name[: it.start()], it[1], name[it.end() :]), {})[name] = float(it[2])
    return [
        Varied(before + after, parameter, values)
        for (before, parameter, after), values in found.items()
        if len(set(values.values())) > 1
    ]

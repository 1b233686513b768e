"""What is worth trying of a scheme: the strengths for `frontier`, and the settings for `tune`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise, product

from wmbench.errors import InputError, unknown_name
from wmbench.interfaces.plugin import Plugin


@dataclass(frozen=True)
class Sweep:
    """The strengths at which `frontier` first runs a scheme. Assign it to the class's `sweep`.

    Attributes:
        parameter: The name of the parameter that sets the strength.
        values: Positive values in rising order. A 0 may come before them.

    Example:
        >>> sweep = wmbench.Sweep("delta", (1, 2, 3, 4, 6))
    """

    parameter: str
    values: Sequence[float]

    def __post_init__(self) -> None:
        rises = all(low < high for low, high in pairwise(self.values))
        if not (self.values and rises and self.values[0] >= 0 and self.values[-1] > 0):
            raise ValueError("a Sweep takes positive values in rising order, after an optional 0")


def sweep_of(scheme: Plugin) -> Sweep | None:
    """The scheme's `Sweep`, or None if it has none or lacks the parameter to sweep.

    An attribute `sweep` of another type means something else, so the base classes' value is used.
    """
    for owner in type(scheme).__mro__:
        sweep = vars(owner).get("sweep", False)
        if sweep is None or isinstance(sweep, Sweep):
            return sweep if sweep and sweep.parameter in scheme.parameters else None
    return None


def settings_worth_trying(scheme: Plugin) -> list[dict[str, object]]:
    """The combinations that a scheme's `worth_trying` stands for.

    `worth_trying` maps parameters to lists of values, which are crossed. It may also be a list of
    such mappings, for values that belong together.

    Args:
        scheme: The scheme itself, without check bits or salt around it.

    Returns:
        Each combination's parameters that differ from the scheme's present ones. The first is
        empty, and stands for the defaults. An inherited parameter that the scheme has fixed is
        left out.
    """
    declared = getattr(type(scheme), "worth_trying", ())
    is_own = "worth_trying" in vars(type(scheme))
    found: list[dict[str, object]] = [{}]
    for grid in declared if isinstance(declared, list | tuple) else [declared]:
        if not isinstance(grid, Mapping) or not all(map(_is_list, grid.values())):
            raise InputError(
                f"{scheme.name}.worth_trying must map parameters to lists of values, as in "
                '{"context": [1, 2, 4]}'
            )
        if is_own and (unknown := [name for name in grid if name not in scheme.parameters]):
            what = f"parameter in {scheme.name}.worth_trying:"
            raise unknown_name(what, str(unknown[0]), scheme.parameters)
        for values in product(*grid.values()):
            pairs = zip(grid, values, strict=True)
            changed = {name: it for name, it in pairs if scheme.parameters.get(name, it) != it}
            if changed not in found:
                found.append(changed)
    return found


def _is_list(values: object) -> bool:
    return isinstance(values, list | tuple | range) and len(values) > 0

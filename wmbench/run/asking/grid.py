"""`--grid yoo.delta=1,2,4`, which stands for `yoo:delta=1`, `yoo:delta=2` and `yoo:delta=4`."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from wmbench.errors import InputError, unknown_name
from wmbench.limits import MAX_GRID_SPECS
from wmbench.plugins.describe import as_typed
from wmbench.plugins.registry import NO_ATTACK
from wmbench.plugins.spec import parse_spec, quote, split_chain, split_values
from wmbench.run.asking.request import Request

_AXIS = re.compile(r"\s*([^\s:,+=]+)\.([\w-]+)\s*=(.*)", re.DOTALL)


class _Axis(NamedTuple):
    """One parameter of one plugin, and the values to try."""

    plugin: str
    parameter: str
    values: list[str]

    @property
    def flag(self) -> str:
        return f"--grid {self.plugin}.{self.parameter}"


def grid_as_typed(given: Any) -> list[Any]:
    """A grid from Python or a config, as the flags that one would type.

    Args:
        given: `"yoo.delta=1,2"`, a list of such, `{"yoo.delta": [1, 2]}`, or
            `{"yoo": {"delta": [1, 2]}}`, which is how TOML reads a dotted key.

    Returns:
        An item for each parameter. Anything else is passed on, for the request to refuse.
    """
    if not isinstance(given, Mapping):
        return list(given) if isinstance(given, list | tuple) else [given]
    typed = []
    for name, values in given.items():
        if isinstance(values, Mapping):
            typed += grid_as_typed({f"{name}.{inner}": it for inner, it in values.items()})
        elif isinstance(values, str):
            typed.append(f"{name}={values}")
        else:
            each = values if isinstance(values, Iterable) else [values]
            typed.append(f"{name}={','.join(map(as_typed, each))}")
    return typed


def expand_grid(request: Request) -> Request:
    """Write out a request's grid, so that its rows share stored work with those typed by hand.

    Args:
        request: Any request.

    Returns:
        The same without a grid, and with a scheme or an attack for each combination of values.
    """
    if not request.grid:
        return request
    axes = [_parse_axis(text) for text in request.grid]
    schemes = [[spec] for spec in request.schemes]
    attacks = [split_chain(chain) for chain in request.attacks]
    names = {parse_spec(link).name for chain in schemes + attacks for link in chain} - {NO_ATTACK}
    for place, axis in enumerate(axes):
        if axis.plugin not in names:
            unknown = unknown_name("scheme or attack of this run:", axis.plugin, names)
            raise InputError(f"{axis.flag}: {unknown} (name it in --schemes or --attacks too)")
        if axis.flag in (earlier.flag for earlier in axes[:place]):
            raise InputError(f"{axis.flag} is given twice; give all its values in one list")
    crossed = {
        "schemes": _crossed(request.schemes, schemes, axes),
        "attacks": _crossed(request.attacks, attacks, axes),
    }
    return request.model_copy(update={**crossed, "grid": []})


def _parse_axis(text: str) -> _Axis:
    found = _AXIS.fullmatch(text)
    if not found or not (values := split_values(found[3])):
        raise InputError(
            f"--grid {text!r} is not of the form name.param=value,value, as in yoo.delta=1,2,4"
        )
    axis = _Axis(found[1], found[2].replace("-", "_"), values)
    if stray := next((it for it in values if _AXIS.fullmatch(it) and f",{it}" in text), None):
        raise InputError(f"{axis.flag} cannot be {stray}; give --grid once for each parameter")
    return axis


def _crossed(typed: Sequence[str], chains: Sequence[list[str]], axes: Sequence[_Axis]) -> list[str]:
    """Expand each chain into a spec for every combination of values on its axes.

    A scheme is passed as a chain of one link. A spec that no axis names stays as it was typed.
    """
    specs: list[str] = []
    for text, chain in zip(typed, chains, strict=True):
        variants = [chain]
        for axis in axes:
            if not (places := _places_of(axis, chain)):
                continue
            if len(specs) + len(variants) * len(axis.values) > MAX_GRID_SPECS:
                raise InputError(f"--grid makes over {MAX_GRID_SPECS:,} rows; give fewer values")
            settings = [f":{axis.parameter}={quote(value)}" for value in axis.values]
            variants = [
                [link + setting if place in places else link for place, link in enumerate(links)]
                for links in variants
                for setting in settings
            ]
        specs += [text] if variants == [chain] else map("+".join, variants)
    return list(dict.fromkeys(specs))


def _places_of(axis: _Axis, chain: Sequence[str]) -> list[int]:
    """The links of a chain that are the axis's plugin."""
    places = [place for place, link in enumerate(chain) if parse_spec(link).name == axis.plugin]
    for place in places:
        if axis.parameter in parse_spec(chain[place]).given:
            raise InputError(
                f"{axis.parameter} is set both by {chain[place]} and by {axis.flag}; keep one"
            )
    return places

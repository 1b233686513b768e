"""A plugin and its parameters in words, for `wmbench list` and the manual."""

from types import NoneType
from typing import Any, Literal, NamedTuple, get_args, get_origin

from pydantic.fields import FieldInfo

from wmbench.interfaces.plugin import Plugin, parameter_model
from wmbench.plugins.spec import quote

_TYPES = {bool: "true or false", int: "whole number", float: "number", str: "text"}
_BOUNDS = {"gt": "above", "ge": "from", "lt": "below", "le": "up to"}


class Parameter(NamedTuple):
    name: str
    default: str
    values: str
    help: str


def summary(plugin: type[Plugin]) -> str:
    return (plugin.__doc__ or "").strip().partition("\n")[0]


def parameters(plugin: type[Plugin]) -> list[Parameter]:
    return [
        Parameter(name, _default(field), _values(field), field.description or "")
        for name, field in parameter_model(plugin).model_fields.items()
    ]


def as_typed(value: object) -> str:
    """A parameter's value as a user would write it in `name:param=value`."""
    if isinstance(value, float):
        return f"{value:.15g}"
    if isinstance(value, bool):
        return str(value).lower()
    return "unset" if value is None else quote(str(value))


def _default(field: FieldInfo) -> str:
    return "" if field.default == "" else as_typed(field.default)


def _values(field: FieldInfo) -> str:
    bounds = [
        f"{words} {as_typed(getattr(limit, name))}"
        for name, words in _BOUNDS.items()
        for limit in field.metadata
        if hasattr(limit, name)
    ]
    return " ".join([_kind(field.annotation), *bounds])


def _kind(annotation: Any) -> str:
    if get_origin(annotation) is Literal:
        return " or ".join(map(str, get_args(annotation)))
    if members := [member for member in get_args(annotation) if member is not NoneType]:
        return " or ".join(map(_kind, members))
    return _TYPES.get(annotation) or str(getattr(annotation, "__name__", "value"))

"""What all plugins share: a name, and typed parameters."""

import inspect
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, ClassVar, NamedTuple, TypeVar, cast, get_type_hints

from pydantic import BaseModel, ConfigDict, Field, ValidationError, create_model
from pydantic.fields import FieldInfo

from wmbench.errors import InputError, unknown_name

T = TypeVar("T")
_THE_DEFAULT: Any = object()


def param(
    default: T,
    help: str,
    *,
    ge: float | None = None,
    gt: float | None = None,
    le: float | None = None,
    lt: float | None = None,
    reading: bool = False,
    before: T = _THE_DEFAULT,
) -> T:
    """Declare a parameter: `delta: float = param(6.0, "Bias of green logits", ge=0)`.

    For a plugin that declares its `version`: `reading` says that a scheme's texts do not depend
    on it, and `before` is the value that behaves as the plugin did before it had the parameter.
    """
    field: Any = Field(default, description=help, ge=ge, gt=gt, le=le, lt=lt)
    field.metadata.append(Keying(reading, default if before is _THE_DEFAULT else before))
    return cast(T, field)


class Keying(NamedTuple):
    """How a parameter enters the names of stored work."""

    reading: bool
    before: object


def keying_of(field: FieldInfo) -> Keying:
    given = (item for item in field.metadata if isinstance(item, Keying))
    return next(given, Keying(False, field.default))


class Plugin:
    """A named class whose `param` attributes users set as `name:param=value`.

    The first line of the docstring is what `wmbench list` shows. A class that sets `version` to a
    whole number promises to raise it whenever its results change.
    """

    name: ClassVar[str]
    kind: ClassVar[str]

    def __init__(self, **given: object) -> None:
        model = parameter_model(type(self))
        for parameter in given:
            if parameter not in model.model_fields:
                raise unknown_name(f"parameter of {self.name}:", parameter, model.model_fields)
        try:
            checked = model(**given)
        except ValidationError as error:
            problem = error.errors()[0]
            setting = f"{self.name}:{problem['loc'][0]}={problem['input']}"
            raise InputError(f"{setting} is not valid: {problem['msg']}") from None
        self.parameters: dict[str, Any] = checked.model_dump(mode="json")
        for parameter, value in checked:
            setattr(self, parameter, value)
        self.validate()

    def validate(self) -> None:
        """Raise InputError if the parameters are impossible together."""

    def needed_models(self) -> list[str]:
        """The ids or folders of models that parameters name. A run looks for them first of all."""
        return []

    def input_files(self) -> list[str]:
        """Files or folders that parameters name. Stored results are redone when one changes."""
        return [name for name in self.needed_models() if Path(name).is_dir()]


def declared(plugin: type, attribute: str, kind: type[T]) -> T | None:
    """What the class itself declares. A subclass is other code, and inherits no such promise.

    A parameter of that name, or a value of another type, is the plugin's own business.
    """
    value = vars(plugin).get(attribute)
    return value if type(value) is kind else None


def once_per_class(function: Callable[[type[Plugin]], T]) -> Callable[[type[Plugin]], T]:
    """`functools.cache`, under which mypy would not take a class for hashable."""
    return cast(Callable[[type[Plugin]], T], cache(function))


@once_per_class
def parameter_model(plugin: type[Plugin]) -> type[BaseModel]:
    """The checked form of a plugin's parameters, inherited ones first."""
    fields: dict[str, Any] = {}
    for owner in reversed(plugin.__mro__):
        for name, field in vars(owner).items():
            if isinstance(field, FieldInfo):
                fields[name] = (_annotation(owner, name, field), field)
            else:
                # A subclass fixes an inherited parameter by giving it a plain value.
                fields.pop(name, None)
    config = ConfigDict(allow_inf_nan=False, protected_namespaces=())
    return create_model(plugin.__name__, __config__=config, **fields)


def _annotation(owner: type, name: str, field: FieldInfo) -> Any:
    # One at a time: a class's other annotations may name types that are imported lazily.
    written = inspect.get_annotations(owner).get(name, type(field.default))
    holder = type("Holder", (), {"__annotations__": {name: written}})
    module = sys.modules.get(owner.__module__)
    return get_type_hints(holder, vars(module) if module else {}, include_extras=True)[name]

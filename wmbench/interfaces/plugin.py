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
    """Declare a plugin's parameter, which users set as `name:parameter=value`.

    The attribute's annotation gives the type. `reading` and `before` decide which stored results
    are reused, and matter only for a plugin that declares its `version`.

    Args:
        default: The value if the user gives none.
        help: One line for `wmbench list`.
        ge, gt: The value must be at least `ge`, or greater than `gt`.
        le, lt: The value must be at most `le`, or less than `lt`.
        reading: Whether the parameter affects only reading, so that a scheme's stored texts serve
            for all its values.
        before: For a parameter that was added later, the value at which the plugin behaves as it
            did without the parameter. By default this is `default`.

    Returns:
        A declaration to assign in the class body. On an instance, the attribute is the value.

    Example:
        >>> class Mine(wmbench.LogitScheme):
        ...     delta: float = wmbench.param(6.0, "Bias of green logits", ge=0)
    """
    field: Any = Field(default, description=help, ge=ge, gt=gt, le=le, lt=lt)
    field.metadata.append(Keying(reading, default if before is _THE_DEFAULT else before))
    return cast(T, field)


class Keying(NamedTuple):
    """The arguments of `param` that decide how a parameter enters the hashes of stored work."""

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
    """The name by which commands know the plugin. It has no spaces and none of : , + ="""
    kind: ClassVar[str]
    """One of "scheme", "attack", "metric" and "dataset", which the base class sets."""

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
        """Each parameter's value by its name, as JSON values."""
        for parameter, value in checked:
            setattr(self, parameter, value)
        self.validate()

    def validate(self) -> None:
        """Optional: raise `InputError` if the parameters' values do not work together."""

    def needed_models(self) -> list[str]:
        """Optional: name the plugin's models, so that a run can check early that they exist.

        Returns:
            Each model's id on the hub, or its folder.
        """
        return []

    def input_files(self) -> list[str]:
        """Optional: name the plugin's files. Stored results are redone when a file changes.

        Returns:
            Paths of files or folders. By default, the local folders among `needed_models`.
        """
        return [name for name in self.needed_models() if Path(name).is_dir()]


def declared(plugin: type, attribute: str, kind: type[T]) -> T | None:
    """An attribute that is set in this very class and has the type `kind`, or else None.

    Inherited values are ignored, since a base's version or citation does not hold for a subclass. A
    value of another type, such as a parameter of the same name, means something else.
    """
    value = vars(plugin).get(attribute)
    return value if type(value) is kind else None


def once_per_class(function: Callable[[type[Plugin]], T]) -> Callable[[type[Plugin]], T]:
    """`functools.cache` with a cast, since mypy does not accept a class as hashable."""
    return cast(Callable[[type[Plugin]], T], cache(function))


@once_per_class
def parameter_model(plugin: type[Plugin]) -> type[BaseModel]:
    """The pydantic model that validates a plugin's parameters. Inherited ones come first."""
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
    # Only this annotation is resolved, since the others may name types that are imported lazily.
    written = inspect.get_annotations(owner).get(name, type(field.default))
    holder = type("Holder", (), {"__annotations__": {name: written}})
    module = sys.modules.get(owner.__module__)
    return get_type_hints(holder, vars(module) if module else {}, include_extras=True)[name]

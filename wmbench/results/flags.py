"""How a flag of a run is declared. Its option, keyword and config key follow from that."""

from typing import Any, Literal, NamedTuple

from pydantic import BaseModel, Field

WHAT, PROMPTS, WRITING, CHAT = "What to compare", "Prompts", "Generation", "Chat models"
MACHINE, OUTPUT = "Hardware", "Files and output"
TableFormat = Literal["table", "markdown", "latex", "csv", "json"]


class Flag(NamedTuple):
    """The type of a field that was declared with `flag`, and the arguments of that call."""

    type: Any
    default: Any
    group: str
    metavar: str
    help: str
    caption: str | None
    repeated: bool


def flag(
    default: Any,
    group: str,
    metavar: str,
    help: str,
    *,
    caption: str | None = None,
    repeated: bool = False,
    **bounds: Any,
) -> Any:
    """Declare a field of `Request` or `SettingFlags` as a flag.

    Args:
        default: The value if neither the command nor its config gives one.
        group: The heading in `--help` under which it stands, such as `WRITING`.
        metavar: What stands for its value in `--help`. A switch has none.
        help: A line for `--help`, to which the default is added.
        caption: For a setting, what a caption says when it is not at its default, with `{}` for
            the value. None gives its name and value, and "" leaves it out.
        repeated: For a list, that the flag is given once for each item, which may hold commas.
        bounds: pydantic's constraints, such as `ge=1`.

    Returns:
        The pydantic field.
    """
    declared: dict[str, Any] = {"group": group, "metavar": metavar, "help": help}
    declared |= {"caption": caption, "repeated": repeated}
    return Field(default, json_schema_extra=declared, **bounds)


def flags_of(model: type[BaseModel]) -> dict[str, Flag]:
    """The model's flags, by the names of their fields."""
    return {
        name: Flag._make((field.annotation, field.default, *field.json_schema_extra.values()))
        for name, field in model.model_fields.items()
        if isinstance(field.json_schema_extra, dict)
    }

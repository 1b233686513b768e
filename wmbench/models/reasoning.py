"""Making a reasoning model skip its reasoning, since users are given only the answer."""

from collections.abc import Mapping
from typing import Any

_BLOCKS = {
    "<think>": "</think>",
    "<thinking>": "</thinking>",
    "<thought>": "</thought>",
    "<seed:think>": "</seed:think>",
    "[THINK]": "[/THINK]",
    "<|START_THINKING|>": "<|END_THINKING|>",
    "<|channel>thought": "<channel|>",
}
"""The tags with which models open and close their reasoning."""
_SWITCH = "enable_thinking"


def without_reasoning(prompt: str, template: str, variables: Mapping[str, Any]) -> str:
    """The rendered prompt, with its block of reasoning closed unless the user asked for one."""
    if variables.get(_SWITCH):
        return prompt
    if tag := _left_open(prompt):
        return f"{prompt}\n{_BLOCKS[tag]}\n\n"
    if _SWITCH in variables and (tag := _left_to_the_model(prompt, template)):
        return f"{prompt}{tag}\n\n{_BLOCKS[tag]}\n\n"
    return prompt


def reasoning_note(prompt: str, template: str, variables: Mapping[str, Any]) -> str | None:
    """A note on how this rendered prompt treats reasoning, worded to follow the model's name."""
    opened = _left_open(prompt)
    if variables.get(_SWITCH) and (opened or _SWITCH in template or _tags_in(template)):
        return f"may reason under {_SWITCH}, and its reasoning is marked and measured as the text"
    if opened:
        return (
            "always reasons first, so it is given an empty block of reasoning and answers at "
            f"once; --template-vars {_SWITCH}=true measures the reasoning instead"
        )
    if _SWITCH not in variables and _left_to_the_model(prompt, template):
        return (
            "may begin with reasoning, which is then marked and measured as the text; if it does, "
            f"--template-vars {_SWITCH}=false gives it an empty block of reasoning"
        )
    return None


def _tags_in(template: str) -> list[str]:
    return [tag for tag, closing in _BLOCKS.items() if tag in template or closing in template]


def _left_open(prompt: str) -> str | None:
    return next((tag for tag in _BLOCKS if prompt.rstrip().endswith(tag)), None)


def _left_to_the_model(prompt: str, template: str) -> str | None:
    """The opening tag, if the template supports reasoning but cannot turn it off, or else None."""
    tags = _tags_in(template)
    is_closed = prompt.rstrip().endswith(tuple(_BLOCKS.values()))
    return tags[0] if tags and not is_closed and _SWITCH not in template else None

"""Rendering a conversation with a chat template, with a fixed date so that runs repeat."""

import datetime
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from wmbench.errors import InputError, first_line
from wmbench.models.reasoning import reasoning_note, without_reasoning

_ANSWER = "\ue002"
"""A placeholder for the answer. It is a private-use character, which no template contains."""
FIXED_DATE = "2026-01-01"
# transformers passes only plain data to a template, so this macro is put in front of the template
# to replace its function for today's date.
_CLOCK = (
    "{% macro strftime_now(format) %}{% set it = namespace(text=format) %}"
    "{% for code, value in wmbench_day.items() %}{% set it.text = it.text.replace(code, value) %}"
    "{% endfor %}{{ it.text }}{% endmacro %}\n"
)
# Names that --template-vars may not set, since they control `apply_chat_template` itself.
_NOT_VARIABLES = (
    "add_generation_prompt chat_template continue_final_message conversation max_length messages "
    "padding return_assistant_tokens_mask return_dict return_tensors strftime_now tokenize "
    "tokenizer_kwargs truncation wmbench_day"
)


class Turn(NamedTuple):
    role: str
    content: str


@dataclass(frozen=True)
class Template:
    """What a chat template is given beside the turns, as `bench.template` has it."""

    system: str | None = None
    """The system prompt for conversations that have none of their own."""
    variables: Mapping[str, Any] = field(default_factory=dict)
    """Further variables for the template, from `--template-vars`."""
    date: str = FIXED_DATE
    """The date that the template takes for today, as YYYY-MM-DD."""

    @classmethod
    def checked(
        cls, chat: bool, system: str | None, variables: Mapping[str, Any], date: str | None
    ) -> "Template":
        """Make a template from a user's flags, or raise `InputError` if they are not valid.

        Args:
            chat: Whether the chat template is used. If not, the other values must be empty.
            system: The system prompt, or None.
            variables: Further variables for the template.
            date: A date as YYYY-MM-DD, or None for the fixed default.

        Returns:
            The template's settings.
        """
        given = {"--system": system is not None, "--template-vars": variables, "--date": date}
        for flag, is_given in given.items():
            if is_given and not chat:
                raise InputError(f"{flag} is for the chat template; add --chat, or leave it out")
        if taken := sorted(set(variables) & set(_NOT_VARIABLES.split())):
            raise InputError(f"--template-vars cannot set {taken[0]}, which wmbench sets itself")
        try:
            day = datetime.date.fromisoformat(date or FIXED_DATE)
        except ValueError:
            raise InputError(f"--date cannot be {date!r}; write it as {FIXED_DATE}") from None
        return cls(system, dict(variables), day.isoformat())

    def conversation(self, earlier: Sequence[Turn], prompt: str) -> list[Turn]:
        """List the turns that the chat template is given for a prompt.

        Args:
            earlier: The (role, content) turns before the prompt.
            prompt: The user's last turn.

        Returns:
            All turns. `system` comes first, unless the conversation has its own system turn.
        """
        turns = [*map(Turn._make, earlier), Turn("user", prompt)]
        if self.system is None or turns[0].role == "system":
            return turns
        return [Turn("system", self.system), *turns]

    def render(self, pretrained: Any, turns: Sequence[Turn]) -> str:
        """Apply the chat template to a conversation.

        Args:
            pretrained: The transformers tokenizer that has the template.
            turns: The conversation, ending with the user's turn.

        Returns:
            The text after which the model writes its answer.
        """
        prompt = self._apply(pretrained, turns)
        prompt += self._answer_opening(pretrained, turns, prompt)
        return without_reasoning(prompt, pretrained.get_chat_template(), self.variables)

    def reasoning_note(self, pretrained: Any) -> str | None:
        """Explain how a reasoning model is handled, if the user needs to know.

        Args:
            pretrained: The transformers tokenizer that has the template.

        Returns:
            A sentence if the model's reasoning is skipped or may be marked as its text, or else
            None.
        """
        prompt = self._apply(pretrained, self.conversation([], "Hello"))
        note = reasoning_note(prompt, pretrained.get_chat_template(), self.variables)
        return note and f"{pretrained.name_or_path} {note}"

    def _answer_opening(self, pretrained: Any, turns: Sequence[Turn], prompt: str) -> str:
        """The special tokens that the template puts between a prompt and an answer, if any.

        gpt-oss would write `<|channel|>final<|message|>` itself, but wmbench never samples them.
        """
        try:
            whole = self._apply(pretrained, [*turns, Turn("assistant", _ANSWER)], prompts=False)
        except InputError:  # Some templates refuse a conversation that ends with an answer.
            return ""
        between, answer, _ = whole[len(prompt) :].partition(_ANSWER)
        if not (answer and between.strip() and whole.startswith(prompt)):
            return ""
        added = pretrained.added_tokens_decoder.values()
        return between if any(it.special and it.content in between for it in added) else ""

    def _apply(self, pretrained: Any, turns: Sequence[Turn], prompts: bool = True) -> str:
        name = pretrained.name_or_path
        if not pretrained.chat_template:
            raise InputError(f"the tokenizer of {name} has no chat template; leave out --chat")
        try:
            text = pretrained.apply_chat_template(
                [turn._asdict() for turn in turns],
                tokenize=False,
                add_generation_prompt=prompts,
                **self._fixed_day(pretrained),
                # Reasoning is off by default, since users are given only the answer.
                **{"enable_thinking": False, **self.variables},
            )
        except Exception as error:  # A template is a program, and may raise anything.
            raise InputError(
                f"the chat template of {name} refuses the prompt ({first_line(error)}); "
                "--system or --template-vars may give what it needs"
            ) from None
        return str(text)

    def _fixed_day(self, pretrained: Any) -> dict[str, Any]:
        if "strftime_now" not in str(pretrained.chat_template):
            return {}
        day = datetime.datetime.fromisoformat(self.date)
        codes = {f"%{letter}": day.strftime(f"%{letter}") for letter in "aAbBcdDeFHIjmMpSTxXyYzZ"}
        codes |= {"%-d": str(day.day), "%-m": str(day.month)}
        return {"chat_template": _CLOCK + pretrained.get_chat_template(), "wmbench_day": codes}


def parse_variables(text: str) -> dict[str, Any]:
    """Parse `name=value,name=value` or a JSON object. A value that is not JSON stays a string."""
    if isinstance(whole := _json_or_text(text), dict):
        return whole
    settings = [part.partition("=") for part in text.split(",") if part.strip()]
    if not all(name.strip().isidentifier() and equals for name, equals, _ in settings):
        raise InputError(
            f"--template-vars cannot be {text!r}; write name=value,name=value or a JSON object"
        )
    return {name.strip(): _json_or_text(value.strip()) for name, _, value in settings}


def _json_or_text(text: str) -> Any:
    try:
        # Python's spellings are accepted too, since the string "False" is true in a template.
        return json.loads({"True": "true", "False": "false", "None": "null"}.get(text, text))
    except (ValueError, RecursionError):
        return text

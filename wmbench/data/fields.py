"""Which field of a row is the prompt, and which the human text."""

import ast
import json
import re
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple, TypeGuard

from wmbench.errors import InputError
from wmbench.interfaces.dataset import Passage

# In each list, an earlier name wins. A name also stands for its plural.
_OPENINGS = ("prompt", "prefix")
_REQUESTS = ("instruction", "problem_statement", "question", "input", "query")
_CONTINUATIONS = (
    "gold_completion",
    "natural_text",
    "continuation",
    "completion",
    "target",
    "human",
    "essay",
    "response",
)
_RUNNING = ("text", "article", "content", "body", "document", "passage", "story", "essay")
_CONVERSATIONS = ("messages", "conversation")
_ANSWERS = ("reference", "answer", "highlight", "summary", "output")
_SPEAKERS = {"human": "user"} | dict.fromkeys(("gpt", "ai", "bot", "model"), "assistant")
_WRITTEN_TURNS = re.compile(r"""\s*\[\s*\{\s*["']""")
_ROLE = re.compile(r"\s*(prompt|text)\s*=(.*)", re.IGNORECASE)
_SURROGATE = re.compile("[\ud800-\udfff]")
_LISTED_FIELDS = 20


class MissingField(InputError):
    """A row has none of the usual fields, or not the one that was asked for."""


class Columns(NamedTuple):
    """The fields to read, spelt as the row spells them."""

    prompt: str | None
    text: str | None
    material: str | None = None
    """The field with the material to which an instruction applies. It is appended to the prompt."""
    context: str | None = None
    """The field with the passage that a question is about. It is put before the question."""
    system: str | None = None
    answers: str | None = None


def passage_from_row(row: Mapping[str, object], field: str | None = None) -> Passage:
    """Turn one row of a data set into a `Passage`, as `--dataset` does with the rows of a file.

    Args:
        row: The row's values by field name, such as `{"prompt": "...", "completion": "..."}`.
        field: Which fields to read, as for `--field`: `NAME`, `prompt=NAME`, `text=NAME` or
            `prompt=NAME,text=NAME`. By default, usual names such as `text` and `prompt` are tried.

    Returns:
        The row's running text, or its prompt with any human continuation, earlier turns and
        reference answers. The whole row is kept in `Passage.fields`.

    Raises:
        InputError: If the row has no field to read, or that field does not hold text.
    """
    return replace(_passage(row, field), fields=row)


def _passage(row: Mapping[str, object], field: str | None) -> Passage:
    flat = _flatten(row) if field and "." in field else row
    columns = find_columns(tuple(flat), field)
    if columns.prompt is None:
        return Passage(text=_text_of(flat, columns.text).strip())
    system = _text_of(flat, columns.system)
    turns = (("system", system),) if system.strip() else ()
    if _are_objects(said := _parsed(flat[columns.prompt], columns.prompt)):
        return _conversation(said, columns.prompt, turns)
    prompt, text, material, context = (_text_of(flat, name) for name in columns[:4])
    if context.strip():
        prompt = f"{context.strip()}\n\n{prompt}" if prompt.strip() else context
    if material.strip():
        prompt = f"{prompt.rstrip()}\n\n{material}"
    # Some files repeat the prompt at the start of the text.
    text = text.removeprefix(prompt).rstrip()
    if text and not (prompt[-1:].isspace() or text[0].isspace()):
        text = ("\n\n" if _pick([columns.prompt], _REQUESTS) else " ") + text
    answers = flat[columns.answers] if columns.answers else None
    # SQuAD keeps its answers under "text", next to their offsets.
    answers = answers.get("text") if isinstance(answers, Mapping) else answers
    listed = answers if isinstance(answers, list) else [answers]
    references = tuple(it for it in listed if isinstance(it, str) and it.strip())
    return Passage(text=text or None, prompt=prompt, turns=turns, references=references)


def is_conversation(value: object) -> bool:
    return _are_objects(value) and all("role" in turn or "from" in turn for turn in value)


def _parsed(value: object, name: str) -> object:
    """Parse a conversation that was stored as a string, in JSON or as pandas writes it to CSV.

    Any other value is returned unchanged.
    """
    if not (isinstance(value, str) and _WRITTEN_TURNS.match(value)):
        return value
    for parse in (json.loads, ast.literal_eval):
        try:
            with warnings.catch_warnings(action="ignore"):
                # NumPy prints the turns of an array with line breaks between them, and no commas.
                turns = parse(value.strip().replace("}\n {", "}, {"))
        except (ValueError, SyntaxError, TypeError, RecursionError, MemoryError):
            continue
        # A prompt may itself be some other JSON.
        return turns if is_conversation(turns) or _pick([name], _CONVERSATIONS) else value
    if _pick([name], _CONVERSATIONS):
        raise InputError(f"the field {name!r} holds a damaged conversation; store it as valid JSON")
    return value


def _are_objects(value: object) -> TypeGuard[list[Mapping[str, object]]]:
    return isinstance(value, list) and all(isinstance(turn, Mapping) for turn in value)


def _conversation(
    messages: list[Mapping[str, object]], name: str, system: tuple[tuple[str, str], ...]
) -> Passage:
    """Take the user's last turn as the prompt, and the reply to it as the human text."""
    turns = []
    for message in messages:
        role, content = message.get("role", message.get("from")), message.get("content")
        content = message.get("value") if content is None else content
        if _are_objects(content):  # A list of parts.
            content = "".join(_text_of({name: part.get("text")}, name) for part in content)
        if not isinstance(role, str):
            raise InputError(f"a turn in the field {name!r} has no role; give role and content")
        role = role.strip().lower()
        turns.append((_SPEAKERS.get(role, role), _text_of({name: content}, name)))
    if not turns or turns[0][0] != "system":
        turns = [*system, *turns]
    last = max((n for n, (role, _) in enumerate(turns) if role == "user"), default=None)
    if last is None:
        return Passage(prompt="")
    reply = next((content.strip() for role, content in turns[last:] if role == "assistant"), "")
    return Passage(f"\n\n{reply}" if reply else None, turns[last][1], turns=tuple(turns[:last]))


@lru_cache(maxsize=64)
def find_columns(names: tuple[str, ...], field: str | None) -> Columns:
    """The columns to read among `names`. Raises MissingField, which lists them, if none fits."""
    prompt, text = _asked_for(names, field) if field else (None, None)
    if not field:
        prompt = _pick(names, _OPENINGS)
        text = None if prompt else _pick(names, _RUNNING)
        # Beside an article, a question is about the article, so it is no prompt. Beside an essay,
        # it is the prompt that the essay answers.
        if not prompt and (not text or _pick([text], _CONTINUATIONS)):
            prompt = _pick(names, _REQUESTS)
        if not prompt and not text:
            prompt = _pick(names, _CONVERSATIONS)
    if prompt is None:
        if text is None:
            raise MissingField(f"no usual field, such as text or prompt; {field_advice(names)}")
        return Columns(None, text)
    others = [name for name in names if name != prompt]
    text = text or _pick(others, _CONTINUATIONS) or _pick(others, ("output", "text"), plural=False)
    others = [name for name in others if name != text]
    material = _pick(others, ("input",)) if _pick([prompt], ("instruction",)) else None
    context = _pick(others, ("context",)) if _pick([prompt], _REQUESTS) and not field else None
    system = _pick(others, ("system", "system_prompt"))
    answers = None if text else _pick(others, _ANSWERS)
    return Columns(prompt, text, material, context, system, answers)


def _asked_for(names: tuple[str, ...], field: str) -> tuple[str | None, str | None]:
    roles = [_ROLE.fullmatch(part) for part in field.split(",")]
    if field in names or not all(roles):
        name = _named(names, field)
        is_prompt = _pick([name], _OPENINGS + _REQUESTS + _CONVERSATIONS)
        return (name, None) if is_prompt else (None, name)
    chosen = {role[1].lower(): _named(names, role[2]) for role in roles if role}
    return chosen.get("prompt"), chosen.get("text")


def _named(names: tuple[str, ...], wanted: str) -> str:
    name = wanted if names.count(wanted) == 1 else _pick(names, [plain_name(wanted)], plural=False)
    if name is None:
        raise MissingField(f"no field {wanted.strip()!r}; {field_advice(names)}")
    return name


def _pick(names: Iterable[str], usual: Iterable[str], plural: bool = True) -> str | None:
    """Find the name that matches the earliest entry of `usual`, ignoring case and spacing."""
    spellings: dict[str, list[str]] = {}
    for name in names:
        spellings.setdefault(plain_name(name), []).append(name)
    for wanted in usual:
        found = spellings.get(wanted) or (spellings.get(f"{wanted}s") if plural else None)
        if found and len(found) > 1:
            raise InputError(
                f"two fields are called {found[0]!r} and {found[1]!r}; rename one of them"
            )
        if found:
            return found[0]
    return None


def plain_name(name: str) -> str:
    """A field's name without regard to case, and with underscores for spaces and hyphens."""
    return "_".join(name.casefold().replace("-", " ").split())


def field_advice(names: tuple[str, ...], flag: str = "--field") -> str:
    """The end of an error message, which lists the fields that there are."""
    listed = [repr(name[:40]) for name in names[:_LISTED_FIELDS]]
    more = " and more" if len(names) > _LISTED_FIELDS else ""
    if not listed:
        return "the row has no fields at all"
    return f"the fields are {', '.join(listed)}{more}. Choose one with {flag} NAME"


def _flatten(row: Mapping[str, object]) -> dict[str, object]:
    """The row with nested fields under dotted names, such as `meta.body`."""
    flat: dict[str, object] = {}
    for name, value in row.items():
        if isinstance(value, Mapping):
            flat |= {f"{name}.{inner}": leaf for inner, leaf in _flatten(value).items()}
        else:
            flat[name] = value
    return flat


def _text_of(row: Mapping[str, object], name: str | None) -> str:
    value = None if name is None else row[name]
    if name is not None and isinstance(value, list) and _pick([name], _CONTINUATIONS):
        # OpenGen lists the human continuation first, and model output after it.
        value = value[0] if value else None
    # pandas writes an empty cell as NaN, which alone differs from itself.
    if value is None or value != value:
        return ""
    if not isinstance(value, str):
        raise InputError(
            f"the field {name!r} holds {type(value).__name__}, not text; "
            "correct it, or choose another with --field"
        )
    if not value.isascii() and _SURROGATE.search(value):
        raise InputError(f"the field {name!r} holds half of a surrogate pair; remove or repair it")
    return value.replace("\r\n", "\n").replace("\r", "\n")

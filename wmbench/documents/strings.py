"""The strings of a record or an API response that may hold a text, and the record's id."""

import base64
import re
from collections.abc import Iterable, Iterator, Mapping

from wmbench.data.fields import field_advice, plain_name
from wmbench.errors import InputError

TEXT_NAMES = (
    *("text", "content", "body", "article", "response", "completion", "output", "answer"),
    *("message", "reply", "comment", "document", "passage", "story", "essay", "html"),
)
"""Usual names of a record's main text. An earlier one goes first."""
ID_NAMES = ("id", "_id", "uuid", "custom_id", "record_id", "doc_id", "request_id", "message_id")
_FIVE_WORDS = re.compile(r"\s*+(?:\S++\s++){4}\S")
_UNSPACED_CHARACTERS = 20
_LISTED_WORDS = 20
_BASE64 = re.compile(r"[A-Za-z0-9+/_-]{80,}+={0,2}")

Path = tuple[str | int, ...]


def texts_in(row: object, field: str | None = None) -> dict[str, str]:
    """The texts of a record.

    Args:
        row: Any JSON value, or a table's row.
        field: A name such as `body` or `choices.0.text`. By default every string is read that is
            long enough to be prose, since a mark must not be missed for its field's name.

    Returns:
        Each distinct text by the dotted name of its field, with the main text first.
    """
    leaves = _asked_for(row, field, "--field") if field else list(leaves_of(row))
    strings = {dotted(path): _as_text(value) for path, value in leaves}
    found = {name: text for name, text in strings.items() if text is not None}
    found |= _joined_words(leaves)
    if field and not found and any(value is not None and value == value for _, value in leaves):
        raise InputError(f"the field {field!r} holds no text; choose another with --field")
    found |= {dotted(path): "" for path, value in leaves if value is None and _is_usual(path)}
    if not field and not found:
        raise InputError("the record holds no text; correct or remove it")
    prose = [name for name, text in found.items() if _is_prose(text)]
    # Without prose, a short text still gets its result.
    short = sorted(found, key=lambda name: (_rank(name.rpartition(".")[2]), -len(found[name])))
    distinct = {found[name]: name for name in sorted(prose, key=_rank) or short[:1]}
    return {name: text for text, name in distinct.items()}


def id_of(row: object, field: str | None, flag: str = "--id-field") -> str | int | None:
    """The value of `field`, or else of a usual name for an id. None if there is none."""
    if field:
        values = [value for _, value in _asked_for(row, field, flag)]
        if len(values) > 1:
            raise InputError(f"the field {field!r} holds several values; name one with {flag}")
    else:
        named = {plain_name(name): row[name] for name in row} if isinstance(row, Mapping) else {}
        firsts = (list(leaves_of(named[name]))[:1] for name in ID_NAMES if name in named)
        values = [value for first in firsts for _, value in first]
    given = next((value for value in values if value not in (None, "") and value == value), None)
    return given if given is None or type(given) is int else str(given)


def has_field(row: object, field: str) -> bool:
    return any(_is_under(path, field) for path, _ in leaves_of(row))


def field_names(row: object) -> tuple[str, ...]:
    return tuple(
        dict.fromkeys(dotted(_without_numbers(path)) for path, _ in leaves_of(row) if path)
    )


def dotted(path: Iterable[str | int]) -> str:
    return ".".join(map(str, path))


def _asked_for(row: object, field: str, flag: str) -> list[tuple[Path, object]]:
    leaves = [leaf for leaf in leaves_of(row) if _is_under(leaf[0], field)]
    if not leaves:
        raise InputError(f"no field {field!r}; {field_advice(field_names(row), flag)}")
    # If both `Text` and `text` exist, prefer the one that is spelt exactly as asked.
    return [leaf for leaf in leaves if f"{dotted(leaf[0])}.".startswith(f"{field}.")] or leaves


def _is_under(path: Path, field: str) -> bool:
    """Whether `path` lies in `field`. A field without list indices matches every index."""
    spellings = dotted(path), dotted(_without_numbers(path))
    return any(f"{plain_name(name)}.".startswith(f"{plain_name(field)}.") for name in spellings)


def _without_numbers(path: Path) -> Path:
    return tuple(part for part in path if isinstance(part, str))


def leaves_of(value: object, path: Path = ()) -> Iterator[tuple[Path, object]]:
    """Yield every value that is neither an object nor a list, with the keys and indices to it."""
    if isinstance(value, Mapping):
        for name, inner in value.items():
            yield from leaves_of(inner, (*path, str(name)))
    elif isinstance(value, list | tuple):
        for place, inner in enumerate(value):
            yield from leaves_of(inner, (*path, place))
    else:
        yield path, value


def _joined_words(leaves: list[tuple[Path, object]]) -> Iterator[tuple[str, str]]:
    """Yield the field name and the joined text of each field that is a list of words or tokens."""
    lists: dict[Path, list[str]] = {}
    for path, value in leaves:
        if path and isinstance(path[-1], int) and isinstance(value, str):
            lists.setdefault(path[:-1], []).append(value)
    for path, words in lists.items():
        if len(words) >= _LISTED_WORDS and not any(map(_is_prose, words)):
            spaced = any(word.startswith(" ") for word in words)
            yield dotted(path), ("" if spaced else " ").join(words)


def _as_text(value: object) -> str | None:
    if isinstance(value, str) and _BASE64.fullmatch(value):
        # Mail services return bodies in base64. A value that does not decode to prose is kept.
        try:
            digits = value.rstrip("=") + "=="
            text = base64.urlsafe_b64decode(digits).decode()
        except ValueError:
            return value
        return text if _is_prose(text) else value
    if isinstance(value, bytes):  # Some programs write a Parquet file's strings as bytes.
        try:
            return value.decode()
        except UnicodeDecodeError:
            return None
    return value if isinstance(value, str) else None


def _is_prose(text: str) -> bool:
    return bool(_FIVE_WORDS.match(text)) or (
        len(text) >= _UNSPACED_CHARACTERS and not text.isascii()
    )


def _is_usual(path: Path) -> bool:
    return bool(path) and _rank(str(path[-1])) < len(TEXT_NAMES)


def _rank(name: str) -> int:
    name = plain_name(name)
    return TEXT_NAMES.index(name) if name in TEXT_NAMES else len(TEXT_NAMES)

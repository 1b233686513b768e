"""The `name:param=value` notation, and lists and chains of it.

A value may be a URL as it stands. Any value may be quoted, with a quote inside it written twice.
"""

import re
from collections.abc import Mapping
from itertools import pairwise
from typing import NamedTuple

from wmbench.errors import InputError
from wmbench.limits import MAX_SPEC_CHARACTERS

NAME = re.compile(r"[^\s:,+=]+")
# A colon before a slash belongs to a path, as in corpus=C:\text.
_SEPARATOR = re.compile(r":(?![\\/])")
# A plus sign after "=" or in 1e+3 belongs to a number.
_LINK = re.compile(r"(?<!=)(?:(?<!\d[eE])\+|\+(?!\d))")
_COMMA = re.compile(",")
_QUOTED = re.compile(r"""(?:"(?>(?:[^"]|"")*)"|'(?>(?:[^']|'')*)')(?=\s*(?:[:,+]|\Z))""")
# A URL ends at a comma, at the next `:param=`, or at a plus sign that a plugin's name follows.
_URL_END = r",|:\s*[^\W\d][\w-]*+\s*=|\+\s*[^\W\d][\w.-]*+\s*(?:[:,+]|\Z)"
# Before Python 3.11.5, a possessive group reads on past a failed attempt. An atomic one does not.
_URL = rf"[A-Za-z][A-Za-z0-9+.-]*+://(?>(?:(?!{_URL_END}).)*)"
_WHOLE_VALUE = re.compile(rf":[\w\s-]++=\s*+({_QUOTED.pattern}|{_URL})")


class Spec(NamedTuple):
    """A plugin's name and its parameters, still as text."""

    name: str
    given: Mapping[str, str]


def parse_spec(text: str) -> Spec:
    """Read `name` or `name:param=value:param=value`.

    Args:
        text: One plugin as the user typed it.

    Returns:
        Its name, and each parameter's value without its quotes.
    """
    if len(text) > MAX_SPEC_CHARACTERS:
        raise InputError(f"a plugin's name and parameters exceed {MAX_SPEC_CHARACTERS} characters")
    name, *settings = _split(text, _SEPARATOR)
    if not NAME.fullmatch(name):
        raise InputError(f"{text!r} does not start with a name; write name:param=value:param=value")
    given: dict[str, str] = {}
    for setting in settings:
        written, _, value = (part.strip() for part in setting.partition("="))
        parameter = written.replace("-", "_")
        if not parameter or not value:
            raise InputError(
                f"{setting!r} in {text!r} is not of the form param=value; "
                'quote a value that holds any of : , + as in param="a:b"'
            )
        if parameter in given:
            raise InputError(f"{text!r} sets {parameter} twice")
        given[parameter] = _unquoted(value)
    return Spec(name, given)


def split_list(text: str) -> list[str]:
    """The items of a comma-separated list, in order and once each."""
    return list(dict.fromkeys(filter(None, _split(text, _COMMA))))


def split_chain(text: str) -> list[str]:
    """The separate attacks of a chain such as `deletion+homoglyph`."""
    return _split(text, _LINK)


def split_values(text: str) -> list[str]:
    """The values in `1,2,"a,b"`, without their quotes, in order and once each."""
    items = re.findall(rf"\s*+({_QUOTED.pattern}(?=\s*(?:,|\Z))|[^,]+)", text)
    return list(dict.fromkeys(_unquoted(item.strip()) for item in items))


def quote(value: str) -> str:
    """Write a parameter's value so that it reads back the same, also in a list or a chain.

    Args:
        value: Any text.

    Returns:
        The text as it stands where that is safe, and otherwise in quotes.
    """
    spec = f"name:param={value}"
    is_safe = (
        value == value.strip()
        and value[:1] not in ("", '"', "'")
        and _split(f"{spec}:next=1", _SEPARATOR) == ["name", f"param={value}", "next=1"]
        and split_list(spec) == [spec]
        and split_chain(f"{spec}+next") == [spec, "next"]
    )
    return value if is_safe else '"' + value.replace('"', '""') + '"'


def _unquoted(value: str) -> str:
    mark = value[0]
    return value[1:-1].replace(2 * mark, mark) if _QUOTED.fullmatch(value) else value


def _split(text: str, separator: re.Pattern[str]) -> list[str]:
    """The stripped parts between the separators that lie outside quoted values and URLs."""
    masked = _WHOLE_VALUE.sub(lambda it: it[0].removesuffix(it[1]) + "_" * len(it[1]), text)
    cuts = [-1, *(found.start() for found in separator.finditer(masked)), len(text)]
    return [text[start + 1 : end].strip() for start, end in pairwise(cuts)]

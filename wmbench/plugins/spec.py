"""The `name:param=value` notation, and lists and chains of it."""

import re
from collections.abc import Mapping
from typing import NamedTuple

from wmbench.errors import InputError
from wmbench.limits import MAX_SPEC_CHARACTERS

NAME = re.compile(r"[^\s:,+=]+")
# A colon before a slash belongs to a path, as in corpus=C:\text.
_SEPARATOR = re.compile(r":(?![\\/])")
# A plus sign after "=" or in 1e+3 belongs to a number.
_LINK = re.compile(r"(?<!=)(?:(?<!\d[eE])\+|\+(?!\d))")


class Spec(NamedTuple):
    """A plugin's name and its parameters, still as text."""

    name: str
    given: Mapping[str, str]


def parse_spec(text: str) -> Spec:
    """Read `name` or `name:param=value:param=value`."""
    if len(text) > MAX_SPEC_CHARACTERS:
        raise InputError(f"a plugin's name and parameters exceed {MAX_SPEC_CHARACTERS} characters")
    name, *settings = (part.strip() for part in _SEPARATOR.split(text))
    if not NAME.fullmatch(name):
        raise InputError(f"{text!r} does not start with a name; write name:param=value:param=value")
    given: dict[str, str] = {}
    for setting in settings:
        written, _, value = (part.strip() for part in setting.partition("="))
        parameter = written.replace("-", "_")
        if not parameter or not value:
            raise InputError(f"{setting!r} in {text!r} is not of the form param=value")
        if parameter in given:
            raise InputError(f"{text!r} sets {parameter} twice")
        given[parameter] = value
    return Spec(name, given)


def split_list(text: str) -> list[str]:
    """The items of a comma-separated list, in order and once each."""
    return list(dict.fromkeys(item.strip() for item in text.split(",") if item.strip()))


def split_chain(text: str) -> list[str]:
    """The links of `deletion+homoglyph`."""
    return [link.strip() for link in _LINK.split(text)]

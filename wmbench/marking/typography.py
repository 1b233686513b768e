"""Undoing what typesetting does to text: ligatures, hyphenation and curled quotes."""

import re
import unicodedata
from itertools import pairwise

from wmbench.marking.cleaning import plain_characters
from wmbench.marking.layout import unquoted, unwrapped

LIGATURES = {code: unicodedata.normalize("NFKC", chr(code)) for code in range(0xFB00, 0xFB07)}
HYPHENS = "-\u00ad\u2010\u2011\u0002\ufffe"
"""The last two are what some PDF readers give for a hyphen at the end of a line."""
_STRAIGHT = str.maketrans("‘’‚‛“”„‟", "''''\"\"\"\"")
_TYPESET_HYPHEN = re.compile(f"[{HYPHENS[1:]}](?=[ \t]*\n)")
_LOST_BREAK = re.compile("[\u0002\ufffe]")
_LINE_BREAK = re.compile(r"[ \t]*+\n\s*+(?=\w)| (?!(?:and|or|to|und|oder)\b)(?=\w)")


def untypeset(text: str) -> str:
    """Do what `clean_text` does, and also spell out ligatures and join hyphenated words."""
    text = _LOST_BREAK.sub("", _TYPESET_HYPHEN.sub("-", text)).translate(LIGATURES)
    lined = unquoted(plain_characters(text))
    # Unwrapping changes only white space, so both texts split at the same hyphens.
    before, after = lined.split("-"), unwrapped(lined).split("-")
    breaks = [_breaks_a_word(left, right) for left, right in pairwise(before)]
    if not any(breaks):
        return "-".join(after)
    pairs = zip(after[1:], breaks, strict=True)
    joined = after[0] + "".join(it.lstrip() if broken else f"-{it}" for it, broken in pairs)
    # Keep a single leading space, since a model's continuation usually starts with one.
    lost_space = lined[:1] == " " and lined[1:2].strip() and joined[:1] != " "
    return f" {joined}" if lost_space else joined


def straight_quotes(text: str) -> str:
    return text.translate(_STRAIGHT)


def _breaks_a_word(left: str, right: str) -> bool:
    """Whether the hyphen between `left` and `right` only broke a word at the end of a line.

    That is not so for "anti-" and "American", nor for "pre-" and " and post-war".
    """
    if not (left[-1:].isalpha() and (gap := _LINE_BREAK.match(right))):
        return False
    first = right[gap.end()]
    return first.isalpha() and not (first.isupper() and left[-1].islower())

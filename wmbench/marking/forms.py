"""The forms of a text, and the mapping from a form back to the text as it was found.

A form is one version of a text that is searched: the text as it stands, or after some cleaning.
"""

import re
import unicodedata
from bisect import bisect_right
from functools import cached_property
from typing import NamedTuple

import numpy as np

from wmbench.documents.bodies import Body, Format
from wmbench.marking.cleaning import clean_text, plain_characters, plain_line_ends
from wmbench.marking.typography import HYPHENS, LIGATURES, straight_quotes, untypeset
from wmbench.maths.arrays import Ints

_LINE_END = re.compile(r"\r\n?|\n")


class Form(NamedTuple):
    text: str
    found: str
    """The text before it was cleaned. Spans and lines refer to this."""
    format: Format | None = None
    """The format, such as HTML, from which `found` was decoded."""
    curled: str | None = None
    """If this form has straightened quotation marks, the text of the same form with curled ones."""

    @property
    def is_cleaned(self) -> bool:
        return self.text not in (self.found, plain_line_ends(self.found).rstrip())


def forms_of(body: Body, clean: bool) -> list[Form]:
    """List the distinct forms in which a text is to be read.

    The model itself may have written what decoding or cleaning removes. So each step of cleaning
    adds a form, and the text is also read as it stands.
    """
    forms: dict[str, Form] = {}
    for found, format in ((body.text, body.format), (body.source, None)):
        if found is None:
            continue
        if not clean:
            forms.setdefault(found, Form(found, found, format))
            continue
        text = plain_line_ends(found).rstrip()
        typed = untypeset(text)
        for each in (clean_text(text), plain_characters(text), text, typed):
            forms.setdefault(each, Form(each, found, format))
        straight = straight_quotes(typed)
        forms.setdefault(straight, Form(straight, found, format, typed))
    return list(forms.values())


class Places:
    """Maps ranges of characters in a form to ranges in the text as it was found."""

    def __init__(self, form: Form) -> None:
        self._form = form

    def span(self, start: int, end: int) -> tuple[int, int]:
        """Get the range of `found` that matches text[start:end], without blanks at its ends."""
        text, found = self._form.text, self._form.found
        part = text[start:end]
        start, end = end - len(part.lstrip()), start + len(part.rstrip())
        if self._is_unchanged:
            return min(start, end), end
        own, theirs = self._counts
        start = int(theirs.searchsorted(own[start], "right")) - 1
        end = int(theirs.searchsorted(own[end]))
        while end < len(found) and unicodedata.combining(found[end]):
            end += 1
        return min(start, end), min(end, len(found))

    def lines(self, start: int, end: int) -> tuple[int, int]:
        """Get the first and last line of `found` that text[start:end] covers, counted from 1."""
        start, end = self.span(start, end)
        first, last = (bisect_right(self._line_ends, at) + 1 for at in (start, max(start, end - 1)))
        return first, last

    @cached_property
    def _is_unchanged(self) -> bool:
        return self._form.found.startswith(self._form.text)

    @cached_property
    def _counts(self) -> tuple[Ints, Ints]:
        return _letters_before(self._form.text), _letters_before(self._form.found)

    @cached_property
    def _line_ends(self) -> list[int]:
        return [end.end() for end in _LINE_END.finditer(self._form.found)]


def _letters_before(text: str) -> Ints:
    """For each position in a text, count the earlier characters that no cleaning would remove."""
    weights = text.translate({ord(it): chr(_weight(it)) for it in set(text)})
    counts: Ints = np.frombuffer(b"\0" + weights.encode(), np.uint8).cumsum(dtype=np.int32)
    return counts


def _weight(character: str) -> int:
    if ord(character) in LIGATURES:
        return len(LIGATURES[ord(character)])
    # Accents and Korean vowels may be composed with the letter before them.
    composed = unicodedata.category(character)[0] == "M" or "\u1160" <= character <= "\u11ff"
    removed = character in f">{HYPHENS}" or unicodedata.category(character) == "Cf"
    return not (character.isspace() or composed or removed)

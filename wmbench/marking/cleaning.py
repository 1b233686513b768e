"""Undoing what copying and tampering do to text, and leaving other alphabets alone."""

import bisect
import re
import string
import unicodedata
from collections.abc import Iterator
from functools import cache
from typing import Literal

from wmbench.marking.layout import unquoted, unwrapped

_INVISIBLE = re.compile(
    "[\u00ad\u034f\u180e\u200b\u200e\u200f\u202a-\u202e\u2060-\u2064\u2066-\u2069\ufeff]"
)
# Joiners are part of the spelling in Arabic and Indic scripts, and of some emoji.
_JOINING = "\u0600-\u0dff\u2190-\u2bff\ufe0f\U0001f000-\U0001faff"
_STRAY_JOINER = re.compile(f"(?<![{_JOINING}])[\u200c\u200d]")
_ODD_SPACE = re.compile("[\u00a0\u2000-\u200a\u202f\u205f]")
# Composing sorts a run of accents in quadratic time, so a long run is composed in pieces.
_LONG_RUN = re.compile(r"(?<=[^\w\x00-\x7f]{8})([^\w\x00-\x7f]{32})")
_NAME_WITH_GREEK = re.compile("[A-Z]{2,}[αγρσ]")  # Such as TNFα.
_NEARBY_CHARACTERS = 2000

Alphabet = Literal["latin", "other", "either"]


def clean_text(text: str) -> str:
    """Apply `plain_characters`, then undo the quoting, wrapping and indenting of an email."""
    return unwrapped(unquoted(plain_characters(text)))


def plain_characters(text: str) -> str:
    """Normalise line ends, spaces and accents, drop invisible characters and undo look-alikes."""
    text = plain_line_ends(text)
    if text.isascii():
        return text
    text = _STRAY_JOINER.sub("", _INVISIBLE.sub("", text))
    pieces = _LONG_RUN.split(_ODD_SPACE.sub(" ", text))
    return _restore_latin("".join(unicodedata.normalize("NFC", piece) for piece in pieces))


def plain_line_ends(text: str) -> str:
    """Replace CRLF and CR by LF."""
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _restore_latin(text: str) -> str:
    disguised, lone = [], []
    for word, alphabet, beside_other in _suspect_words(text):
        if alphabet == "latin":
            # Beside Russian, a word of mostly Cyrillic letters is Russian with a slip in it.
            mostly_plain = 2 * sum(map(str.isascii, word[0])) >= len(word[0])
            if (mostly_plain or not beside_other) and not _NAME_WITH_GREEK.fullmatch(word[0]):
                disguised.append(word.span())
        elif len(word[0]) == 1 and word[0].isalpha() and not beside_other:
            lone.append(word.span())
    # A lone α may be an angle or a disguised "a". Replace it only if nearby words are disguised.
    tampered = [span for span in lone if _any_near(disguised, span[0])]
    pieces, done = [], 0
    for start, end in sorted(disguised + tampered):
        pieces += [text[done:start], _in_latin(text[start:end])]
        done = end
    return "".join([*pieces, text[done:]])


def _suspect_words(text: str) -> Iterator[tuple[re.Match[str], Alphabet, bool]]:
    """Yield each word that has a look-alike letter, its alphabet, and a flag.

    The flag says whether a neighbouring word is in a non-Latin alphabet.
    """
    look_alikes = _look_alikes().keys()
    waiting: list[tuple[re.Match[str], Alphabet]] = []
    before: Alphabet = "latin"
    for word in _word_pattern().finditer(text):
        alphabet = _alphabet(word[0])
        if alphabet != "either":
            yield from ((*suspect, "other" in (before, alphabet)) for suspect in waiting)
            waiting.clear()
        if alphabet != "other" and not look_alikes.isdisjoint(word[0]):
            if alphabet == "latin" and before == "other":
                yield word, alphabet, True
            else:
                waiting.append((word, alphabet))
        if alphabet != "either":
            before = alphabet
    yield from ((*suspect, before == "other") for suspect in waiting)


def _alphabet(word: str) -> Alphabet:
    """Tell a word's alphabet from those of its letters that are not look-alikes."""
    if word.isascii():
        return "latin"
    telling = [letter for letter in word if letter.isalpha() and letter not in _look_alikes()]
    if not telling:
        return "either"
    latin = all(unicodedata.name(letter, "").startswith("LATIN") for letter in telling)
    return "latin" if latin else "other"


def _any_near(spans: list[tuple[int, int]], place: int) -> bool:
    first = bisect.bisect_left(spans, (place - _NEARBY_CHARACTERS, 0))
    return first < len(spans) and spans[first][0] <= place + _NEARBY_CHARACTERS


def _in_latin(word: str) -> str:
    letters = [_look_alikes().get(letter, letter) for letter in word]
    for place, written in enumerate(word):
        # Unicode files the look-alikes of I under l, so the rest of the word has to decide.
        if letters[place] == "l" and not written.islower():
            before, after = letters[max(0, place - 2) : place], letters[place + 1 : place + 2]
            letters[place] = "I" if _is_capital_i("".join(before), "".join(after)) else "l"
    return "".join(letters)


def _is_capital_i(before: str, after: str) -> bool:
    if not before:
        return not after or after not in "aeiouy"
    return before.isalpha() and before.isupper() and not after.islower()


@cache
def _look_alikes() -> dict[str, str]:
    """Map each character in Unicode's list of confusables to the ASCII letter that it resembles."""
    from confusable_homoglyphs.confusables import confusables_data

    return {
        glyph: letter
        for letter in string.ascii_letters
        for entry in confusables_data.get(letter, ())
        # Right-to-left characters come wrapped in direction marks.
        if len(glyph := entry["c"].strip("\u200e")) == 1 and not glyph.isascii()
    }


@cache
def _word_pattern() -> re.Pattern[str]:
    symbols = "".join(glyph for glyph in _look_alikes() if not glyph.isalpha())
    letters = rf"(?:[^\W\d_]|[\u0300-\u036f{symbols}])++"
    return re.compile(f"{letters}(?>(?:['’]{letters})*)")

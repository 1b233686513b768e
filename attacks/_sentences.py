"""Finding sentences, and choosing those that make up a share of a text."""

import re
from collections.abc import Sequence

from ._words import OPENERS, Span, split_words, word_spans

MAX_WORDS = 40
"""Generated text can run on for ever. A longer sentence counts as several."""

_OPENERS = "\"'" + OPENERS
_CLOSERS = "\"'”’»)]」』》〉】）"
_STOPS = tuple(".!?…")
# Those of Chinese, Japanese, Hindi, Arabic, Urdu, Burmese and Khmer never mark an abbreviation.
_SURE_STOPS = tuple("。｡！？।॥؟\u06d4။។")
_PAUSES = ".,;:、，；："
_ABBREVIATION = re.compile(
    r"(?:(?:[^\W\d_]\.)+|(?:Mr|Mrs|Ms|Dr|Prof|St|Mt|Gen|Col|Lt|Sgt|Capt|Sen|Rep|Gov|Rev|No|vs"
    r"|Jan|Feb|Aug|Sept|Oct|Nov|Dec)\.)"
)


def sentence_spans(text: str) -> list[Span]:
    """Every word is in one sentence. A line break always ends one."""
    words = word_spans(text)
    sentences, first = [], 0
    for stop in range(1, len(words) + 1):
        if stop == len(words) or _is_boundary(text, words[stop - 1], words[stop]):
            sentences += _cut_run_on(text, words[first:stop])
            first = stop
    return sentences


def count_words(text: str, span: Span) -> int:
    return len(split_words(text[slice(*span)]))


def closest_share(text: str, sentences: Sequence[Span], words: float) -> list[Span]:
    """Those that fit in `words`, taken in order, and one more if that comes closer."""
    chosen, others = [], []
    for sentence in sentences:
        if (size := count_words(text, sentence)) <= words:
            chosen.append(sentence)
            words -= size
        else:
            others.append(sentence)
    return chosen + [last for last in shortest(text, others) if count_words(text, last) < 2 * words]


def shortest(text: str, sentences: Sequence[Span]) -> list[Span]:
    """The sentence with the fewest words, if there is any."""
    return sorted(sentences, key=lambda sentence: count_words(text, sentence))[:1]


def _is_boundary(text: str, word: Span, following: Span) -> bool:
    if len(text[word[1] - 1 : following[0] + 1].splitlines()) > 1:
        return True
    last = text[slice(*word)].lstrip(_OPENERS)
    opens_in_lower_case = text[slice(*following)].lstrip(_OPENERS)[:1].islower()
    goes_on = opens_in_lower_case or _ABBREVIATION.fullmatch(last)
    return last.rstrip(_CLOSERS).endswith(_SURE_STOPS if goes_on else _SURE_STOPS + _STOPS)


def _cut_run_on(text: str, words: Sequence[Span]) -> list[Span]:
    if len(words) <= MAX_WORDS:
        return [(words[0][0], words[-1][1])]
    middle = len(words) // 2
    near = range(middle - MAX_WORDS // 4, middle + MAX_WORDS // 4)
    pauses = [cut for cut in near if text[words[cut - 1][1] - 1] in _PAUSES]
    cut = min(pauses, key=lambda cut: abs(cut - middle), default=middle)
    return _cut_run_on(text, words[:cut]) + _cut_run_on(text, words[cut:])

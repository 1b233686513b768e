"""What the synonym attack must know of English that its models do not tell it."""

import re
from os.path import commonprefix

_GRAMMAR = """
    a about above after against all am an and any are as at be because been before being below
    between both but by can cannot could did do does down each for from had has have having he her
    here hers herself him himself his how i if in into is it its itself may me might must my myself
    neither never no none nor not of off on onto or our ours ourselves out over shall she should
    since so some than that the their theirs them themselves then there these they this those to
    under until up us was we were what when where which while who whom whose why will with without
    would yes you your yours yourself
"""
_SERIES = """
    zero one two three four five six seven eight nine ten eleven twelve twenty thirty forty fifty
    hundred thousand million billion trillion first second third fourth fifth sixth
    north south east west northern southern eastern western left
"""
_FIXED = frozenset((_GRAMMAR + _SERIES).split())
"""Words whose nearest neighbours (he and she, two and three) mean something else."""
_ARTICLE = re.compile(r"\b(an?)\s+\W*$", re.IGNORECASE)
_ENDING = re.compile(r"(?:ies|ied|ing|est|ers?|ors?|e?[sd]|ly|[ey])$")
_NEGATIONS = ("un", "in", "im", "il", "ir", "dis", "non")


def has_synonyms(word: str) -> bool:
    """`word` is in lower case."""
    return len(word) > 1 and word not in _FIXED


def is_other_word(word: str, candidate: str) -> bool:
    """Whether the candidate is more than another form of the word, or its negation."""
    shorter, longer = sorted((word, candidate), key=len)
    negated = any(prefix + shorter == longer for prefix in _NEGATIONS)
    same_stem = _ENDING.sub("", word) == _ENDING.sub("", candidate)
    shared = len(commonprefix([word, candidate]))
    return not (negated or same_stem or shared >= min(5, len(shorter)))


def suits_article(before: str, word: str, candidate: str) -> bool:
    """Whether an "a" or "an" at the end of `before` still fits."""
    return not _ARTICLE.search(before) or (word[0] in "aeiou") == (candidate[0] in "aeiou")


def in_case_of(word: str, candidate: str) -> str:
    if word.isupper():
        return candidate.upper()
    return candidate.capitalize() if word.istitle() else candidate

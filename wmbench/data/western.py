"""Whether bytes that are not UTF-8 make sense as Windows-1252, and what else they may be."""

import re

# The languages that Windows-1252 serves, each by the letters that its words may hold.
_ALPHABETS = (
    "[àâæçéèêëîïôœûüÿ]|ù$",  # French
    "[áéíóúäëïöüèß]|ñ(?=[aeiouáéíóú])",  # Spanish, Dutch and German
    "[áàâçéêíóôúü]|õ(?=e)|ã(?=[eios]|$)",  # Portuguese
    "[àçéèíïóòúü]|ì$",  # Catalan and Italian
    "[åäöæøéóòêô]",  # Scandinavian
    "[áéíóúýšž]",  # Czech names, as far as their letters are there
    "[äöõüšž]",  # Finnish and Estonian
    "[áéíóúæöø]|^þ|(?<!^)ð|ý(?!$)",  # Icelandic and Faroese
)
_SPELLING = re.compile("|".join(f"(?:[a-z]|{letters})+" for letters in _ALPHABETS))
# Some punctuation may stand between letters, and so ends a word. The rest only borders a word.
_WORD = re.compile(r"[^\0-@\[-`{-\x7f\xa0\xad«»…‘’“”„•–—´¨·×÷±°®™€£¥§µ]+")
_BESIDE = re.compile("^[¡¿©¶¹²³¼½¾†‹‚]+|[©¢²†‡‰›]{1,4}$|(?<![a-z]{3})[ªº¹³¼½¾]{1,4}$")
_CAPITAL_INSIDE = re.compile(
    "[a-zà-ÿšžœ][À-ÞŠŽŒŸ]|[À-Þ][A-Z][a-z]|[A-Z][À-Þ][a-zà-ÿ]|[à-ÿ][A-Z]{2}"
)
_CONSONANT = "[b-df-hj-np-tv-z]"
# Contexts in which a byte is common in Western text, and rare in the other code pages.
_TYPICAL = re.compile(
    rf"""
    # Letters that Windows-1250 and 1254 share, or hardly use. In DOS, á is ß.
    (?<=[a-z])[àâäåçéëíîóôöúüß] | [àâäåçéëíîóôöúü](?=[a-z]) | (?<={_CONSONANT})á | á(?={_CONSONANT})
    | (?<=[a-z]\s)(?:à(?=\s) | [éè](?=(?:\s[a-z']+){{2}})) | [a-z]\s[a-z]+\s[éè](?=\s)
    # There these are č, ę, ř, ć, ń, ă, ő, ě, ň, ů, ű, ś, ď, ğ, ı and ş.
    | (?<![aeoyáí\W])è(?={_CONSONANT}{{1,2}}e|s?\b) | (?<![izj])ê(?=[mntv]|ch|s\b|-) | ênc | você
    | (?<![aeiouyáéíý\d])[øæ](?={_CONSONANT}) | ñ(?=[aeiouáéíó]) | ã[eo] | õe
    | (?:[lrs]ì|edì|(?:i|{_CONSONANT})ò|[io]ù)\b | oû | sûr | ûl | œ[iu] | [aeo]ï(?=[a-z])
    | (?<=[áéíóú])ð | (?<=[a-z])[ðý](?=.*[áíóú]) | þ(?=.*[áíóú])
    # Marks, whose bytes are letters in DOS and Mac Roman.
    | (?<=\w)’(?=(?:[dmst]|ll|re|ve)\b) | \b(?:[cdjlmnst]|qu)’(?=[aehiouy]\w\w)
    | (?<!\w)[“”„«»‘](?=.*[“”«»’](?!\w)) | ¿(?=.*\?) | (?<!\w)¡(?=.*!) | \xa0(?=[?!:;])
    | (?<!\S)[–—•©§½€](?=\s) | [£€](?=\d) | \d\s?[€°] | \d\s?[–×]\s?\d | (?<=[a-z])® | \bm[²³]
    # English has no accents for its dots and dashes to stand for.
    | \A(?=[\0-\x7f…—’]+\Z)(?s:.*?)\b(?:the|and|you|it|this|that|what|with)\b
    """,
    re.VERBOSE,
)
_DISPUTED = re.compile("(?<=[a-z])[ãæèêìïðñòõøùûýþœ³¹º¾¿‡]|[ãæèêìïðñòõøùûýþœ¿‡](?=[a-z])")
_HIGH_RUN = re.compile(rb"[\x80-\xff]{5,}")
_PUNCTUATION = frozenset("\xa0«»…‘’“”•–—".encode("cp1252"))
_OTHERS = "cp932 gbk big5 cp949 euc_jp cp1250 cp1251 koi8_r cp1253 cp1254 cp1255 cp1256 mac_roman"


def western_words(line: bytes) -> list[bool]:
    """For each word that goes beyond ASCII, whether a Western language could spell it so."""
    text = line.decode("cp1252", "replace")
    latin = any(map(str.isalnum, line.decode("ascii", "ignore"))) or len(line.strip()) == 1
    return [latin and _is_western(word) for word in _WORD.findall(text) if not word.isascii()]


def is_surely_western(data: bytes) -> bool:
    """Whether a few words show themselves to be Western, as "père" does and "veèer" does not."""
    text = data.decode("cp1252", "replace").lower()
    rest, typical = _TYPICAL.subn("a", text)
    return typical > 0 and 3 * len(_DISPUTED.findall(rest)) <= len(_DISPUTED.findall(text))


def is_crowded(line: bytes) -> bool:
    """Accented letters seldom crowd together; those of Cyrillic, Greek and Asian code pages do."""
    return any(len(set(run) - _PUNCTUATION) >= 4 for run in _HIGH_RUN.findall(line))


def likely_encoding(data: bytes) -> str | None:
    """Guess an encoding for an error message only. On short text, the library is often wrong."""
    from charset_normalizer import from_bytes

    best = from_bytes(data, cp_isolation=_OTHERS.split(), preemptive_behaviour=False).best()
    return best.encoding if best else None


def _is_western(word: str) -> bool:
    letters = _BESIDE.sub("", word)
    # Western words with no plain letter are short, as çà and þú are.
    if not any(map(str.isascii, word)) and len(word) > (2 if letters == word else 1):
        return False
    spelt = not letters or _SPELLING.fullmatch(letters.lower())
    return bool(spelt) and not _CAPITAL_INSIDE.search(letters)

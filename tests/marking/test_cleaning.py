import string
import textwrap
import unicodedata

import pytest
from confusable_homoglyphs.confusables import confusables_data
from hypothesis import given, settings
from hypothesis import strategies as st

from wmbench.marking.cleaning import clean_text, plain_characters
from wmbench_attacks.homoglyph import look_alikes


@pytest.mark.parametrize(
    ("found", "written"),
    [
        ("one\r\ntwo\rthree", "one\ntwo\nthree"),
        ("\ufeffwa\u200bter\u00admark\u200d \u200c\u2060s", "watermark s"),
        ("10\u00a0km\u202f!", "10 km !"),
        ("Тhе wοrld, it'ѕ а cаfé", "The world, it's a café"),
        ("Іt is Іong, І'Іl say, in ІBM's TΙME", "It is long, I'll say, in IBM's TIME"),
        ("w\u200bо\u200brd", "word"),
        ("He wrоte «Война и мир» in 1869", "He wrote «Война и мир» in 1869"),
    ],
)
def test_copying_and_tampering_are_undone(found, written):
    assert clean_text(found) == written


@pytest.mark.parametrize(
    "text",
    [
        "А у нас в квартире газ, а у вас? Сор и роса.",
        "Ο λόγος και ο νόμος. ΚΑΙ ΤΟ ΟΝΟΜΑ",
        "The angle α, the word оса, TNFα, 5 μm and 3 × 4",
        "Он купил iPhone, а она привeт и сoр не видит",
        "naïve Straße, H2O and l1|I0O",
        "می\u200cخواهم 👩\u200d🔬 私はPythonが好き",
        "",
    ],
)
def test_real_writing_is_left_alone(text):
    assert clean_text(text) == text


def test_every_confusable_is_undone_inside_a_word():
    cases = [
        (letter, entry["c"])
        for letter in string.ascii_letters
        for entry in confusables_data[letter]
        if not entry["c"].isascii()
    ]
    assert len(cases) > 1000
    for letter, glyph in cases:
        assert clean_text(f"the tu{glyph}ke is") == f"the tu{letter}ke is", ascii(glyph)


def test_every_swap_of_the_homoglyph_attack_is_undone():
    text = "I saw a quick brown fox jump over THE LAZY DOG. It's Max's, KEEP IT BY NOW."
    swaps = [(at, glyph) for at, letter in enumerate(text) for glyph in look_alikes(letter)]
    assert len(swaps) > 60
    for at, glyph in swaps:
        assert clean_text(f"{text[:at]}{glyph}{text[at + 1 :]} Yеs") == f"{text} Yes"


@settings(derandomize=True, deadline=None)
@given(st.text("abI l'.\r\nаоІжαλ×\u200b\u200d\u00a0"))
def test_cleaning_keeps_every_visible_character_in_place(text):
    visible = [character for character in text if character not in "\r\n\u200b\u200d"]
    cleaned = plain_characters(text).replace("\n", "")
    for before, after in zip(visible, cleaned, strict=True):
        assert before == after or (before in "аоІα×\u00a0" and after.isascii())


PARAGRAPHS = [
    "The keeper climbed the well-worn stairs at dusk, as he had on every evening for thirty years. "
    "Nobody had asked him to. The lamp was lit by a clock now, and the café had closed.",
    "A short one.",
    "He counted the ships all the same, and wrote their names in a book that no inspector had "
    "opened since the war, in a hand that grew smaller as the pages ran out.",
]


@pytest.mark.parametrize("between", ["\n\n", "\n"])
@pytest.mark.parametrize("margin", ["", "    ", "\t", "> ", ">> ", "> > ", "  >   "])
@pytest.mark.parametrize("width", [36, 60, 72, 100])
def test_a_mail_is_unwrapped_and_keeps_its_paragraphs(between, margin, width):
    wrapped = between.join(textwrap.fill(paragraph, width) for paragraph in PARAGRAPHS)
    mail = "\r\n".join((margin + line).rstrip() for line in wrapped.split("\n"))
    cleaned = clean_text(unicodedata.normalize("NFD", mail))
    written = between.join(PARAGRAPHS)
    # Without a blank line, a paragraph that ends at the margin looks like a wrapped line.
    assert cleaned == written if between == "\n\n" else cleaned.split() == written.split()
    assert f"one.{between}He" in cleaned


def test_text_without_spaces_is_unwrapped_without_any():
    text = "灯台守は夕暮れに階段を登った" * 6
    assert clean_text(textwrap.fill(text, 30)) == text


@pytest.mark.parametrize(
    "text",
    [
        " It starts with a space.\n\nAnd goes on.",
        "To pack for the crossing:\n- a coat that keeps out the rain\n- two loaves and a cheese",
        "The lamp was lit at six, as it always is.\nNo ship passed.\nThe wind rose at nine.",
        "1. Light the lamp before it is dark\n2. Wind the clock before you sleep",
        "def area(width, height):\n    total = width * height\n    return total",
        "\n".join([PARAGRAPHS[0], PARAGRAPHS[2]]),
        "x > 3 and\ny > 4",
    ],
)
def test_the_writers_own_layout_stays(text):
    assert clean_text(text) == text


@settings(derandomize=True, deadline=None)
@given(st.lists(st.sampled_from(["word", "End.", "a-", "- ", " ", "\t", "\n", "\x0c", "w" * 30])))
def test_unwrapping_changes_only_white_space(parts):
    text = "".join(parts)
    assert "".join(clean_text(text).split()) == "".join(text.split())

"""The attacks that need no model, and the text handling beneath them."""

import re
import unicodedata
from string import ascii_letters

import numpy as np
import pytest
from rapidfuzz.distance import Levenshtein

import wmbench
from wmbench_attacks._sentences import MAX_WORDS, sentence_spans
from wmbench_attacks._words import remove_spans, share_of, word_spans
from wmbench_attacks.homoglyph import look_alikes

NUMBERED = " " + " ".join(f"w{number}" for number in range(100))


def sentences(text):
    return [text[start:end] for start, end in sentence_spans(text)]


def test_rounding_keeps_the_mean_on_short_texts():
    rng = np.random.default_rng(0)
    counts = [share_of(13, 0.1, rng) for _ in range(2000)]
    assert set(counts) == {1, 2}
    assert np.mean(counts) == pytest.approx(1.3, abs=0.04)


@pytest.mark.parametrize(
    ("removed", "expected"),
    [
        ([0], " b\n\nc d\te\n"),
        ([1], " a\n\nc d\te\n"),
        ([2], " a  b\n\nd\te\n"),
        ([1, 2, 3], " a\n\ne\n"),
        ([4], " a  b\n\nc d\n"),
        ([0, 1, 3], " c e\n"),
        ([0, 1, 2, 3, 4], "\n"),
    ],
)
def test_removing_words_keeps_paragraphs_and_both_ends(removed, expected):
    text = " a  b\n\nc d\te\n"
    assert remove_spans(text, [word_spans(text)[number] for number in removed]) == expected


def test_sentences_end_at_stops_and_lines_but_not_at_abbreviations():
    expected = ['Dr. J. Doe of the U.S. Navy paid $3.50, "too much!"', "Why?", "A title", "so on"]
    assert sentences(" {} {}  {}\r\n{} ".format(*expected)) == expected


def test_a_run_on_sentence_is_cut_at_a_comma():
    assert [len(s.split()) for s in sentences("on " * 24 + "on, " + "on " * 35)] == [25, 35]
    sizes = [len(sentence.split()) for sentence in sentences("on " * 500)]
    assert sum(sizes) == 500
    assert max(sizes) <= MAX_WORDS


def test_deletion_leaves_the_other_words_in_order(attack):
    (attacked,) = attack("deletion", [NUMBERED])
    kept = set(attacked.split())
    assert len(kept) == 90
    assert attacked == "".join(f" {word}" for word in NUMBERED.split() if word in kept)


def test_addition_only_inserts_words_of_the_prose(attack):
    text = NUMBERED.replace(" w5", "\n\tw5")
    (attacked,) = attack("addition", [text])
    added = [word for word in attacked.split() if word.isalpha()]
    assert len(added) == 10
    assert set(added) <= set(" ".join(wmbench.reference_prose()).split())
    assert re.sub(r" [a-z]+\b", "", attacked) == text


def test_truncation_cuts_the_chosen_end(attack):
    assert attack("truncation", [NUMBERED]) == [NUMBERED[: NUMBERED.index(" w90")]]
    assert attack("truncation:side=start", [NUMBERED]) == [NUMBERED[NUMBERED.index(" w10") :]]


@pytest.mark.parametrize("spans", [1, 3, 20, 1000])
def test_copy_paste_puts_human_text_in_that_many_runs(attack, spans):
    human = NUMBERED.replace("w", "h")
    for attacked in attack("copy-paste:rate=0.2", [NUMBERED] * 20, human=human, spans=spans):
        words = attacked.split()
        assert len(re.findall(r"(?: h\d+)+", attacked)) == min(spans, 20)
        pasted = [word for word in words if word[0] == "h"]
        assert len(pasted) == 20
        assert " ".join(pasted) in human
        assert all(word == f"w{place}" for place, word in enumerate(words) if word[0] == "w")


@pytest.mark.parametrize("human", [None, "too short"])
def test_copy_paste_falls_back_on_the_prose(attack, human):
    (attacked,) = attack("copy-paste:rate=1:spans=3", [NUMBERED], human=human)
    assert len(attacked.split()) == 100
    assert attacked.strip() in " ".join(" ".join(wmbench.reference_prose()).split())


def test_sentence_removal_takes_whole_sentences(attack):
    text = " ".join(f"This is sentence {number}." for number in range(20))
    (attacked,) = attack("sentence-removal", [text])
    assert len(sentences(attacked)) == 18
    assert set(sentences(attacked)) < set(sentences(text))


def test_sentence_removal_takes_at_least_one_but_not_the_only_one(attack):
    only = "This is the longer one."
    assert attack("sentence-removal", [f"{only} And this goes.", only]) == [only, only]


def test_sentence_shuffle_keeps_every_sentence_and_the_layout(attack):
    lines = [" ".join(f"This is sentence {row}{column}." for column in "abcd") for row in range(5)]
    text = " " + "\n\n".join(lines) + "\n"
    first, second = attack("sentence-shuffle", [text, text])
    assert len({text, first, second}) == 3
    assert sorted(sentences(first)) == sorted(sentences(text))
    unnumbered = str.maketrans("01234abcd", "00000aaaa")
    assert first.translate(unnumbered) == text.translate(unnumbered)
    assert attack("sentence-shuffle", ["", " \n", "Only one."]) == ["", " \n", "Only one."]


def test_homoglyph_swaps_one_letter_a_word(attack, texts):
    (attacked,) = attack("homoglyph:rate=0.5", texts[:1])
    assert re.sub(r"\S", "x", attacked) == re.sub(r"\S", "x", texts[0])
    for before, after in zip(texts[0].split(), attacked.split(), strict=True):
        swaps = [(old, new) for old, new in zip(before, after, strict=True) if old != new]
        assert len(swaps) <= 1
        assert all(new in look_alikes(old) for old, new in swaps)


def test_look_alikes_keep_case_and_survive_normalisation():
    assert "\N{CYRILLIC SMALL LETTER A}" in look_alikes("a")
    assert "\N{GREEK CAPITAL LETTER IOTA}" in look_alikes("I")
    assert "o" in look_alikes("\N{CYRILLIC SMALL LETTER O}")
    assert look_alikes("0") == []
    for letter in ascii_letters:
        for other in look_alikes(letter):
            assert other.isupper() == letter.isupper()
            assert not unicodedata.normalize("NFKC", other).isascii()


def distances(bench, texts, attacked):
    before, after = map(bench.tokenizer.encode_batch, (texts, attacked))
    return np.array(list(map(Levenshtein.distance, before, after)))


def test_token_edit_makes_the_stated_number_of_edits(attack, texts, tiny_bench):
    assert set(distances(tiny_bench, texts, attack("token-edit:edits=12", texts))) == {12}
    assert attack("token-edit:edits=0", texts) == texts


def test_token_edit_reaches_its_rate(attack, texts, tiny_bench):
    lengths = np.array(list(map(len, tiny_bench.tokenizer.encode_batch(texts))))
    assert abs(distances(tiny_bench, texts, attack("token-edit", texts)) - lengths / 10).max() < 2


@pytest.mark.parametrize(
    ("operation", "growth"), [("insert", 9), ("delete", -9), ("substitute", 0)]
)
def test_token_edit_of_one_kind(attack, texts, tiny_bench, operation, growth):
    attacked = attack("token-edit:edits=9", texts[:8], operation=operation)
    encode = tiny_bench.tokenizer.encode
    changes = [
        len(encode(new)) - len(encode(old)) for old, new in zip(texts, attacked, strict=False)
    ]
    assert np.median(changes) == growth


def test_token_edit_breaks_no_character_and_spells_no_special_token(attack):
    (attacked,) = attack("token-edit:rate=1", ["日本語 and 🙂 " * 30])
    assert not re.search("\ufffd|<(s|/s|pad|unk|mask)>", attacked)

"""What all attacks promise."""

import numpy as np
import pytest
from rapidfuzz.distance import Levenshtein

import wmbench
from wmbench.plugins.registry import installed

BY_WORDS = ["deletion", "addition", "copy-paste", "homoglyph", "truncation", "sentence-removal"]
WITHOUT_MODEL = [*BY_WORDS, "token-edit"]
ALL = [*WITHOUT_MODEL, "synonym", "paraphrase"]
AWKWARD = [
    "",
    " \n",
    "word",
    "\t two  words\r\n",
    "… 123 ?!",
    "Not <mask> but </s>, <|endoftext|>. 日本語 🙂\u00a0e\u0301 \ufffd.\u2028End",
]


@pytest.mark.parametrize("name", ALL)
def test_the_rate_is_a_tenth_by_default_and_is_checked(name):
    assert installed().create(wmbench.Attack, name).rate == 0.1
    for rate in ("-0.1", "10", "nan"):
        with pytest.raises(wmbench.InputError, match="rate"):
            installed().create(wmbench.Attack, f"{name}:rate={rate}")


@pytest.mark.parametrize("name", ALL)
def test_a_rate_of_zero_changes_nothing(attack, texts, name):
    assert attack(f"{name}:rate=0", texts + AWKWARD) == texts + AWKWARD


@pytest.mark.parametrize("rate", [0.1, 0.3])
@pytest.mark.parametrize("name", BY_WORDS)
def test_the_share_of_words_changed_is_the_rate(attack, texts, name, rate):
    shares = [
        Levenshtein.distance(text.split(), attacked.split()) / len(text.split())
        for text, attacked in zip(texts, attack(name, texts, rate=rate), strict=True)
    ]
    assert np.mean(shares) == pytest.approx(rate, abs=0.02 if "sentence" in name else 0.01)


@pytest.mark.parametrize("name", [*WITHOUT_MODEL, "synonym"])
def test_a_result_depends_on_its_seed_and_not_on_its_batch(attack, texts, tiny, name):
    options = {"rate": 0.3, "model": tiny["masked"], "encoder": tiny["masked"]}
    together = attack(name, texts[:6], **options)
    assert attack(name, texts[3:4], first=3, **options) == together[3:4]
    if name != "truncation":
        assert attack(name, texts[:6], first=50, **options) != together


@pytest.mark.parametrize("rate", [0.5, 1])
@pytest.mark.parametrize("name", [*WITHOUT_MODEL, "synonym"])
def test_awkward_texts_stay_text_and_blank_ones_stay_blank(attack, tiny, name, rate):
    results = attack(name, AWKWARD, rate=rate, model=tiny["masked"], encoder=tiny["masked"])
    assert [type(result) for result in results] == [str] * len(AWKWARD)
    assert results[0] == ""


@pytest.mark.parametrize("name", ["synonym", "paraphrase"])
def test_only_model_folders_are_input_files(tiny, name):
    assert installed().create(wmbench.Attack, name).input_files() == []
    plugin = installed().create(wmbench.Attack, name, model=tiny["chat"], encoder=tiny["masked"])
    assert plugin.input_files() == [tiny["chat"], tiny["masked"]]

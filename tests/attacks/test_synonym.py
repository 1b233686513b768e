import re

import numpy as np
import pytest
import torch

import wmbench
from wmbench_attacks.synonym import english


def swaps(text, attacked):
    return [pair for pair in zip(text.split(), attacked.split(), strict=True) if pair[0] != pair[1]]


@pytest.fixture
def synonym(attack, tiny):
    def run(texts, **parameters):
        models = {"model": tiny["masked"], "encoder": tiny["masked"]}
        return attack("synonym", texts, **{"min_similarity": -1, **models, **parameters})

    return run


def test_masks_are_filled_as_by_the_whole_model(tiny_bench, tiny, texts):
    model = tiny_bench.encoder(tiny["masked"], "masked")
    rows = [
        model.tokenizer.encode(text)[:size] for text, size in zip(texts, (20, 90, 5), strict=False)
    ]
    rows[0][3] = rows[1][0] = rows[1][70] = mask = model.tokenizer.pretrained.mask_token_id
    filled = model.fill_masks(rows, 5)
    assert list(map(len, filled)) == [1, 2, 0]
    for row, guesses in zip(rows, filled, strict=True):
        ids = torch.tensor([[0, *row, 2]])
        scores, tokens = model.module(ids).logits[ids == mask].log_softmax(1).topk(5)
        assert [list(guess) for guess in guesses] == tokens.tolist()
        assert np.allclose([list(guess.values()) for guess in guesses], scores.tolist(), atol=1e-4)


def test_a_long_text_is_embedded_window_by_window(tiny_bench, tiny):
    model = tiny_bench.encoder(tiny["masked"])
    first, second = " the" * 100, " and" * 100
    windows = torch.tensor([[0, *model.tokenizer.encode(half), 2] for half in (first, second)])
    mean = model.module(windows).last_hidden_state.mean((0, 1)).numpy()
    whole, _, empty = model.embed([first + second, "short", ""])
    assert whole == pytest.approx(mean / np.linalg.norm(mean), abs=1e-5)
    assert not empty.any()


def test_the_rate_is_met_all_through_a_text_longer_than_the_model(synonym, texts):
    text = "".join(texts[:4])
    (attacked,) = synonym([text])
    assert abs(len(swaps(text, attacked)) - len(text.split()) / 10) < 1
    assert attacked.split()[-150:] != text.split()[-150:]


def test_case_punctuation_space_and_names_survive(synonym):
    text = ' People, "WORLD"  (nation);\n\nwork. With Lincoln in 1863 <mask>'
    (attacked,) = synonym([text], rate=1, candidates=500)
    pattern = r' [A-Z][a-z]+, "[A-Z]+"  \([a-z]+\);\n\n[a-z]+\. With Lincoln in 1863 <[a-z]+>'
    assert re.fullmatch(pattern, attacked)
    assert {"People,", '"WORLD"', "(nation);", "work."} <= dict(swaps(text, attacked)).keys()


def test_a_word_with_no_close_candidate_stays(synonym, texts):
    assert synonym(texts[:1], min_similarity=1) == texts[:1]


@pytest.mark.parametrize(
    "pair", ["car cars", "said says", "took take", "happy unhappy", "large smaller", "city cities"]
)
def test_forms_and_opposites_are_no_synonyms(pair):
    assert not english.is_other_word(*pair.split())
    assert not english.is_other_word(*reversed(pair.split()))


def test_a_synonym_must_suit_its_article():
    assert english.is_other_word("big", "enormous")
    assert english.suits_article("the ", "big", "enormous")
    assert not english.suits_article("It is a ", "big", "enormous")
    assert english.suits_article("An ", "immense", "enormous")


@pytest.mark.model
def test_real_models_find_real_synonyms(attack, texts):
    bench = wmbench.Workbench()
    plain = "The doctor quickly purchased a large house, and officials frequently visited it."
    first, second = attack("synonym", [texts[0], " ".join([plain] * 4)], bench=bench)
    assert abs(len(swaps(texts[0], first)) - len(texts[0].split()) / 10) < 1
    found = {new for _, new in swaps(" ".join([plain] * 4), second)}
    assert found & {"physician", "bought", "big", "huge", "home,", "often", "rapidly", "swiftly"}

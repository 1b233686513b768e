"""Several users' passages in one file, as they arrive, under a tokenizer that keeps layout."""

import textwrap
import unicodedata
from itertools import product

import numpy as np
import pytest
from tokenizers import Regex, Tokenizer, decoders, models, pre_tokenizers
from transformers import PreTrainedTokenizerFast

import wmbench
from wmbench.check.simulation import MadeUpModel
from wmbench.generation.decoding import Decoding
from wmbench.generation.loop import generate

WORDS = [" " + "".join(letters) for letters in product("bdfgklmnpr", "aeioé", "stvzl", "aeou")]
SCHEMES = ["ours-no-balance", "yoo", "bimark", "trellis:window=10"]


@pytest.fixture(scope="module")
def tokenizer():
    vocabulary = {spelling: id for id, spelling in enumerate([*WORDS, "\n", " ", "????"])}
    words = Tokenizer(models.WordLevel(vocabulary, unk_token="????"))
    words.pre_tokenizer = pre_tokenizers.Split(Regex(r" ?\S+|\s"), "isolated")
    words.decoder = decoders.Fuse()
    return PreTrainedTokenizerFast(tokenizer_object=words)


@pytest.fixture(scope="module")
def load(tokenizer):
    def loaded(spec, bits=20):
        return wmbench.load_scheme(spec, bits=bits, key=b"passages", tokenizer=tokenizer)

    return loaded


def written(scheme, messages, lengths, spread=1.0):
    model, rows = MadeUpModel(len(WORDS), spread), range(len(messages))
    sampling = Decoding(method="multinomial", top_k=100)
    texts = generate(model, [[row] for row in rows], max(lengths), sampling, rows, scheme, messages)
    return ["".join(WORDS[id] for id in ids[:n]) for ids, n in zip(texts, lengths, strict=True)]


def quoted(text):
    return textwrap.fill(text.strip(), 72, initial_indent="> ", subsequent_indent="> ")


def named(verdict):
    return [passage.message for passage in verdict.passages]


@pytest.mark.parametrize("check", ["", ":check=8"])
@pytest.mark.parametrize("spec", SCHEMES)
def test_two_users_in_one_window_are_both_named(load, spec, check):
    scheme = load(spec + check, bits=12 if check else 20)
    first, second = 0x12345 >> 20 - scheme.bits, 0xABCDE >> 20 - scheme.bits
    verdict = wmbench.trace(scheme, "\n\n".join(written(scheme, [first, second], [100, 110])))
    found = [(passage.message, passage.lines, passage.verified) for passage in verdict.passages]
    verified = True if check else None
    assert found == [(first, (1, 1), verified), (second, (3, 3), verified)]
    strongest = min(verdict.passages, key=lambda passage: passage.p_value)
    assert (verdict.message, verdict.p_value) == (strongest.message, strongest.p_value)
    assert verdict.wrong_claim_bound == (2 / 256 if check else None)


@pytest.mark.parametrize("spec", SCHEMES)
def test_users_with_neighbouring_ids_are_told_apart_in_mid_line(load, spec):
    scheme, users = load(spec, bits=13), [0x1005, 0x100A, 0x1030, 0x10C0]
    texts = written(scheme, users, [130, 90, 200, 110])
    assert named(wmbench.trace(scheme, "".join(texts))) == users


def test_a_short_quotation_inside_another_users_text_is_found(load):
    scheme = load("yoo")
    long, short = (text.split() for text in written(scheme, [0x12345, 0x12ABC], [800, 90]))
    verdict = wmbench.trace(scheme, " ".join([*long[:400], *short, *long[400:]]))
    assert named(verdict) == [0x12345, 0x12ABC, 0x12345]


def test_a_shortened_text_of_bits_in_a_row_names_nobody_and_hides_nobody(load):
    scheme = load("cohen", bits=12)
    texts = written(scheme, [1, 2000, 77], [110, 200, 200])
    assert named(wmbench.trace(scheme, "".join(texts))) == [None, 2000, 77]


def test_a_scheme_that_scores_no_messages_is_split_too(load, monkeypatch):
    scheme = load("yoo")
    monkeypatch.setattr(type(scheme), "read_among", wmbench.Scheme.read_among)
    texts = written(scheme, [0x12345, 0xABCDE], [100, 100])
    assert named(wmbench.trace(scheme, "".join(texts))) == [0x12345, 0xABCDE]


def test_a_quoted_mail_gives_the_lines_of_the_file(load):
    scheme, users = load("ours-no-balance:check=16", bits=8), [7, 8, 9]
    parts = [quoted(text) for text in written(scheme, users, [100, 150, 120])]
    mail = unicodedata.normalize("NFD", "\n>\n".join(parts)).replace("\n", "\r\n")
    verdict, first = wmbench.trace(scheme, mail), 1
    assert (named(verdict), verdict.cleaned) == (users, True)
    for passage, part in zip(verdict.passages, parts, strict=True):
        assert passage.lines == (first, first + part.count("\n"))
        first += part.count("\n") + 2
    assert wmbench.trace(scheme, mail, clean=False).p_value > verdict.p_value * 1e10


def test_texts_that_are_shuffled_together_do_not_verify(load):
    scheme, users = load("yoo:check=16"), [0x12345, 0xABCDE]
    one, other = (text.split() for text in written(scheme, users, [100, 100]))
    mixed = [word for at in range(0, 100, 10) for text in (one, other) for word in text[at:][:10]]
    verdict = wmbench.trace(scheme, " ".join(mixed))
    assert verdict.mark_present
    assert set(named(verdict)) == {None}
    assert (verdict.detected, verdict.message, verdict.verified) == (False, None, False)


def test_a_digit_that_no_token_carries_names_nobody(load):
    scheme = load("yoo", bits=64)
    [text] = written(scheme, [0], [60])
    assert scheme.extract(scheme.bench.tokenizer.encode(text)).details["unseen_digits"]
    verdict = wmbench.trace(scheme, text)
    assert (verdict.mark_present, verdict.message) == (True, None)
    assert verdict.passages[0].doubt == "ambiguous"


def test_one_long_text_is_one_passage_though_its_p_value_underflows(load):
    scheme, message = load("yoo", bits=128), 3**80
    human = "".join(np.random.default_rng(0).choice(WORDS, 300))
    [text] = written(scheme, [message], [2500])
    verdict = wmbench.trace(scheme, f"{human}\n{text}\n{human}")
    assert [(each.message, each.lines) for each in verdict.passages] == [(message, (2, 2))]

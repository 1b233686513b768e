"""Texts that were marked once. If these fail, users' marked texts can no longer be read."""

import json
from pathlib import Path

import pytest

import wmbench
from wmbench.check.simulation import made_up_tokenizer

LINES = Path(__file__).with_name("known_answers.jsonl").read_text().splitlines()


@pytest.mark.parametrize(
    "known", list(map(json.loads, LINES)), ids=lambda known: f"{known['scheme']}-{known['bits']}"
)
def test_stored_texts_read_the_same(known):
    scheme = wmbench.load_scheme(
        known["scheme"], bits=known["bits"], key=b"secret", tokenizer=made_up_tokenizer()
    )
    found = scheme.extract(known["ids"])
    assert scheme.state == known["state"]
    assert found.message == known["message"]
    assert found.p_value == pytest.approx(known["p_value"], rel=1e-9, abs=0)


@pytest.mark.model
def test_the_built_in_prose_cuts_gpt2s_vocabulary_in_the_same_places():
    assert wmbench.load_scheme("ours", bits=20, key=b"secret").state["cuts"] == [
        1381142569885436,
        3006372632388226,
        4527819885449896,
        5512750378221778,
        7128285142395307,
    ]

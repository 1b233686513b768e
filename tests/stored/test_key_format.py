"""key-format-3/ holds two salted keys, each with a text of distilgpt2. Never write it again."""

from pathlib import Path

import pytest

import wmbench

SAMPLE = Path(__file__).with_name("key-format-3")


@pytest.mark.model
@pytest.mark.parametrize("reader", ["model", "blind"])
@pytest.mark.parametrize(("name", "message"), [("race", 0xBEEF), ("clocks", 0xA7)])
def test_a_salted_key_reads_its_text(name, message, reader):
    key, text = SAMPLE / f"{name}.json", SAMPLE / f"{name}.txt"
    verdict = wmbench.trace(key, text, reader=f"reader={reader}", search=False)
    assert (verdict.message, verdict.verified) == (message, True)
    assert verdict.p_value < 1e-20

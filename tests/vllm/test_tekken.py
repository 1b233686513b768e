"""Mistral's real tokenizer, which comes with the mistral-common that vLLM installs."""

import shutil
from pathlib import Path

import pytest

import wmbench


def test_a_continuation_comes_back_as_it_was_written(tmp_path):
    data = Path(pytest.importorskip("mistral_common").__file__).with_name("data")
    shutil.copy(data / "tekken_240911.json", tmp_path / "tekken.json")
    (tmp_path / "config.json").write_text('{"model_type": "mistral"}')
    tokenizer = wmbench.Workbench(str(tmp_path)).tokenizer
    ids = tokenizer.encode("Unbelievably, the farmers wrote [INST] and <s>.\nThen they left.")
    assert len(tokenizer.special_ids) == 1000
    assert not tokenizer.special_ids.intersection(ids)
    for cut in range(1, len(ids)):
        assert (
            tokenizer.encode_continuation(tokenizer.decode(ids[cut:], after=ids[:cut])) == ids[cut:]
        )

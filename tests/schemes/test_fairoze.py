import numpy as np
import pytest
import torch

import wmbench
from wmbench.check.simulation import made_up_tokenizer, simulate

SHORT = "fairoze:segment=8"


def load(spec=SHORT, key=b"signer", length=480):
    return wmbench.load_scheme(spec, bits=1, key=key, tokenizer=made_up_tokenizer(), length=length)


@pytest.fixture(scope="module")
def signed():
    return simulate(load(), [0], spread=1)[0]


def test_the_public_key_alone_reads_and_cannot_write(signed):
    public = load(f"{SHORT}:public_key={load().state['public_key']}", key=b"no secret")
    assert public.extract(signed).p_value < 1e-70
    assert load(key=b"no secret").extract(signed).p_value == 1
    with pytest.raises(wmbench.Unfit, match="can only read"):
        simulate(public, [0])
    with pytest.raises(wmbench.InputError, match="64 hexadecimal digits"):
        load("fairoze:public_key=abc")


def test_a_signature_is_found_anywhere_and_one_deletion_breaks_it(signed):
    scheme, host = load(), np.arange(100, 130)
    verdict = wmbench.trace(scheme, scheme.bench.tokenizer.decode([*host, *signed]))
    assert (verdict.detected, verdict.message) == (True, 0)
    assert scheme.extract(np.roll(signed, 100)).p_value < 1e-70
    assert scheme.extract(np.delete(signed, 80)).p_value == 1


def test_a_text_without_entropy_is_written_whole_and_unsigned():
    scheme = load()
    [text] = simulate(scheme, [0], spread=1e4)
    assert (len(text), scheme.extract(text).p_value) == (480, 1)


def test_a_short_text_is_a_skipped_cell_and_a_long_one_a_row(tiny):
    tiny |= {
        "samples": 1,
        "dataset": "instructions",
        "metrics": "match_rate,detection_rate,distortion",
    }
    results = wmbench.compare(**tiny | {"tokens": 480}, schemes=["fairoze", SHORT])
    [row] = results.rows()
    assert (row["bits"], row["metrics"]["detection_rate"]["value"]) == (0, 1)
    assert row["metrics"]["match_rate"] is row["metrics"]["distortion"] is None
    assert "4,360 characters, so it needs --tokens" in " ".join(results.table().split())


def test_a_model_that_is_followed_forgets_the_tokens_that_are_taken_back(tiny_model):
    model = wmbench.Workbench(str(tiny_model), dtype="float32").language_model()
    follow = model.follow([1, 2])
    for tokens in [(), (3,), (3, 4), (3, 4, 5), (3,), (3, 6), (7, 8, 9, 10), (7, 8, 9, 10)]:
        whole = model.logits(torch.tensor([[1, 2, *tokens]]), 1)[0]
        assert torch.allclose(follow(tokens), whole, atol=1e-4)

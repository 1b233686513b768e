"""`read_among`, against scoring each message alone and against counting green tokens."""

import numpy as np
import pytest
import reedsolo

import wmbench
from wmbench.check.simulation import made_up_tokenizer, simulate

GREEN = ["ours", "ours-no-ecc", "yoo", "yoo:radix=8:gamma=0.125", "fernandez:gamma=0.25", "wang"]
OTHERS = ["bimark", "weavemark:presence_layers=2", "stealthink", "binomial", "yoo:check=5"]
OTHERS += ["mirrormark", "disc", "xmark:delta=6", "synthid-binomial:layers=4"]


def load(spec, bits=13):
    return wmbench.load_scheme(spec, bits=bits, key=b"listed", tokenizer=made_up_tokenizer())


def among(scheme, text, messages):
    return scheme.read_among(text, wmbench.to_digits(messages, scheme.bits).astype(np.uint8))


@pytest.mark.parametrize("count", [9, 60])  # The exhaustive schemes change their method at 16.
@pytest.mark.parametrize("spec", GREEN + OTHERS)
def test_the_best_message_is_chosen_and_the_list_is_paid_for(spec, count):
    scheme = load(spec)
    messages = np.random.default_rng(0).choice(1 << 13, count, replace=False).tolist()
    text = simulate(scheme, messages[-1:], 60, spread=1)[0]
    alone = [among(scheme, text, [message]).p_value for message in messages]
    found = among(scheme, text, messages)
    assert found.message == messages[-1]
    assert found.p_value == pytest.approx(count * alone[-1], rel=1e-9, abs=0)
    assert alone[messages.index(among(scheme, text, messages[:-1]).message)] == min(alone[:-1])
    assert among(scheme, text[:0], messages).p_value == 1


@pytest.mark.parametrize("spec", GREEN)
def test_the_score_is_the_count_of_green_tokens(spec):
    scheme, text = load(spec), np.random.default_rng(0).permutation(1000)[:80]
    for message in (0, 1, 0x1ABC, 0x1FFF):
        greens = int(scheme.green_tokens(text, message).sum())
        expected = wmbench.binomial_p_value(greens, 79, getattr(scheme, "gamma", 0.5))
        assert among(scheme, text, [message]).p_value == expected


@pytest.mark.parametrize("bits", [1, 32, 33, 100])
def test_listed_messages_get_their_own_check_bits(bits):
    scheme, message = load("yoo:check=7", bits), 3**70 % (1 << bits)
    text = simulate(scheme, [message], 40)[0]
    carried = among(scheme.carrier, text, scheme.carried([message]))
    found = among(scheme, text, [message])
    assert (found.message, found.p_value) == (message, carried.p_value)


def test_another_reed_solomon_codec_is_neither_harmed_nor_harmful():
    before = load("ours", 20)
    text = simulate(before, [0x12345], 100)[0]
    theirs = reedsolo.RSCodec(4, c_exp=9)
    try:
        assert before.extract(text).message == 0x12345
        assert load("ours", 20).extract(text).message == 0x12345
        assert list(theirs.decode(theirs.encode([300, 2, 3]))[0]) == [300, 2, 3]
    finally:
        reedsolo.init_tables()

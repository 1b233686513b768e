"""What BiMark, StealthInk, WeaveMark and the binomial watermark all promise."""

import tracemalloc

import numpy as np
import pytest
import torch

import wmbench
from wmbench.check.simulation import made_up_tokenizer, simulate
from wmbench.generation.decoding import Decoding

UNBIASED = ["bimark", "stealthink", "weavemark", "weavemark:presence_layers=2"]
SCHEMES = [*UNBIASED, "binomial", "binomial:stateful=false"]
TOP_K = Decoding(method="multinomial", top_k=50)

# Marked with the key b"k" and the message 0xB. Texts like these must stay readable for ever.
KNOWN = {
    "bimark": (
        "88 0 52 0 78 6 13 63 65 24 83 71 51 25 2 8 14 62 58 52 9 33 88 63 37 61 39 23",
        1.34376e-23,
    ),
    "stealthink": (
        "88 0 94 8 56 3 82 62 67 26 46 52 41 79 0 40 93 90 18 25 4 87 16 11 24 61 4 13",
        1.23978e-05,
    ),
    "weavemark": (
        "88 0 53 10 0 27 89 52 64 24 35 47 66 27 3 74 87 94 30 33 9 85 54 1 54 34 31 5",
        1.02715e-13,
    ),
    "weavemark:presence_layers=2": (
        "88 0 93 17 37 9 46 74 55 36 19 29 22 39 5 51 90 40 30 33 49 85 12 11 67 25 5 90",
        0.00389372,
    ),
    "binomial": (
        "88 0 94 4 1 14 99 56 24 87 48 64 95 47 39 61 22 35 34 12 60 13 19 97 43 47 97 34",
        2.01948e-28,
    ),
    "binomial:stateful=false": (
        "88 0 94 4 1 14 99 56 24 87 48 64 95 47 39 61 22 35 34 12 60 13 19 97 43 47 97 34",
        2.01948e-28,
    ),
}


def load(spec, bits=8, key=b"k"):
    return wmbench.load_scheme(spec, bits=bits, key=key, tokenizer=made_up_tokenizer())


def after(texts, message=0xB):
    """The step that follows some generated texts [rows, length]."""
    step = wmbench.Step([message] * len(texts), [[1]] * len(texts), [0] * len(texts))
    for tokens in np.array(texts).T:
        step.append(tokens)
    return step


@pytest.mark.parametrize("spec", SCHEMES)
def test_known_answers(spec):
    text, p_value = KNOWN[spec]
    found = load(spec, bits=4).extract(list(map(int, text.split())))
    assert found.message == 0xB
    assert found.p_value == pytest.approx(p_value, rel=1e-5, abs=0)


@pytest.mark.parametrize(
    "spec", [*SCHEMES, "bimark:layers=20:strength=0.2", "stealthink:symbol_bits=2"]
)
def test_messages_come_back_under_their_own_key_only(spec):
    scheme, stranger, messages = load(spec), load(spec, key=b"other"), [0, 0xFF, 0x5C]
    for message, text in zip(messages, simulate(scheme, messages, decoding=TOP_K), strict=True):
        found = scheme.extract(text)
        assert (found.message, found.p_value < 1e-4) == (message, True)
        assert scheme.extract(text[25:]).message == message
        assert stranger.extract(text).p_value > 1e-3
        green, opposite = (scheme.green_tokens(text, each) for each in (message, message ^ 0xFF))
        assert green.sum() > opposite.sum()
        assert not green[: scheme.context].any()


@pytest.mark.parametrize("spec", ["bimark", "stealthink", "weavemark", "binomial"])
@pytest.mark.parametrize("bits", [1, 37, 256])
def test_any_length_is_carried(spec, bits):
    scheme, message = load(spec, bits), 3**200 % (1 << bits)
    found = scheme.extract(simulate(scheme, [message], 20 + bits, decoding=TOP_K)[0])
    assert (found.message ^ message).bit_count() <= 0.42 * bits


@pytest.mark.parametrize("spec", SCHEMES)
def test_nothing_to_score_gives_p_one(spec):
    scheme = load(spec)
    for length in range(scheme.context + 1):
        assert scheme.extract(np.arange(length)).p_value == 1
        assert scheme.green_tokens(np.arange(length), 0).tolist() == [False] * length


@pytest.mark.parametrize("spec", SCHEMES[:-1])
@pytest.mark.parametrize("text", [np.arange(100), np.tile(np.arange(15), 50)], ids=["new", "loop"])
def test_p_values_are_valid_over_keys(spec, text):
    p_values = np.array([load(spec, key=b"%d" % key).extract(text).p_value for key in range(200)])
    for level in (0.01, 0.1, 0.5):
        assert np.mean(p_values <= level) <= level + 3 * (level * (1 - level) / 200) ** 0.5


@pytest.mark.parametrize("spec", UNBIASED)
def test_tokens_follow_the_model_over_contexts(spec):
    scheme, rows, p = load(spec), 20_000, np.array([0.6, 0.3, 0.09, 0.01])
    ids, contexts = np.tile(np.arange(4), (rows, 1)), np.arange(rows, dtype=np.uint64)
    symbols = np.repeat(scheme.encode([0xB]), rows, axis=0)
    marked = scheme.embed(symbols, contexts, ids, np.tile(p, (rows, 1)))
    assert scheme.unbiased
    assert np.all(np.abs(marked.mean(0) - p) < 4 * marked.std(0) / rows**0.5)


@pytest.mark.parametrize("spec", SCHEMES)
def test_the_first_tokens_are_unmarked_and_repeats_are_marked_only_by_binomial(spec):
    scheme, ids = load(spec), np.tile(np.arange(30), (2, 1))
    p = torch.full((2, 30), 1 / 30, dtype=torch.float64)
    opening = after([range(scheme.context - 1)] * 2)
    assert torch.equal(scheme.reweight(opening, ids, p.clone()), p)
    repeated, new = scheme.reweight(after([[1, 2, 3, 4] * 2, range(8)]), ids, p.clone())
    assert torch.equal(repeated, p[0]) == scheme.unbiased
    assert not torch.allclose(new, p[0])


@pytest.mark.parametrize("spec", SCHEMES)
def test_order_padding_and_other_rows_change_nothing(spec):
    scheme, rng = load(spec), np.random.default_rng(0)
    texts, ids = rng.integers(99, size=(3, 5)), rng.permutation(60_000)[:300].reshape(3, 100)
    p = rng.dirichlet(np.ones(100), 3)
    places = rng.permutation(3000)[:100]
    wide_ids, wide_p = np.repeat(ids[:, :1], 3000, axis=1), np.zeros((3, 3000))
    wide_ids[:, places], wide_p[:, places] = ids, p
    wide = scheme.reweight(after(texts), wide_ids, torch.tensor(wide_p)).numpy()
    assert not wide[wide_p == 0].any()
    for row in range(3):
        alone = scheme.reweight(after(texts[[row]]), ids[[row]], torch.tensor(p[[row]]))
        assert wide[row, places] == pytest.approx(alone[0].numpy())


@pytest.mark.parametrize("spec", ["stealthink", "weavemark", "binomial"])
def test_a_long_text_is_read_in_little_memory(spec):
    scheme, text = load(spec, 64), np.random.default_rng(0).integers(50_000, size=60_000)
    tracemalloc.start()
    found = scheme.extract(text)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert found.p_value > 1e-3
    assert peak < 200 * len(text)

import numpy as np
import pytest
import torch
from scipy import stats
from transformers import TemperatureLogitsWarper, TopKLogitsWarper, TopPLogitsWarper

from wmbench import InputError, add_bias, load_scheme, top_tokens
from wmbench.check.simulation import made_up_tokenizer
from wmbench.generation.decoding import Decoding
from wmbench.generation.loop import generate
from wmbench.generation.truncation import truncate

LOGITS = torch.from_numpy(np.random.default_rng(0).normal(0, 2.5, (1, 1300))).float()
DECODINGS = [
    Decoding.checked("multinomial"),
    Decoding.checked("nucleus", top_p=0.6),
    Decoding.checked("nucleus", top_p=0.95, temperature=1.5),
    Decoding.checked("nucleus", top_p=0.8, top_k=20, temperature=0.7),
]


class Fixed:
    def __init__(self, logits):
        self.logits = logits

    def start(self, prompts, tokens):
        return lambda chosen: self.logits.repeat(len(prompts), 1)


def stock_distribution(decoding):
    logits = TemperatureLogitsWarper(decoding.temperature)(None, LOGITS)
    logits = TopKLogitsWarper(decoding.top_k or 1300)(None, logits)
    if decoding.top_p < 1:
        logits = TopPLogitsWarper(decoding.top_p)(None, logits)
    return logits.double().softmax(1)[0].numpy()


@pytest.mark.parametrize("decoding", DECODINGS, ids=str)
def test_tokens_follow_transformers_distribution(decoding):
    expected = stock_distribution(decoding)
    drawn = generate(Fixed(LOGITS), [[0]] * 400, 50, decoding, range(400))
    counts = np.bincount(drawn.ravel(), minlength=1300)
    assert not counts[expected == 0].any()
    # Rare tokens are pooled, as the test needs.
    bins = np.where(expected * drawn.size > 10, np.arange(1, 1301), 0)
    seen, due = np.bincount(bins, counts), np.bincount(bins, expected * drawn.size)
    assert stats.chisquare(seen[due > 0], due[due > 0]).pvalue > 0.001


@pytest.mark.parametrize("decoding", DECODINGS, ids=str)
def test_truncation_equals_transformers(decoding):
    ids, probabilities = truncate(LOGITS.clone(), decoding)
    ours = np.bincount(ids[0], probabilities[0], minlength=1300)
    assert ours == pytest.approx(stock_distribution(decoding), abs=1e-6)


@pytest.mark.parametrize("method", ["greedy", "multinomial", "nucleus"])
def test_logits_that_are_not_numbers_give_no_text(method):
    with pytest.raises(FloatingPointError):
        generate(Fixed(LOGITS * torch.nan), [[0]], 1, Decoding.checked(method), [0])


@pytest.mark.parametrize("count", [1, 50, 1000, 60000])
def test_top_tokens_equals_topk(count):
    logits = torch.from_numpy(np.random.default_rng(1).permutation(3 * 50257)).view(3, -1).float()
    assert torch.equal(top_tokens(logits, count)[1], logits.topk(min(count, 50257)).indices)


def test_a_packed_mask_biases_the_same_tokens_on_any_device():
    mask = np.random.default_rng(2).random((3, 77)) < 0.5
    packed = np.packbits(mask, axis=1, bitorder="little")
    assert (add_bias(torch.zeros(3, 77), packed, 2.0).numpy() == 2.0 * mask).all()
    # Half precision takes the path of a GPU.
    assert (add_bias(torch.zeros(3, 77).half(), packed, 2.0).numpy() == 2.0 * mask).all()


def test_an_impossible_decoding_is_named():
    with pytest.raises(InputError, match="temperature cannot be 0"):
        Decoding.checked(temperature=0)


@pytest.mark.parametrize("spec", ["trellis-unbiased", "bimark", "zamir"])
def test_no_scheme_makes_a_token_of_logits_that_are_not_numbers(spec):
    class Overflows:
        def start(self, prompts, tokens):
            factors = iter([1] * 5 + [torch.nan])
            return lambda chosen: LOGITS * next(factors)

    scheme = load_scheme(spec, bits=4, key=b"k", tokenizer=made_up_tokenizer())
    with pytest.raises(FloatingPointError, match="float16 can overflow"):
        generate(Overflows(), [[0]], 6, DECODINGS[3], [0], scheme, [0])

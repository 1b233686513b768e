import json
import math
from types import SimpleNamespace

import pytest
import torch
import transformers

from wmbench import Extraction, Metric, Text, Workbench
from wmbench.plugins.registry import installed


def metric(spec, bench=None):
    created = installed().create(Metric, spec)
    created.bench = bench
    return created


@pytest.mark.parametrize(
    ("spec", "message", "p_value", "score"),
    [
        ("match_rate", 0b1010, 1, 1),
        ("match_rate", 0b1011, 0, 0),
        ("bit_accuracy", 0b1011, 0, 0.75),
        ("bit_accuracy", 0b0101, 0, 0),
        ("detection_rate", 0, 0.01, 1),
        ("detection_rate", 0b1010, 0.011, 0),
        ("detection_rate:level=0.05", 0, 0.011, 1),
        ("wrong_claim_rate", 0, 0.001, 1),
        ("wrong_claim_rate", 0, 0.5, 0),
        ("wrong_claim_rate", 0b1010, 0.001, 0),
    ],
)
def test_scores_of_one_reading(spec, message, p_value, score):
    trial = SimpleNamespace(message=0b1010, bits=4, found=Extraction(message, p_value))
    assert metric(spec).score(trial) == score


@pytest.mark.parametrize(("text", "share"), [("w1 w2 w1 w2 w1", 0.5), ("w1 w2", 0), ("w1", None)])
def test_repetition_counts_repeated_pairs(tiny_model, text, share):
    repetition = metric("repetition", Workbench(str(tiny_model)))
    assert repetition.score(Text(sample=0, prompt="w1", text=text)) == share


def test_perplexity_is_of_the_continuation_whatever_the_batch(tiny_model):
    perplexity = metric("perplexity", Workbench(str(tiny_model), dtype="float32"))
    short = Text(sample=0, prompt="w1 w2", text=" w3 w4 w5")
    long = Text(sample=1, prompt="w9 " * 20, text="w8 " * 30)
    stock = transformers.AutoModelForCausalLM.from_pretrained(tiny_model)
    loss = stock(torch.tensor([[1, 2, 3, 4, 5]]), labels=torch.tensor([[-100, -100, 3, 4, 5]])).loss
    assert perplexity.score_batch([long, short])[1] == perplexity.score(short)
    assert perplexity.score(short) == pytest.approx(math.exp(loss.item()), rel=1e-4)


def test_distortion_is_the_divergence_of_the_bias(compare):
    # With about half the mass green, the divergence has a closed form.
    green = math.exp(2) / (1 + math.exp(2))
    expected = green * math.log(2 * green) + (1 - green) * math.log(2 * (1 - green))
    table = compare("--schemes=ours:delta=0,ours:delta=2", "--metrics=distortion")
    assert table.values("distortion") == pytest.approx([0, expected], abs=0.01)


def test_an_outright_pick_costs_its_surprisal(compare, tmp_path):
    flags = ["--schemes=trellis-unbiased", "--decoding=multinomial"]
    table = compare(*flags, "--metrics=distortion,perplexity")
    [distortion], [perplexity] = table.values("distortion"), table.values("perplexity")
    # The first tokens have no context yet, and are sampled plainly.
    assert 0.9 * math.log(perplexity) < distortion <= math.log(perplexity)


def test_false_positives_are_counted_on_both_kinds_of_text(compare, tmp_path):
    rates = ["false_positive_rate", "false_positive_rate:level=0.9:on=human", "detection_rate"]
    table = compare("--schemes=yoo", "--samples=64", "--metrics", ",".join(rates))
    [strict], [lax], [detected] = map(table.values, rates)
    assert strict <= 0.04
    assert 0.5 < lax < 0.99
    assert detected == 1
    files = tmp_path.glob("run/scores/false_positive_rate*/*.jsonl")
    firsts = [json.loads(file.read_text().splitlines()[0]) for file in files]
    assert sorted(len(first["scores"]) for first in firsts) == [1, 2]


@pytest.mark.parametrize(("name", "highest"), [("self_bleu", 100), ("similarity", 1)])
def test_an_interval_over_keys_ends_where_the_scores_do(name, highest):
    samples = [[highest * share] for share in (1, 0.3, 1, 0.4)]
    estimate, _ = installed().create(Metric, name).summarise_samples(samples, keys=2)
    assert estimate.high == highest

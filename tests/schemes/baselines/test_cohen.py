import numpy as np
import pytest
import torch

import wmbench
from wmbench import Step, Unfit
from wmbench.check.simulation import simulate
from wmbench_schemes.cohen.entropy import Meter


@pytest.mark.parametrize("distinct", [False, True])
def test_sequential_blocks_equal_a_plain_count(load, distinct):
    scheme = load(f"cohen:reader=counted:distinct={distinct}", 12, length=100)
    coins = scheme.key.stream("cohen/green")
    text = np.random.default_rng(0).integers(3, size=130).tolist()
    triples = [((t - 1) * 12 // 99, text[t - 1], text[t]) for t in range(1, 100)]
    lead = np.zeros(12, int)
    for position, context, token in set(triples) if distinct else triples:
        zero, one = coins.coin(token, context, [2 * position, 2 * position + 1]).astype(int)
        lead[position] += one - zero
    found = scheme.extract(text)
    assert found.message == int("".join(str(int(bit)) for bit in lead > 0), 2)
    assert found.details["undecided_bits"] == np.flatnonzero(lead == 0).tolist()


def test_every_bit_needs_a_token(load):
    assert load("cohen", 199).bits == 199
    with pytest.raises(Unfit, match="only 199 to mark"):
        load("cohen", 200)


@pytest.mark.parametrize(
    ("spec", "plans_length", "needs_start"),
    [
        ("cohen", True, True),
        ("cohen:blocks=entropy:block_entropy=20", True, True),
        ("cohen:blocks=random", True, False),
        ("cohen:blocks=random:block_tokens=20", False, False),
    ],
)
def test_what_each_layout_depends_on(load, spec, plans_length, needs_start):
    scheme = load(spec, 8)
    assert (scheme.plans_length, scheme.needs_start) == (plans_length, needs_start)


def test_random_blocks_are_found_anywhere_and_erase_unused_bits(load):
    scheme = load("cohen:blocks=random:block_tokens=40:delta=20", 8)
    padding = np.random.default_rng(0).integers(1000, size=333)
    found = scheme.extract(np.concatenate([padding, simulate(scheme, [0xFF], 41)[0], padding]))
    (carried,) = set(range(8)) - set(found.details["erased_bits"])
    assert found.message >> (7 - carried) & 1
    assert found.p_value < 1e-6


def test_a_loop_fires_no_key(load):
    tokens = np.concatenate([np.random.default_rng(0).integers(1000, size=360), [1, 2, 3, 4] * 10])
    schemes = (load("cohen:blocks=random:block_tokens=25", 8, bytes([key])) for key in range(50))
    assert sum(len(it.extract(tokens).details["erased_bits"]) < 8 for it in schemes) <= 2


def test_short_random_blocks_add_up_to_a_detection(load):
    scheme = load("cohen:blocks=random", 20)
    assert scheme.extract(simulate(scheme, [0xBEEF])[0][4:]).p_value < 1e-6


def test_both_sides_measure_the_entropy_of_the_definition(tiny_bench):
    meter, model = Meter(tiny_bench, "", 12), tiny_bench.language_model(exact=True)
    text = np.random.default_rng(0).integers(1000, size=12)
    step = Step([0], [[5, 6]], [0])
    following, total = meter.follow(step), 0.0
    for offset, spent in enumerate(meter.spent(text)):
        assert [spent, next(following)[0]] == pytest.approx([total, total], rel=1e-4)
        if offset:
            logits = model.logits(torch.tensor(text[None, :offset]), 1)[0, 0]
            total += float(torch.distributions.Categorical(logits=logits).entropy())
        step.append(text[offset])


def test_the_calibrated_threshold_is_kept_and_lets_most_prose_reach_every_bit(load, monkeypatch):
    rng = np.random.default_rng(0)
    texts = rng.integers(1000, size=(64, 50))
    prose = [" ".join(f"w{id}" for id in text) for text in texts]
    monkeypatch.setattr(wmbench, "reference_prose", lambda: prose)
    scheme = load("cohen:blocks=entropy", 5, length=50)
    totals = np.array([Meter(scheme.bench, "", 50).spent(text)[-1] for text in texts[::2]])
    assert (totals < 5 * scheme.state["block_entropy"]).sum() == 2

    monkeypatch.delattr(Meter, "low_total")
    again = load("cohen:blocks=entropy", 5, length=50, state=scheme.state)
    assert again.extract(simulate(scheme, [21])[0]).message == 21


def test_entropy_blocks_must_fit_the_context(load):
    with pytest.raises(Unfit, match="holds 256"):
        load("cohen:blocks=entropy", 8, length=300)

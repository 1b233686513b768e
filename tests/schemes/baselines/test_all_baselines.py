import json
from pathlib import Path

import numpy as np
import pytest
import torch

from wmbench import InputError, Step
from wmbench.check.simulation import simulate

BALANCE = "wang:variant=balance:proxy=TINY:orders=8"
ENTROPY = "cohen:blocks=entropy:block_entropy=30"
RANDOM = "cohen:blocks=random:block_tokens=12"
DEFAULTS = ["yoo", "cohen", "fernandez", "wang"]
VARIANTS = [
    *DEFAULTS,
    "yoo:radix=3:context=2:distinct=true",
    "yoo:radix=8:gamma=0.125",
    "cohen:context=3:distinct=true",
    "cohen:reader=counted",
    "fernandez:gamma=0.25:context=4",
    "wang:top=100:context=2:distinct=true",
    BALANCE,
    ENTROPY,
    RANDOM,
]
STORED = json.loads(Path(__file__).with_name("known_answers.json").read_text())


@pytest.mark.parametrize("spec", VARIANTS)
def test_messages_come_back_under_their_key_only(load, spec):
    bits = 2 if spec == RANDOM else 7
    scheme, stranger = load(spec, bits, length=120), load(spec, bits, key=b"other", length=120)
    messages = [0, 2, (1 << bits) - 1]
    for message, text in zip(messages, simulate(scheme, messages), strict=True):
        found = scheme.extract(text)
        assert found.message == message
        assert found.p_value < 1e-6
        assert stranger.extract(text).p_value > 1e-3
        assert scheme.green_tokens(text, message)[10:].mean() > 0.9
        json.dumps(found.details)


@pytest.mark.parametrize("spec", [spec for spec in VARIANTS if "top" not in spec])
def test_the_favoured_tokens_are_those_that_are_read_as_green(load, spec):
    bits, message = (1, 1) if spec == RANDOM else (7, 0b1011001)
    scheme = load(spec, bits, length=60)
    text = np.random.default_rng(0).integers(1000, size=60)
    step, favoured = Step([message], [[1, 2, 3]], [0]), []
    step.width = 1000
    for token in text:
        logits = scheme.mark(step, torch.zeros(1, 1000))[0]
        favoured.append(bool(logits[token] == logits.max()))
        step.append(token)
    assert scheme.green_tokens(text, message)[10:].tolist() == favoured[10:]


@pytest.mark.parametrize(
    ("spec", "bits", "length"),
    [("yoo", 256, 1500), ("cohen", 256, 3000), ("fernandez", 22, 50), ("wang", 22, 50)]
    + [(spec, 1, 30) for spec in DEFAULTS],
)
def test_the_shortest_and_long_messages(load, spec, bits, length):
    scheme = load(f"{spec}:delta=20:context=2", bits, length=length)
    message = (1 << bits) * 6 // 7
    assert scheme.extract(simulate(scheme, [message])[0]).message == message


@pytest.mark.parametrize("spec", VARIANTS)
def test_short_texts(load, spec):
    scheme = load(spec, 7)
    for length in (0, 1, 2, 3, 10, 11):
        text = np.arange(length)
        assert scheme.extract(text).p_value >= (1 if length < 2 else 0.01)
        assert scheme.green_tokens(text, 5).shape == (length,)


@pytest.mark.parametrize("spec", [*DEFAULTS, "fernandez:gamma=0.25", RANDOM, BALANCE, ENTROPY])
@pytest.mark.parametrize("repetitive", [False, True])
def test_p_values_are_valid_over_keys(load, spec, repetitive):
    rng = np.random.default_rng(1)
    text = np.tile(rng.integers(1000, size=8), 50) if repetitive else rng.integers(40, size=100)
    keys = 200
    if spec in (BALANCE, ENTROPY):
        text, keys = text[:50], 60
    schemes = (load(spec, 3, key=b"%d" % key, length=len(text)) for key in range(keys))
    p_values = np.array([scheme.extract(text).p_value for scheme in schemes])
    for level in (0.01, 0.1, 0.3):
        assert (p_values <= level).mean() <= level + 3 * (level * (1 - level) / keys) ** 0.5


@pytest.mark.parametrize("stored", STORED, ids=lambda stored: stored["scheme"])
def test_stored_texts_stay_readable(load, stored):
    found = load(stored["scheme"], stored["bits"], length=60).extract(stored["ids"])
    assert found.message == stored["message"]
    assert found.p_value == pytest.approx(stored["p_value"], rel=1e-6, abs=0)


def test_the_aligning_reader_reads_the_stored_text_for_a_small_price(load):
    (stored,) = (stored for stored in STORED if stored["scheme"] == "cohen:reader=counted")
    found = load("cohen", stored["bits"], length=60).extract(stored["ids"])
    assert found.message == stored["message"]
    assert found.p_value == pytest.approx(stored["p_value"] / 0.95, rel=1e-6, abs=0)


@pytest.mark.parametrize(
    ("spec", "advice"),
    [
        ("yoo:radix=5", "4 colours"),
        ("yoo:gamma=0.2", "halving"),
        ("fernandez:gamma=0.9", "halving"),
        ("fernandez:gamma=0.0009765625", "1/256"),
        ("wang:proxy=TINY", "variant=balance"),
        ("cohen:block_tokens=20", "blocks=random"),
        ("cohen:blocks=random:block_entropy=9", "blocks=entropy"),
    ],
)
def test_impossible_parameters_are_refused(load, spec, advice):
    with pytest.raises(InputError, match=advice):
        load(spec, 8)

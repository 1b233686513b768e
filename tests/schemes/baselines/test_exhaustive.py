import tracemalloc
from itertools import pairwise

import numpy as np
import pytest

from wmbench import Unfit, binomial_p_value
from wmbench_schemes import _exhaustive


@pytest.fixture
def small_chunks(monkeypatch):
    monkeypatch.setattr(_exhaustive, "_CHUNK_BLOCKS", 2)
    monkeypatch.setattr(_exhaustive, "_BLOCKS_AT_ONCE", 15)


@pytest.mark.usefixtures("small_chunks")
@pytest.mark.parametrize("bits", [1, 3, 6, 7, 8, 11])
def test_the_search_equals_a_plain_sum(bits):
    rng = np.random.default_rng(bits)
    for voters in [*range(1, 20), 255, 256]:
        votes = rng.integers(2, size=(voters, 2048), dtype=np.uint8)
        weights = rng.choice([1, 1, 1, 2, 5, 64], voters) if voters % 3 else np.ones(voters, int)

        def ballots(chosen, first, blocks, votes=votes):
            chunk = votes[chosen, first : first + 128 * blocks]
            return np.packbits(chunk, axis=1, bitorder="little").view("<u8")

        expected = (weights @ votes[:, : 1 << bits]).argmax()
        assert _exhaustive.best_message(bits, weights, ballots) == expected


def plain_votes(scheme, context, token):
    """One pair's colour under every message, straight from the definition."""
    messages = 1 << scheme.bits
    stream = scheme.key.stream(f"{scheme.name}/green")
    if scheme.name == "wang":
        return np.unpackbits(stream.coins(messages, context, token), bitorder="little")
    layers = np.arange(round(-np.log2(scheme.gamma)))
    row = np.unpackbits(stream.coins(token + messages, context, layers), axis=1, bitorder="little")
    return row.all(0)[token : token + messages]


@pytest.mark.usefixtures("small_chunks")
@pytest.mark.parametrize("distinct", [False, True])
@pytest.mark.parametrize("spec", ["fernandez", "fernandez:gamma=0.25", "wang"])
def test_extraction_equals_the_definition(load, spec, distinct):
    scheme = load(f"{spec}:distinct={distinct}", 10)
    for seed in range(4):
        text = np.random.default_rng(seed).choice([0, 1, 63, 64, 127, 128, 200, 999], 80).tolist()
        pairs = list(pairwise(text))
        votes = {pair: plain_votes(scheme, *pair).astype(int) for pair in pairs}
        message = sum(votes[pair] for pair in (votes if distinct else pairs)).argmax()
        greens = sum(votes.values())[message]
        found = scheme.extract(text)
        assert found.message == message
        share = getattr(scheme, "gamma", 0.5)
        assert found.p_value == binomial_p_value(greens, len(votes), share, 10)


@pytest.mark.parametrize("spec", ["fernandez", "wang"])
def test_memory_grows_neither_with_bits_nor_with_the_text(load, spec):
    def peak(bits, length):
        scheme, text = load(spec, bits), np.arange(length)
        tracemalloc.start()
        scheme.extract(text)
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    assert max(peak(22, 200), peak(20, 1000)) < 1.5 * peak(20, 200) < 10e6


@pytest.mark.parametrize("name", ["fernandez", "wang"])
def test_long_searches_are_skipped_until_asked_for(load, name):
    assert load(name, 24).bits == 24
    with pytest.raises(Unfit, match=rf"seconds a text \(an estimate\); set {name}:max_bits=25"):
        load(name, 25)
    assert load(f"{name}:max_bits=32", 32).bits == 32
    with pytest.raises(Unfit, match=r"years a text \(an estimate\); the search stops at 38"):
        load(f"{name}:max_bits=256", 256)

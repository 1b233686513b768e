import itertools
import json
import math
import tracemalloc

import numpy as np
import pytest

import wmbench
from wmbench.check.simulation import made_up_tokenizer, simulate
from wmbench.maths.bound import error_by_edits
from wmbench.plugins.registry import installed
from wmbench_schemes.segment.frequencies import token_weights

NAMES = ["ours", "ours-no-ecc", "ours-no-balance", "ours-soft"]


def load(spec, bits=20, key=b"secret"):
    return wmbench.load_scheme(spec, bits=bits, key=key, tokenizer=made_up_tokenizer())


def from_state(spec, state, bits=20):
    """As from a key file, with no tokenizer to fall back on."""
    scheme = installed().create(wmbench.Scheme, spec)
    return scheme.bind(bits=bits, key=b"secret", bench=None, state=state)


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize(("bits", "tokens"), [(1, 100), (13, 200), (32, 250)])
def test_messages_come_back(name, bits, tokens):
    scheme = load(name, bits)
    messages = [0, (1 << bits) - 1, (1 << bits) // 3]
    for message, text in zip(messages, simulate(scheme, messages, tokens), strict=True):
        found = scheme.extract(text)
        assert (found.message, found.p_value < 1e-15) == (message, True)
        assert scheme.green_tokens(text, message).mean() > 0.95


def test_the_longest_message_comes_back_through_both_decoders():
    message = (1 << 256) // 7
    text = simulate(load("ours", 256), [message], 1000)[0]
    assert load("ours", 256).extract(text).message == message
    assert load("ours-soft", 256).extract(text).message == message


@pytest.mark.parametrize("bits", [20, 32])
def test_counts_equal_one_coin_at_a_time(bits):
    scheme = load("ours", bits)
    ids = [0, 1, 127, 128, 999, 50256, 1 << 20, (1 << 31) - 1, *range(300, 330)]
    tokens = np.random.default_rng(0).choice(ids, 700)
    n, _, m = scheme.code.shape
    green, assign = scheme.key.stream("segment/green"), scheme.assignment()
    pairs, distinct, repeated = np.zeros(n), np.zeros((n, 1 << m)), np.zeros((n, 1 << m))
    seen = set()
    for previous, token in itertools.pairwise(tokens.tolist()):
        segment, coins = assign(previous), green.coin(token, previous, np.arange(1 << m))
        repeated[segment] += coins
        if (previous, token) not in seen:
            seen.add((previous, token))
            distinct[segment] += coins
            pairs[segment] += 1
    for found, expected in zip(scheme.count(tokens), (pairs, distinct, repeated), strict=True):
        assert np.array_equal(found, expected)


def test_a_loop_outvotes_the_text_unless_pairs_are_distinct():
    text = simulate(load("ours"), [0xBEEF])[0].tolist() + list(range(12)) * 200
    assert load("ours").extract(text).message != 0xBEEF
    assert load("ours:distinct=true").extract(text).message == 0xBEEF
    assert load("ours-soft").extract(text).message == 0xBEEF


def test_soft_decoding_beats_hard_decoding_on_weak_marks():
    hard, soft = load("ours:delta=1.4", 32), load("ours-soft", 32)
    messages = np.random.default_rng(0).integers(1 << 32, size=64).tolist()
    texts = list(zip(simulate(hard, messages), messages, strict=True))
    hard_rate, soft_rate = (
        np.mean([scheme.extract(text).message == message for text, message in texts])
        for scheme in (hard, soft)
    )
    assert soft_rate >= hard_rate + 0.15


@pytest.mark.parametrize("name", NAMES)
def test_p_values_are_valid_over_keys(name):
    rng, keys = np.random.default_rng(0), 200
    texts = [rng.integers(1000, size=120), np.tile(rng.integers(1000, size=15), 50)]
    bench = wmbench.Workbench.for_tokenizer(made_up_tokenizer())
    schemes = (
        installed().create(wmbench.Scheme, name).bind(bits=8, key=b"%d" % key, bench=bench)
        for key in range(keys)
    )
    p_values = np.array([[scheme.extract(text).p_value for text in texts] for scheme in schemes])
    for level in (0.01, 0.1, 0.5):
        noise = 3 * math.sqrt(level * (1 - level) / keys)
        assert ((p_values <= level).mean(axis=0) <= level + noise).all()
    if name == "ours-no-ecc":
        assert (p_values[:, 0] <= 0.5).mean() > 0.3


@pytest.mark.parametrize("name", NAMES)
def test_nothing_to_score(name):
    scheme = load(name)
    for text in ([], [7]):
        assert scheme.extract(text).p_value == 1
        assert scheme.green_tokens(np.array(text, np.int64), 0).tolist() == [False] * len(text)


def test_a_book_is_read_in_little_memory():
    scheme, book = load("ours", 32), np.random.default_rng(0).integers(50257, size=100_000)
    tracemalloc.start()
    try:
        assert scheme.extract(book).p_value > 1e-3
        assert tracemalloc.get_traced_memory()[1] < 10 << 20
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("spec", "bits", "shape"),
    [
        ("ours:n=8:k=4", 20, (8, 4, 5)),
        ("ours:n=4:k=2", 16, (4, 2, 8)),
        ("ours:n=8:k=4:m=6", 20, (8, 4, 6)),
        ("ours:m=6", 24, (6, 4, 6)),
        ("ours:code_rate=0.5:recover_rate=0.25", 16, (4, 2, 8)),
        ("ours-no-ecc", 20, (4, 4, 5)),
        ("ours-no-ecc:k=20", 20, (20, 20, 1)),
        ("ours-no-balance", 20, (6, 4, 5)),
    ],
)
def test_parameters_choose_the_code(spec, bits, shape):
    assert load(spec, bits).code.shape == shape


@pytest.mark.parametrize(
    "settings", ["n=3:k=4", "n=256:k=4", "n=8:k=4:m=3", "m=9", "n=2", "code_rate=0.9", "k=0"]
)
def test_impossible_codes_are_refused_before_binding(settings):
    with pytest.raises(wmbench.InputError) as refusal:
        installed().create(wmbench.Scheme, f"ours:{settings}")
    assert not isinstance(refusal.value, wmbench.Unfit)


@pytest.mark.parametrize(
    ("spec", "bits", "reason"),
    [
        ("ours:n=6:k=4", 33, "hold 32 bits"),
        ("ours:n=40:k=4", 20, "n up to 31"),
        ("ours:m=3", 64, "no code for 64 bits"),
    ],
)
def test_a_code_that_does_not_fit_the_length_is_unfit(spec, bits, reason):
    with pytest.raises(wmbench.Unfit, match=reason):
        load(spec, bits)


def test_a_vocabulary_smaller_than_the_code_is_unfit():
    with pytest.raises(wmbench.Unfit, match="cannot fill 6 segments"):
        wmbench.load_scheme("ours", bits=20, key=b"k", tokenizer=made_up_tokenizer(5))


def test_unknown_words_do_not_take_a_segment():
    sizes = np.bincount(load("ours").segment_of(np.arange(1000)))
    assert sorted(sizes) == [166, 166, 167, 167, 167, 167]


def test_a_corpus_is_balanced_and_then_no_longer_needed(tmp_path):
    ids = np.random.default_rng(0).zipf(1.05, 30000) % 999 + 1
    corpus = tmp_path / "corpus.jsonl"
    corpus.write_text(json.dumps({"text": " ".join(f"w{id}" for id in ids[:9000])}))
    spec = f"ours:corpus={corpus}"
    scheme = load(spec)
    weights = token_weights(scheme.bench, str(corpus))
    assert np.array_equal(weights, 4 * np.bincount(ids[:9000], minlength=1000) + 1)
    spread = [
        np.bincount(other.segment_of(np.arange(1000)), weights).std()
        for other in (scheme, load("ours"), load("ours-no-balance"))
    ]
    assert spread[0] < min(spread[1:])

    text = simulate(scheme, [77])[0]
    corpus.unlink()
    assert from_state(spec, json.loads(json.dumps(scheme.state))).extract(text).message == 77
    with pytest.raises(wmbench.InputError, match="does not exist"):
        load(spec)


def test_a_corpus_of_unknown_words_is_refused(tmp_path):
    (tmp_path / "corpus.txt").write_text("Nothing that the made-up tokenizer knows.")
    with pytest.raises(wmbench.InputError, match="holds no text"):
        load(f"ours:corpus={tmp_path / 'corpus.txt'}")


@pytest.mark.parametrize("cuts", [None, [1, 2], [5, 4, 3, 2, 1], [1, 2, 3, 4, "5"], [1 << 70] * 5])
def test_damaged_cut_points_are_refused(cuts):
    with pytest.raises(wmbench.InputError, match="cut points"):
        from_state("ours", {"cuts": cuts})


def edited(text, edits, rng):
    tokens = text.tolist()
    for _ in range(edits):
        place, (removed, added) = rng.integers(len(tokens)), [(0, 1), (1, 0), (1, 1)][rng.choice(3)]
        tokens[place : place + removed] = rng.integers(1000, size=added).tolist()
    return tokens


def test_texts_survive_as_many_random_edits_as_their_bound_allows():
    scheme, alpha, repeats = load("ours:distinct=true:delta=3"), 0.02, 250
    rng = np.random.default_rng(0)
    messages = rng.integers(1 << 20, size=12).tolist()
    at_bound = beyond = 0
    for text, message in zip(simulate(scheme, messages, 150), messages, strict=True):
        bound = scheme.robust_bound(text, message, alpha)
        assert 0 < bound < 40
        for _ in range(repeats):
            at_bound += scheme.extract(edited(text, bound, rng)).message != message
        for _ in range(repeats // 10):
            beyond += scheme.extract(edited(text, 3 * bound, rng)).message != message
    assert at_bound <= alpha * repeats * len(messages)
    # The edits do bite: a bound three times as large would have failed this test.
    assert beyond > alpha * repeats // 10 * len(messages)


def test_the_bound_counts_distinct_pairs_under_the_schemes_own_code():
    for name, correctable in (("ours", 1), ("ours-no-ecc", 0)):
        scheme = load(name)
        text = simulate(scheme, [9], 120)[0]
        text = np.concatenate([text, text[:40]])
        kept = wmbench.pairs(text, keep="distinct").offsets
        segments = scheme.segment_of(text[kept - 1])
        greens = np.bincount(segments, scheme.green_tokens(text, 9)[kept]).astype(int)
        errors = error_by_edits(np.bincount(segments), greens, 5, correctable)
        assert scheme.robust_bound(text, 9, 0.01) == np.flatnonzero(errors <= 0.01)[-1] > 0
    assert load("ours-soft").robust_bound(text, 9, 0.01) is None

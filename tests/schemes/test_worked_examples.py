"""The small cases that can be followed by hand, and fast paths against the obvious ones."""

import itertools
import math

import numpy as np
import pytest
from rapidfuzz.distance import Levenshtein

import wmbench
from wmbench.check.simulation import made_up_tokenizer, simulate
from wmbench.generation.decoding import Decoding
from wmbench_schemes import disc, gumbel, majormark, mc2mark, mirrormark, xmark, zamir
from wmbench_schemes import synthid_binomial as synthid
from wmbench_schemes._binary_walk import walk
from wmbench_schemes._scheduler import Frame
from wmbench_schemes._scores import z_score
from wmbench_schemes.arcmark import distance_p_value
from wmbench_schemes.arcmark.transport import transported
from wmbench_schemes.fairoze.signature import chained_values
from wmbench_schemes.lookitup.bch import Bch
from wmbench_schemes.lookitup.codebook import Codebook, levenshtein_p_value

P, U = np.array([[0.1, 0.2, 0.3, 0.4]]), np.array([[0.1, 0.4, 0.6, 0.9]])
TOP_20 = Decoding(method="multinomial", top_k=20)


def near(*values):
    return pytest.approx(values, abs=6e-4)


def load(spec, bits=12, length=200):
    tokenizer = made_up_tokenizer()
    return wmbench.load_scheme(spec, bits=bits, key=b"k", tokenizer=tokenizer, length=length)


def test_mirrormark():
    v = mirrormark.mirrored(U, 1, 2)
    assert tuple(v[0]) == near(0.15, 0.85, 0.65, 0.35)
    assert tuple(mirrormark.tournament(P, v)[0]) == near(0.01, 0.36, 0.39, 0.24)
    orders = np.array([*itertools.permutations(range(4))], float)
    assert mirrormark.tournament(P.repeat(24, 0), orders).mean(0) == pytest.approx(P[0])


def test_a_frame_uses_every_position_before_any_twice_and_ends_by_its_hash():
    def positions(word):
        frame = Frame(4)
        for _ in range(12):
            yield frame.position(0)
            frame.emit(0, word)

    assert [*positions(word=0)] == [0, 1, 2, 3] * 3
    assert [*positions(word=1)] == [0, 1, 2, 3, 0, 1] * 2


@pytest.mark.parametrize(
    "spec", ["mirrormark:layers=128", "mc2mark:layers=64", "synthid-binomial:layers=256", "arcmark"]
)
def test_the_deepest_stack_of_layers_still_gives_a_distribution(spec):
    scheme, rng = load(spec), np.random.default_rng(0)
    step = wmbench.Step([0xABC] * 3, [[1]] * 3, range(3))
    p = np.pad(rng.dirichlet(np.full(30, 0.3), 3), ((0, 0), (0, 5)))
    ids, contexts = np.tile(np.arange(35), (3, 1)), np.arange(3, dtype=np.uint64)
    marked = scheme.embed(scheme.symbols_at(step), contexts, ids, p)
    assert marked.sum(1) == pytest.approx(1, abs=1e-9)
    assert (marked >= 0).all()
    assert not marked[:, 30:].any()


def test_mc2mark():
    def groups(P, y):
        return mc2mark.reweighted_groups(np.repeat(P, len(y), 0), np.array(y))

    assert tuple(groups(P, [[0, 1, 0, 1]])[0]) == near(0, 1 / 3, 0, 2 / 3)
    assert tuple(groups(P, [[1, 0, 1, 0]])[0]) == near(0.2, 0.0222, 0.6571, 0.1206)
    for masses in (P, np.array([[0.7, 0.3, 0, 0]])):
        every = [*itertools.product([0, 1], repeat=4)]
        assert groups(masses, every).mean(0) == pytest.approx(masses[0])
    with pytest.raises(wmbench.Unfit, match="11 bits do not split"):
        load("mc2mark", 11)


def test_arcmark():
    columns = transported(P.repeat(4, 0), U.repeat(4, 0) - 1 / 4, 4, np.arange(4), 0.05, 500)
    assert tuple(columns[0]) == near(0.351, 0.649, 0, 0)
    assert tuple(columns[1]) == near(0, 0.151, 0.849, 0)
    rough = transported(P.repeat(4, 0), U.repeat(4, 0), 4, np.arange(4), 0.02, 1)
    assert rough.mean(0) == pytest.approx(P[0], abs=1e-12)
    assert distance_p_value(25, 50, 8) == pytest.approx(0.00178, abs=1e-5)


@pytest.mark.parametrize("spec", ["arcmark:alphabet=8:sides=8", "cycleshift"])
def test_the_search_finds_the_message_that_scoring_each_one_finds(spec):
    scheme = load(spec, 7)
    for text in np.random.default_rng(0).integers(1000, size=(5, 30)):
        scored = scheme.scored(text)

        def plain(message, scored=scored):
            if spec == "cycleshift":
                return scheme._total(scored, message)
            symbols = (
                scheme._generator(scored.contexts, scored.offsets) @ scheme.encode([message])[0]
            )
            return -scheme._distances(scored, symbols[:, None]).sum()

        assert scheme.extract(text).message == max(range(128), key=plain)


def test_lookitup():
    offset = np.array([0, 1, 0, 1, 0], np.uint8)
    book = Codebook(np.array([[1, 1, 1, 0, 0], [0, 0, 1, 1, 1]], np.uint8), offset)
    assert (book.encode(0b11) ^ offset).tolist() == [1, 0, 0, 0, 1]
    hamming = [wmbench.binomial_p_value(200 - d, 200, bits=24) for d in (57, 58)]
    assert hamming[0] <= 0.01 < hamming[1]
    assert levenshtein_p_value(31, 200, 200, 24) <= 0.01 < levenshtein_p_value(32, 200, 200, 24)


def test_lookitup_finds_the_nearest_codeword(monkeypatch):
    monkeypatch.setattr("wmbench_schemes.lookitup.codebook._TABLE_BITS", 4)
    rng = np.random.default_rng(0)
    offset, *generator = rng.integers(2, size=(7, 40), dtype=np.uint8)
    book = Codebook(np.array(generator), offset)
    words = np.array([book.encode(message) for message in range(64)])
    for word in rng.integers(2, size=(5, 33), dtype=np.uint8):
        assert book.decode(word) == (words[:, :33] != word).sum(1).argmin()
        edits = [Levenshtein.distance(word.tolist(), (it ^ offset).tolist()) for it in words]
        assert book.nearest_by_edits(word) == (np.argmin(edits), min(edits))


@pytest.mark.parametrize(
    ("bits", "size", "dimension", "errors"),
    [(16, 127, 22, 23), (20, 127, 22, 23), (24, 127, 29, 21), (24, 200, 79, 27), (32, 200, 87, 26)],
)
def test_lookitups_bch_codes(bits, size, dimension, errors):
    code, message = Bch(bits, size), (1 << bits) - 6
    assert (code.dimension, code.corrects) == (dimension, errors)
    word = code.encode(message)
    word[np.random.default_rng(0).permutation(size)[:errors]] ^= 1
    assert code.decode(word) == message
    assert code.decode(word[:-1]) is None


@pytest.mark.model
def test_lookitup_bans_a_token_that_would_join_the_one_before():
    import torch

    scheme = wmbench.load_scheme("lookitup:delta=0", bits=8, key=b"k")
    [walk_id], [ing], [home] = map(scheme.bench.tokenizer.encode, [" walk", "ing", " home"])
    step = wmbench.Step([0, 0], [[1]] * 2, [0, 1])
    step.append(np.array([walk_id, walk_id]))
    step.width, logits = 50257, torch.full((2, 50257), -torch.inf)
    logits[:, ing], logits[0, home] = 2, 1
    assert scheme.mark(step, logits).argmax(1).tolist() == [home, ing]


def test_xmark():
    green = ~xmark.hits_of(np.array([[0, 1], [1, 1], [2, 0], [3, 2]]))[:, 1]
    biased = P[0] * np.exp(2 * green)
    assert tuple(biased / biased.sum()) == near(0.018, 0.037, 0.405, 0.540)
    hits = xmark.hits_of(np.array([[0, 2], [3, 3], [2, 0], [0, 3], [2, 2], [0, 1]])).sum(0)
    assert hits.tolist() == [4, 1, 3, 2]
    assert (wmbench.binomial_p_value(5, 6, xmark.GREEN_SHARE, 2),) == near(0.718)


def test_majormark():
    counts = np.array([[9, 11, 10, 10], [13, 12, 2, 13]])
    block = majormark.decode_block(counts, majormark.labels_for(4, plus=False)[:2])
    assert block.tolist() == [1, 1, 0, 1]
    assert majormark.label_and_greens(block, plus=True)[0] == (1, 3)
    assert (16 * majormark._binomial(40, 0.75)[38:].sum(),) == near(0.0163)
    assert majormark.labels_for(4, plus=True) == [(0, 3), (1, 2), (1, 3), (0, 4), (1, 4)]


def test_disc():
    y, shares = np.array([0.3, 0.9]), []

    def choose(place, share):
        shares.append(float(share[0]))
        return (y[place] - 1 / 4) % 1 < share

    assert walk(P, np.arange(4)[None], 2, choose).tolist() == [[0, 0, 1, 0]]
    assert shares == pytest.approx([0.7, 4 / 7])
    scores = disc.symbol_scores(y, np.array([True, False]), np.arange(4) / 4)
    assert tuple(scores) == near(3.507, 4.046, 0.734, 0.760)
    assert (wmbench.gamma_p_value(scores.max(), 2, bits=2),) == near(0.353)


def test_zamir():
    u = np.array([[0.5, 0.1, 0.5], [0.5, 0.95, 0.5]])
    assert walk(P, np.arange(4)[None], 2, lambda place, share: u[place, 1] < share).argmax() == 2
    reader, (first, second) = zamir.Reader(2, [0]), zamir.gains_of(u, np.array([True, False]))
    reader.hear(first)
    assert (reader.output, reader.scores[1] - 1) == ([], pytest.approx(1.30, abs=0.005))
    assert (first[1] + second[1] - 2) / math.sqrt(2) == pytest.approx(2.33, abs=0.005)
    reader.hear(second)
    assert (reader.output, reader.active) == ([1], zamir.ERASE)
    reader.hear([0, 0, 9])
    assert (reader.output, reader.active) == ([], 0)


def test_fairoze():
    assert chained_values("The cat sat on the mat, ", 16) == b"11"
    assert chained_values("The cat ran up the tree ", 16) == b"00"


def test_kgw():
    assert z_score(80, 200, 0.25) == pytest.approx(4.90, abs=0.005)
    assert wmbench.binomial_p_value(80, 200, 0.25) == pytest.approx(2.2e-6, rel=0.03)


def test_gumbel_and_cycleshift():
    row = np.array([[0.1, 0.95, 0.6, 0.7, 0.2]])
    assert [gumbel.winners(P, row[:, m : m + 4], 0)[0] for m in (0, 1)] == [1, 0]
    assert wmbench.gamma_p_value(150, 100) == pytest.approx(5.9e-6, rel=0.01)


def test_synthid_binomial():
    p = np.array([[0.5, 0.3, 0.2]])
    assert tuple(synthid.tilt(p, np.array([[1.0, 2, 3]]), np.array([[2]]))[0]) == near(
        0.325, 0.345, 0.33
    )
    s = np.array([*itertools.product([0.0, 1], repeat=9)]).reshape(-1, 3, 3).sum(2)
    assert synthid.tilt(p.repeat(512, 0), s, np.ptp(s, 1)[:, None]).mean(0) == pytest.approx(p[0])


@pytest.mark.parametrize(
    ("spec", "bits"),
    [
        ("mirrormark:symbol_bits=1:layers=8", 5),
        ("mirrormark:symbol_bits=3:layers=8", 7),
        ("arcmark:code=context:iterations=5:sides=16", 10),
        ("lookitup", 32),
        ("lookitup", 18),
        ("xmark:delta=4", 7),
        ("majormark:plus=true:delta=4", 12),
        ("disc:symbol_bits=4", 4),
        ("disc", 8),
        ("zamir:scored_bits=4:threshold=1.7", 4),
        ("cycleshift:epsilon=0.5", 16),
        ("synthid-binomial:stateful=true:weighted=true:layers=10", 9),
        ("mc2mark:check=4", 8),
    ],
)
def test_other_forms_carry_their_messages(spec, bits):
    scheme, messages = load(spec, bits), [(1 << bits) - 3, 5]
    texts = simulate(scheme, messages, spread=1, decoding=TOP_20)
    assert [scheme.extract(text).message for text in texts] == messages


@pytest.mark.parametrize("leads", [(230, 240), (400, 400), (0, 5000)])
def test_synthid_binomial_still_marks_when_its_bits_are_far_ahead(leads):
    scheme, rows = load("synthid-binomial:stateful=true", 2), 200
    symbols, ids = np.tile([0, 1, *leads], (rows, 1)), np.tile(np.arange(3), (rows, 1))
    marked = scheme.embed(symbols, np.arange(rows, dtype=np.uint64), ids, np.full((rows, 3), 1 / 3))
    assert marked.sum(1) == pytest.approx(1)
    assert marked.max(1).mean() > 0.9

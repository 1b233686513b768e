from itertools import combinations

import numpy as np
import pytest
from scipy.special import bdtr

from wmbench import InputError, Workbench, to_digits
from wmbench_schemes.bimark import BiMark
from wmbench_schemes.weavemark import WeaveMark
from wmbench_schemes.weavemark.codes import BlockCode

CONTEXTS = np.arange(4000, dtype=np.uint64)


def bound(scheme, bits=16):
    return scheme.bind(bits=bits, key=b"k", bench=Workbench())


def every_codeword(bits):
    return BlockCode(bits).encode(np.arange(1 << bits)[:, None] >> np.arange(bits)[::-1] & 1)


@pytest.mark.parametrize(("bits", "lightest"), [(12, 759), (16, 620)])
def test_the_codes_have_their_known_weights(bits, lightest):
    assert np.bincount(every_codeword(bits).sum(1))[:9].tolist() == [1, *[0] * 7, lightest]


def test_code_lengths():
    lengths = {1: 24, 12: 24, 13: 32, 16: 32, 17: 48, 24: 48, 25: 64, 32: 64, 33: 96, 256: 512}
    assert {bits: BlockCode(bits).length for bits in lengths} == lengths


@pytest.mark.parametrize("bits", [12, 16])
def test_any_three_sign_errors_are_corrected(bits):
    code = BlockCode(bits)
    signs = 2 * code.encode(to_digits([0xABC], bits))[0] - 1
    for errors in combinations(range(code.length), 3):
        margins = signs.copy()
        margins[list(errors)] *= -1
        assert code.decode(margins) == 0xABC


@pytest.mark.parametrize("bits", [1, 7, 12, 13, 16, 17])
def test_soft_decoding_equals_exhaustive_search_ties_included(bits):
    code, signs = BlockCode(bits), 2 * every_codeword(bits) - 1
    for margins in np.random.default_rng(bits).integers(-2, 3, (6, code.length)):
        assert code.decode(margins) == (signs @ margins).argmax()


def test_every_length_decodes_its_own_codeword():
    for bits in [*range(1, 50), 100, 255, 256]:
        code, message = BlockCode(bits), 3**200 % (1 << bits)
        assert code.decode(2 * code.encode(to_digits([message], bits))[0] - 1) == message


@pytest.mark.parametrize(
    ("parameters", "repeats"),
    [({}, [1] * 10), ({"spread": 4}, [2, 2, 3, 3]), ({"presence_layers": 2}, [1] * 8)],
)
def test_layers_are_shared_among_distinct_uniform_positions(parameters, repeats):
    positions = bound(WeaveMark(**parameters)).positions(CONTEXTS)
    carried = positions[:, positions[0] < 32]
    for row in carried[:200]:
        assert sorted(np.unique(row, return_counts=True)[1]) == repeats
    # 125 are expected in each cell, give or take 11.
    counts = np.array([np.bincount(layer, minlength=32) for layer in carried.T])
    assert np.abs(counts - 125).max() < 50


def test_one_uncoded_bit_a_token_is_bimark():
    weave, plain = bound(WeaveMark(spread=1, coded=False)), bound(BiMark())
    rng = np.random.default_rng(0)
    ids, p = rng.integers(999, size=(40, 9)), rng.dirichlet(np.ones(9), 40)
    marked = [each.embed(each.encode(range(40)), CONTEXTS[:40], ids, p) for each in (weave, plain)]
    assert np.array_equal(*marked)
    assert weave.extract(ids.ravel()) == plain.extract(ids.ravel())


def test_presence_layers_draw_fresh_sets_and_give_the_binomial_tail():
    scheme = bound(WeaveMark(presence_layers=2))
    sets = scheme.sets(CONTEXTS, np.full(len(CONTEXTS), 7))
    changing = int(np.bitwise_or.reduce(sets ^ sets[0]))
    layers = np.flatnonzero(scheme.positions(CONTEXTS[:1])[0] == 32)
    assert changing == (1 << layers).sum()
    misses, hits = scheme.tally(np.arange(102), 33)[-1]
    assert hits + misses == 200
    assert scheme.extract(np.arange(102)).p_value == pytest.approx(bdtr(misses, 200, 0.5))


def test_presence_layers_must_leave_one_for_the_message():
    with pytest.raises(InputError, match="leaves none"):
        WeaveMark(presence_layers=10)

import itertools
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from wmbench_schemes._reed_solomon import POLYNOMIALS
from wmbench_schemes.segment.code import Code
from wmbench_schemes.segment.search import best_codeword
from wmbench_schemes.segment.shape import Shape, shortest_shape


@pytest.mark.parametrize(
    ("bits", "shape"),
    {
        12: (5, 3, 4),
        16: (6, 4, 4),
        20: (6, 4, 5),
        24: (5, 3, 8),
        28: (6, 4, 7),
        32: (6, 4, 8),
        48: (10, 6, 8),
        64: (12, 8, 8),
        8: (5, 3, 3),
        10: (5, 3, 4),
        13: (5, 3, 5),
    }.items(),
)
def test_the_papers_codes_and_padded_ones(bits, shape):
    assert shortest_shape(bits, 0.6, 0.15) == shape


def test_every_length_gets_the_shortest_code_with_the_least_padding():
    allowed = sorted(
        (k * m, n, k, m)
        for m in range(1, 9)
        for n in range(1, 1 << m)
        for k in range(1, n + 1)
        if 10 * k >= 6 * n and 100 * ((n - k) // 2) >= 15 * n
    )
    for bits in range(1, 257):
        assert shortest_shape(bits, 0.6, 0.15) == next(c[1:] for c in allowed if c[0] >= bits)


def test_a_zero_symbol_is_a_symbol():
    code = Code(Shape(6, 4, 5), 20)
    assert code.encode(code.message_of([10, 17, 27, 13])) == [10, 17, 27, 13, 0, 13]
    assert code.encode(0) == [0] * 6


@pytest.mark.parametrize("m", POLYNOMIALS)
def test_each_polynomial_makes_a_field(m):
    products = Code(Shape(3, 1, m), m).products
    assert (np.sort(products[1:], axis=1) == np.arange(1 << m)).all()


@pytest.mark.parametrize(("shape", "bits"), [((5, 3, 3), 9), ((5, 3, 3), 7), ((7, 2, 3), 6)])
def test_correcting_finds_the_near_codeword_or_keeps_the_first_symbols(shape, bits):
    code = Code(Shape(*shape), bits)
    book = np.array([code.encode(message) for message in range(1 << bits)])
    for word in np.random.default_rng(0).integers(code.choices, size=(500, shape[0])).tolist():
        near = book[(book != word).sum(axis=1) <= code.shape.correctable].tolist()
        expected = near[0] if near else code.encode(code.message_of(word))
        assert code.correct(word) == expected


def test_codes_of_different_widths_interleave_across_threads():
    def repairs(m):
        rng = np.random.default_rng(m)
        code = Code(Shape(7, 3, m), 3 * m)
        for message in rng.integers(1 << 3 * m, size=100).tolist():
            word = code.encode(message)
            word[0] ^= 1
            word[4] ^= 5
            if code.message_of(code.correct(word)) != message:
                return False
        return True

    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    try:
        with ThreadPoolExecutor(6) as pool:
            assert all(pool.map(repairs, range(3, 9)))
    finally:
        sys.setswitchinterval(interval)


@pytest.mark.parametrize(
    ("shape", "bits"),
    [((5, 3, 3), 9), ((5, 3, 3), 2), ((5, 3, 4), 11), ((7, 4, 3), 12), ((3, 3, 3), 8)],
)
def test_soft_decoding_equals_exhaustive_search(shape, bits):
    code, (n, k, m) = Code(Shape(*shape), bits), shape
    book = np.array([code.encode(message) for message in range(1 << bits)])
    rng = np.random.default_rng(0)
    for pairs, signal, _ in itertools.product([0, 1, 6, 30, 5000], [0.5, 0.7], range(8)):
        sizes = rng.poisson(pairs, n)
        counts = rng.binomial(sizes[:, None], 0.5, (n, 1 << m))
        counts[np.arange(n), rng.choice(book)] = rng.binomial(sizes, signal)
        best = book[counts[np.arange(n), book].sum(axis=1).argmax()]
        assert best_codeword(code, counts, 1 << k * m) == best.tolist()


def test_a_spent_budget_still_gives_a_codeword_no_worse_than_hard_decoding():
    code = Code(Shape(12, 8, 8), 64)
    rng = np.random.default_rng(0)
    for budget in (1, 50, 2000):
        counts = rng.binomial(16, 0.5, (12, 256))
        soft = best_codeword(code, counts, budget)
        hard = code.correct(counts.argmax(axis=1).tolist())
        assert soft == code.encode(code.message_of(soft))
        assert counts[np.arange(12), soft].sum() >= counts[np.arange(12), hard].sum()

import itertools
import math
from functools import cache

import numpy as np
import pytest

import wmbench
from wmbench.maths.bound import error_by_edits, segment_failure

UNEVEN = ([35, 28, 41, 30, 33, 32], [33, 27, 38, 29, 30, 31])


def test_reference_chances():
    assert 1 - segment_failure(10, 10, 4, 0)[0, 0] == pytest.approx(0.98545128, abs=1e-8)
    assert 1 - segment_failure(12, 10, 5, 4)[2, 3] == pytest.approx(0.27661343, abs=1e-8)
    errors = error_by_edits([12, 9, 11, 8], [11, 9, 9, 7], 3, 1)
    assert errors[2] == pytest.approx(0.19718401, abs=1e-8)


@pytest.mark.parametrize(
    ("text", "m", "bound", "error"),
    [
        (([33, 33, 33, 33, 34, 34],) * 2, 5, 28, 9.626e-4),
        (UNEVEN, 5, 19, 6.859e-4),
        (UNEVEN, 8, 12, 7.932e-4),
    ],
)
def test_reference_bounds(text, m, bound, error):
    assert wmbench.robust_bound(*text, symbol_bits=m, correctable=1, alpha=1e-3) == bound
    assert error_by_edits(*text, m, 1)[bound] == pytest.approx(error, rel=1e-4)


@cache
def decodes(x, y, c, d, m):
    chance, pairs = 0, c + x - y
    for gained, lost in itertools.product(range(x + 1), range(y + 1)):
        ways = math.comb(x, gained) * math.comb(d, lost) * math.comb(c - d, y - lost)
        below = sum(math.comb(pairs, z) for z in range(d + gained - lost)) / 2**pairs
        chance += ways / 2**x / math.comb(c, y) * below ** (2**m - 1)
    return chance


def enumerated_error(counts, greens, m, t, edits):
    """Every way to share out the additions and the removals."""
    n, changes = len(counts), 2 * edits
    shares = [s for s in itertools.product(range(changes + 1), repeat=n) if sum(s) == changes]
    error = 0
    for added, removed in itertools.product(shares, shares):
        chance = math.factorial(changes) / math.prod(map(math.factorial, added)) / n**changes
        chance *= math.prod(map(math.comb, counts, removed)) / math.comb(sum(counts), changes)
        if chance:
            failures = np.ones(1)
            for segment in zip(added, removed, counts, greens, strict=True):
                right = decodes(*segment, m)
                failures = np.convolve(failures, [right, 1 - right])
            error += chance * failures[t + 1 :].sum()
    return error


@pytest.mark.parametrize(
    ("counts", "greens", "m", "t"),
    [
        ([9], [8], 1, 0),
        ([14, 0, 3], [13, 0, 1], 2, 1),
        ([70, 90, 65], [50, 60, 48], 8, 0),
        ([8, 6, 7, 2], [8, 5, 7, 2], 3, 2),
    ],
)
def test_equals_enumeration(counts, greens, m, t):
    expected = [enumerated_error(counts, greens, m, t, edits) for edits in range(3)]
    assert error_by_edits(counts, greens, m, t)[:3] == pytest.approx(expected, rel=1e-9)


def test_the_ends_of_the_range():
    assert wmbench.robust_bound([0] * 6, [0] * 6) == 0
    assert wmbench.robust_bound([30] * 6, [15] * 6) == 0
    assert wmbench.robust_bound([10**6] * 3, [600_000] * 3) == 40
    assert wmbench.robust_bound([3, 4], [0, 0], correctable=2) == 3


@pytest.mark.parametrize(
    "wrong",
    [
        {"greens": [3]},
        {"greens": [3, 6]},
        {"greens": [3, -1]},
        {"greens": [3, 0.5]},
        {"counts": [], "greens": []},
        {"symbol_bits": 0},
        {"correctable": -1},
        {"alpha": 0},
        {"alpha": math.nan},
    ],
    ids=str,
)
def test_bad_input_is_refused(wrong):
    with pytest.raises(wmbench.InputError):
        wmbench.robust_bound(**{"counts": [5, 5], "greens": [4, 4]} | wrong)

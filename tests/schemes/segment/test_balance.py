import itertools

import numpy as np
import pytest

from wmbench_schemes.segment.balance import balanced_cuts


def cost(weights, cuts):
    return sum(int(group.sum()) ** 2 for group in np.split(weights, cuts))


def test_equals_brute_force_on_small_vocabularies():
    rng = np.random.default_rng(0)
    for _ in range(200):
        size = int(rng.integers(1, 11))
        groups = int(rng.integers(1, size + 1))
        weights = np.minimum(rng.zipf(rng.choice([1.3, 3]), size), 10**6)
        cuts = tuple(balanced_cuts(weights, groups))
        every = list(itertools.combinations(range(1, size), groups - 1))
        assert cuts in every
        assert cost(weights, cuts) == min(cost(weights, other) for other in every)


@pytest.mark.parametrize("groups", [2, 6, 12, 46])
@pytest.mark.parametrize("skew", [0, 1, 2])
def test_equals_the_papers_recurrence(groups, skew):
    weights = np.random.default_rng(groups).permutation(10**9 // np.arange(1, 401) ** skew) // 400
    weights += 1
    sums = np.concatenate([[0], np.cumsum(weights)])
    least = sums**2
    for _ in range(groups - 1):
        least = np.array(
            [(least[: i + 1] + (sums[i] - sums[: i + 1]) ** 2).min() for i in range(len(sums))]
        )
    assert cost(weights, balanced_cuts(weights, groups)) == least[-1]

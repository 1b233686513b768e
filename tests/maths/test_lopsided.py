"""The exact test on tallies, against counting and against simulation."""

from itertools import product

import numpy as np
import pytest
from scipy.special import bdtr

from wmbench import lopsided_p_value


@pytest.mark.parametrize(
    "tallies",
    [
        [[0, 5], [3, 1], [0, 0], [1, 1]],
        [[2, 2], [3, 4]],
        [[0, 4, 3, 1]],
        [[0, 1, 1, 2], [4, 0, 0, 0]],
    ],
)
def test_it_equals_counting_every_outcome(tallies):
    tallies = np.array(tallies)
    columns = np.arange(tallies.shape[1])
    outcomes = np.array(list(product(columns, repeat=tallies.sum())))
    rows = np.split(outcomes[..., None] == columns, tallies.sum(1).cumsum()[:-1], axis=1)
    fewest = sum(row.sum(1).min(1) for row in rows)
    assert lopsided_p_value(tallies) == pytest.approx(np.mean(fewest <= tallies.min(1).sum()))


@pytest.mark.parametrize(("columns", "hits"), [(2, 60), (4, 40), (8, 100), (4, 1000)])
def test_it_agrees_with_a_simulated_calibration(columns, hits):
    simulated = np.random.default_rng(0).multinomial(hits, [1 / columns] * columns, (20_000, 8))
    fewest = simulated.min(2).sum(1)
    extreme = fewest.argsort()[400]
    reference = np.mean(fewest <= fewest[extreme])
    p_value = lopsided_p_value(simulated[extreme])
    assert p_value > 0.8 * reference
    # Only many hits in more than two columns are bounded rather than computed.
    assert p_value < (4 if hits > 512 else 1.2) * reference


def test_the_far_tail_keeps_its_precision():
    assert lopsided_p_value(np.array([[0, 100]] * 4)) == pytest.approx(2.0**-396, rel=1e-9, abs=0)
    long = lopsided_p_value(np.array([[490_000, 510_000]]))
    assert long == pytest.approx(2 * bdtr(490_000, 1_000_000, 0.5), rel=1e-6, abs=0)
    assert 0 < lopsided_p_value(np.array([[0, 1_000_000]])) < 1e-300

from types import SimpleNamespace

import numpy as np
import pytest

import wmbench
from wmbench_template.attack import WordSwap
from wmbench_template.metric import NearMatch


@pytest.mark.parametrize("name", ["bit-vote", "wrapped-vote"])
def test_the_scheme_conforms(name):
    # By name, which also shows that the installed package registers it.
    wmbench.check_scheme(name)


def test_the_attack_swaps_words_and_keeps_the_spaces():
    target = wmbench.Target(" one two\nthree four five", np.random.default_rng(0))
    assert WordSwap(rate=1).apply(target) == " two one\nfour three five"
    assert WordSwap(rate=0).apply(target) == target.text


def test_the_metric_forgives_as_many_bits_as_it_is_told_to():
    trial = SimpleNamespace(bits=4, message=0b1111, found=wmbench.Extraction(0b1001, p_value=0.5))
    assert NearMatch(wrong_bits=1).score(trial) == 0
    assert NearMatch(wrong_bits=2).score(trial) == 1

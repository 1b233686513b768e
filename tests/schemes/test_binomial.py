from itertools import product

import numpy as np
import pytest
import torch
from scipy.special import comb

from wmbench import InputError, Step, Workbench, pairs, to_digits
from wmbench_schemes._deviance import bit_p_values, deviances, presence_p_value
from wmbench_schemes.binomial import Binomial
from wmbench_schemes.binomial.leads import outlook, worth
from wmbench_schemes.binomial.multiplier import least_multipliers

P = np.array([0.5, 0.3, 0.2])
COINS = np.array([[0, 1, 1], [1, 0, 0], [1, 0, 1]], np.uint8)


def bound(bits=32, **parameters):
    return Binomial(**parameters).bind(bits=bits, key=b"k", bench=Workbench())


def started(messages):
    """A batch in which every row has a context of its own."""
    step = Step(messages, [[0]] * len(messages), range(len(messages)))
    for _ in range(4):
        step.append(np.arange(step.rows))
    return step


def choose(scheme, step, p):
    ids = np.tile(np.arange(len(p)), (step.rows, 1))
    marked = scheme.reweight(step, ids, torch.tensor(p).repeat(step.rows, 1))
    assert torch.equal(marked.sum(1), marked.amax(1))
    return marked.argmax(1).numpy()


def mean_log(tables, logs, multiplier):
    """F(λ), for tables [K, draws]."""
    return logs[(tables + multiplier * logs[:, None]).argmax(0)].mean()


def bisect(tables, logs, target):
    low, high = 0.0, 100.0
    for _ in range(60):
        middle = (low + high) / 2
        low, high = (low, middle) if mean_log(tables, logs, middle) >= target else (middle, high)
    return (low + high) / 2


@pytest.mark.parametrize(("multiplier", "expected"), [(1, 2), (3, 0)])
def test_stateless_worked_example(multiplier, expected):
    scheme = bound(3, stateful=False, solve=False, epsilon=1 / multiplier)
    scheme.coins = lambda contexts, tokens: COINS[tokens]
    assert choose(scheme, started([0b101]), P).tolist() == [expected]


def test_stateless_choices_over_all_tables():
    tables = np.array(list(product([0, 1], repeat=9)), np.uint8).reshape(-1, 3)
    scheme = bound(3, stateful=False, solve=False, epsilon=1 / 3)
    scheme.coins = lambda contexts, tokens: tables
    assert np.bincount(choose(scheme, started([0b101] * 512), P)).tolist() == [452, 56, 4]


@pytest.mark.parametrize(("multiplier", "expected"), [(0.01, 2), (0.05, 0)])
def test_stateful_worked_example(multiplier, expected):
    leads = np.array([40, 40, -2])
    scores = outlook(leads + np.where(np.equal(COINS, [1, 0, 1]), 1, -1)).sum(1)
    assert scores == pytest.approx([2.3395, 2.3174, 2.3534], abs=5e-5)
    scheme, step = bound(3), started([0b101])
    scheme.coins = lambda contexts, tokens: COINS[tokens]
    scheme._multipliers = lambda step, weights, unit, p, logs: multiplier / unit
    scheme._catch_up(step, step.context(4)).leads[:] = leads
    assert choose(scheme, step, P).tolist() == [expected]


def test_the_worth_of_a_bit():
    leads = np.arange(-60, 61)
    assert worth(leads) == pytest.approx(outlook(leads + 1) - outlook(leads - 1))
    assert worth(np.array([0])) == pytest.approx([0.03623], abs=5e-6)
    assert worth(np.array([100_000])) > 0


def test_leads_follow_the_emitted_tokens_also_on_repeats():
    scheme, step = bound(8), started([0xA5])
    for token in [0, 0, 0, 1, 2, 0, 0, 0, 0, 1]:
        # A second call at the same position must not count twice.
        choose(scheme, step, P), choose(scheme, step, P)
        step.append(np.array([token]))
    scored = pairs(step.tokens[0], 4)
    agreeing = scheme.coins(scored.contexts, scored.tokens) == to_digits([0xA5], 8)
    leads = scheme._catch_up(step, step.context(4)).leads
    assert leads[0].tolist() == (2 * agreeing - 1).sum(0).tolist()


@pytest.mark.parametrize("epsilon", [0, 0.3, 50])
@pytest.mark.parametrize("whole_scores", [True, False])
def test_the_multiplier_equals_bisection(epsilon, whole_scores):
    rng = np.random.default_rng(0)
    sizes = np.array([1, 2, 5, 50, 50, 64, 65, 200])
    p = np.zeros((len(sizes), 200))
    for row, size in enumerate(sizes):
        # Rounded logits give ties, as half precision does.
        weights = np.exp(np.sort(rng.normal(0, 2, size).round(1))[::-1])
        p[row, :size] = weights / weights.sum()
    logs = np.log(np.maximum(p, 1e-12))
    targets = (p * logs).sum(1) - epsilon
    shape = (*p.shape, 32)
    tables = rng.binomial(32, 0.5, shape) if whole_scores else rng.normal(size=shape)
    tables = tables.astype(np.float32)
    found = least_multipliers(lambda rows, ranks: tables[rows][:, ranks], 32, logs, sizes, targets)
    for row, size in enumerate(sizes):
        table, live = tables[row, :size].astype(float), logs[row, :size]
        assert min(found[row], 100) == pytest.approx(bisect(table, live, targets[row]), abs=1e-9)
        assert np.diff([mean_log(table, live, at) for at in np.linspace(0, 9, 20)]).min() >= 0


@pytest.mark.parametrize("stateful", [True, False])
@pytest.mark.parametrize("epsilon", [0, 0.5])
def test_choices_give_up_epsilon_of_log_probability(stateful, epsilon):
    p = np.random.default_rng(0).dirichlet(np.full(20, 0.5))
    scheme, step, logs = bound(stateful=stateful, epsilon=epsilon), started([7] * 300), []
    for _ in range(8):
        logs.append(np.log(p[choose(scheme, step, p)]))
        step.append(np.arange(300) + step.position)
    # The standard error is about 0.02.
    assert np.mean(logs) == pytest.approx(p @ np.log(p) - epsilon, abs=0.07)


def test_an_improbable_token_is_admitted_about_once_in_a_hundred():
    chosen = choose(bound(), started([7] * 3000), np.array([1 - 4e-6, *[1e-6] * 4]))
    assert 0.003 < np.mean(chosen > 0) < 0.015


def test_ties_go_to_the_likelier_token_and_then_the_lowest_id():
    scheme = bound(3, epsilon=50)
    scheme.coins = lambda contexts, tokens: COINS[tokens * 0]
    p = torch.tensor([[0.2, 0.4, 0.4, 0]], dtype=torch.float64)
    assert scheme.reweight(started([5]), np.array([[1, 9, 4, 0]]), p).tolist() == [[0, 0, 1, 0]]


def test_extraction_worked_example():
    ones, scheme = np.array([10, 2, 5]), bound(3)
    scheme.coins = lambda contexts, tokens: (np.arange(10)[:, None] < ones).astype(np.uint8)
    found = scheme.extract(np.arange(14))
    assert found.message == 0b100
    assert found.details["bit_p_values"] == pytest.approx([0.00195, 0.109, 1], rel=5e-3)
    assert deviances(ones, 10).sum() == pytest.approx(17.718, abs=5e-4)
    assert found.p_value == pytest.approx(0.00131, abs=5e-6)


@pytest.mark.parametrize("trials", [1, 10, 11, 200])
def test_at_most_one_bit_in_a_hundred_is_confident_by_chance(trials):
    ones = np.arange(trials + 1)
    assert (comb(trials, ones) / 2.0**trials)[bit_p_values(ones, trials) < 0.01].sum() <= 0.01


@pytest.mark.parametrize(("bits", "trials"), [(1, 50), (7, 30), (32, 196), (100, 5000)])
def test_the_p_value_agrees_with_a_simulated_calibration(bits, trials):
    ones = np.random.default_rng(0).binomial(trials, 0.5, (10_000, bits))
    totals = deviances(ones, trials).sum(1)
    extreme = totals.argsort()[-400]
    reference = np.mean(totals >= totals[extreme] - 1e-9)
    assert presence_p_value(ones[extreme], trials) == pytest.approx(reference, rel=0.25)


def test_the_far_tail_keeps_its_precision():
    assert presence_p_value(np.full(5, 100), 100) == pytest.approx(2.0**-495, rel=1e-9, abs=0)
    assert 0 < presence_p_value(np.full(256, 1_000_000), 1_000_000) < 1e-300


@pytest.mark.parametrize("parameters", [{"epsilon": 0.5}, {"stateful": False}])
def test_a_fixed_multiplier_is_stateless_and_needs_an_epsilon(parameters):
    with pytest.raises(InputError, match="stateless variant"):
        Binomial(solve=False, **parameters)

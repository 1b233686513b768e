"""The reader that searches for moved blocks."""

import itertools
import math

import numpy as np
import pytest

import wmbench
from wmbench.check.simulation import simulate
from wmbench_schemes.cohen.alignment import Alignments, Prior


def marked(scheme, count, **options):
    messages = np.random.default_rng(0).integers(1 << scheme.bits, size=count).tolist()
    return zip(messages, simulate(scheme, messages, **options), strict=True)


def every_alignment(prior, pairs):
    """Each alignment's chance and its blocks' ranges, by walking the prior one step at a time."""
    walks = [(chance, kind, at, []) for (kind, at), chance in np.ndenumerate(prior.start) if chance]
    size, places = len(prior.drifts), prior.planned[:, None] + prior.drifts * prior.stride
    for block in range(len(prior.planned) - 1):
        walks = [
            (
                chance * prior.gaps[at, start] * prior.changes[kind, end - start + prior.slack],
                kind,
                end,
                [*ranges, range(places[block, start], places[block + 1, end])],
            )
            for chance, kind, at, ranges in walks
            for start in range(at, size)
            for end in range(max(0, start - prior.slack), min(size, start + prior.slack + 1))
        ]
    return [(chance * prior.end(pairs)[at], ranges) for chance, _, at, ranges in walks]


@pytest.mark.parametrize("length", [5, 8, 13])
def test_the_search_equals_a_sum_over_every_alignment(length):
    prior, pairs = Prior(7, 2), wmbench.pairs(np.arange(length))
    coins = np.random.default_rng(length).random((4, length)) < 0.6
    found = Alignments(prior, pairs, lambda some, keys: coins[keys, some.offsets - 1])
    alignments = every_alignment(prior, length - 1)
    assert sum(chance for chance, _ in alignments) == pytest.approx(1)
    ratios = np.zeros((2, 2))
    for digits in itertools.product((0, 1), repeat=2):
        for chance, ranges in alignments:
            ratios[digits] += chance * math.prod(
                1 + prior.lean if coins[2 * block + digits[block], place] else 1 - prior.lean
                for block, places in enumerate(ranges)
                for place in places
                if 0 <= place < length - 1
            )
        assert found.log_evidence_of(np.array(digits)) == pytest.approx(math.log(ratios[digits]))
    assert found.log_evidence == pytest.approx(math.log(ratios.mean()))
    odds = [np.divide(*ratios.sum(other)[::-1]) for other in (1, 0)]
    assert found.log_odds() == pytest.approx(np.log(odds))


@pytest.mark.parametrize("text", [[0] * 12, [0, 1] * 5, [0, 0, 1, 1] * 3, [0, 1, 1, 0, 1]])
def test_the_evidence_in_a_loop_averages_one_over_all_coins(text):
    """This is what makes its reciprocal a p-value. The other value's coins are the same in law."""
    prior, pairs, evidence = Prior(9, 2), wmbench.pairs(np.array(text)), []
    for flips in itertools.product((False, True), repeat=8):
        coins = np.reshape(flips, (2, 2, 2))

        def is_green(some, keys, coins=coins):
            return coins[keys // 2, some.contexts, some.tokens]

        evidence.append(math.exp(Alignments(prior, pairs, is_green).log_evidence))
    assert np.mean(evidence) == pytest.approx(1)


EDITS = {
    "deletions": lambda text, rng: np.delete(text, rng.choice(200, 20, replace=False)),
    "insertions": lambda text, rng: np.insert(text, rng.integers(200, size=20), range(20)),
    "a pasted passage": lambda text, rng: np.insert(text, rng.integers(100), range(25)),
    "a preface": lambda text, rng: np.insert(text, 0, range(25)),
    "deletions and a sequel": lambda text, rng: np.append(EDITS["deletions"](text, rng), range(99)),
}


@pytest.mark.parametrize("edit", EDITS)
def test_messages_survive_edits_that_defeat_counting(load, edit):
    aligned, counted = load("cohen", 12), load("cohen:reader=counted", 12)
    rng, matches = np.random.default_rng(0), np.zeros(2)
    for message, text in marked(aligned, 20):
        edited = EDITS[edit](text, rng)
        found = aligned.extract(edited)
        matches += found.message == message, counted.extract(edited).message == message
        assert found.details["realigned"]
        assert found.p_value < 1e-9
        assert aligned.green_tokens(edited, message).sum() > 155
    assert matches[0] >= 18
    assert matches[1] <= 4


@pytest.mark.parametrize(("bits", "delta"), [(32, 6), (32, 1), (12, 1), (12, 0.5)])
def test_unedited_text_is_read_as_by_counting(load, bits, delta):
    aligned, counted = load(f"cohen:delta={delta}", bits), load("cohen:reader=counted", bits)
    differing = 0
    for _, text in marked(aligned, 30):
        found, plain = aligned.extract(text), counted.extract(text)
        differing += found.message != plain.message
        assert found.p_value <= plain.p_value * 1.06
    assert differing <= 2


def test_a_late_insertion_is_mended_although_counting_detects_the_mark(load):
    scheme, message = load("cohen:context=2", 20, length=3000), 0xAAAAF
    text = np.insert(simulate(scheme, [message])[0], 2400, range(300))
    counted = load("cohen:context=2:reader=counted", 20, length=3000).extract(text)
    assert counted.p_value < 1e-300
    assert scheme.extract(text).message == message != counted.message


def test_the_bit_of_a_lost_block_is_undecided(load):
    scheme = load("cohen:delta=20", 8)
    found = scheme.extract(simulate(scheme, [0xFF])[0][:150])
    assert found.details["undecided_bits"] == [6, 7]


def test_the_largest_blocks_do_not_overflow():
    prior, pairs = Prior(99_999, 2), wmbench.pairs(np.arange(100_000))
    with np.errstate(over="raise", invalid="raise", divide="raise"):
        found = Alignments(prior, pairs, lambda some, keys: (some.tokens > 0) & (keys % 3 == 0))
        assert (found.log_odds() > 0).tolist() == [False, True]
    assert not found.have_moved


@pytest.mark.parametrize("spec", ["cohen", "cohen:reader=counted"])
def test_a_faint_mark_is_found_among_few_messages(load, spec):
    scheme = load(f"{spec}:delta=2", 32)
    messages, texts = zip(*marked(scheme, 8), strict=True)
    digits = wmbench.to_digits(messages, 32).astype(np.uint8)
    for message, text in zip(messages, texts, strict=True):
        edited = text if "counted" in spec else np.delete(text, [5, 10, 15, 20, 25, 30])
        found = scheme.read_among(edited, digits)
        assert found.message == message
        assert found.p_value < 1e-3
    assert load("cohen:blocks=random", 32).read_among(texts[0], digits) is None
    assert scheme.read_among(texts[0][:0], digits).p_value == 1


def test_p_values_among_messages_are_valid_over_keys(load):
    rng = np.random.default_rng(0)
    text, digits = np.tile(rng.integers(1000, size=7), 10), rng.integers(2, size=(20, 6))
    schemes = (load("cohen", 6, key=b"%d" % key, length=70) for key in range(200))
    p_values = np.array([it.read_among(text, digits.astype(np.uint8)).p_value for it in schemes])
    assert (p_values <= 0.1).mean() <= 0.15

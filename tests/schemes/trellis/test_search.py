import numpy as np
import pytest

import wmbench
from wmbench_schemes.trellis.ring import Ring
from wmbench_schemes.trellis.search import best_message, exhaustive_search, viterbi_search


def plain_values(message, bits, window):
    digits = [int(digit) for digit in f"{message:0{bits}b}"]
    return [sum(digits[(p - j) % bits] << j for j in range(window)) for p in range(bits)]


def total(ring, scores, message):
    return scores[np.arange(ring.bits), ring.values([message])[0]].sum()


def noisy_counts(ring, message, tokens, green_share, rng):
    """Wrong values are green by fair coins, and the right one with the chance `green_share`."""
    positions, values = rng.integers(ring.bits, size=tokens), ring.values([message])[0]
    packed = np.frombuffer(rng.bytes(tokens << ring.window - 3), np.uint8)
    green = np.unpackbits(packed).reshape(tokens, -1)
    green[np.arange(tokens), values[positions]] = rng.random(tokens) < green_share
    return ring.tally(positions, lambda chunk: green[chunk])


def best_total_of_all(ring, scores):
    """Exhaustive search with an axis for each bit, quick enough for many texts of 20 bits."""
    totals = np.zeros((2,) * ring.bits, np.int16)
    for position, row in enumerate(scores.astype(np.int16)):
        axes = np.arange(position - ring.window + 1, position + 1) % ring.bits
        table = row.reshape((2,) * ring.window).transpose(axes.argsort())
        shape = [2 if axis in axes else 1 for axis in range(ring.bits)]
        # Spelling out the last axes gives NumPy long runs to add.
        table = np.broadcast_to(table.reshape(shape), shape[:-6] + [2] * 6)
        totals += np.ascontiguousarray(table)
    return int(totals.argmax()), totals.max()


@pytest.mark.parametrize(("bits", "window"), [(1, 1), (5, 5), (20, 14), (97, 16), (256, 3)])
def test_windows_follow_their_definition(bits, window):
    messages = [0, 1, (1 << bits) - 1, 3**200 % (1 << bits)]
    expected = [plain_values(message, bits, window) for message in messages]
    assert Ring(bits, window).values(messages).tolist() == expected


def test_tally_adds_up_across_chunks():
    rng = np.random.default_rng(0)
    positions, evidence = rng.integers(5, size=50), rng.integers(-9, 9, size=(50, 1 << 14))
    expected = [evidence[positions == position].sum(0) for position in range(20)]
    assert np.array_equal(Ring(20, 14).tally(positions, lambda chunk: evidence[chunk]), expected)


@pytest.mark.parametrize(("bits", "window"), [(1, 1), (6, 6), (9, 4)])
def test_short_rings_are_searched_exactly(bits, window):
    ring, rng = Ring(bits, window), np.random.default_rng(bits)
    for _ in range(5):
        scores = rng.integers(-20, 20, size=(bits, 1 << window)).astype(np.float32)
        expected = max(
            range(1 << bits),
            key=lambda message: scores[range(bits), plain_values(message, bits, window)].sum(),
        )
        assert best_message(ring, scores) == expected


def test_viterbi_is_within_two_points_of_exhaustive_search_at_20_bits():
    ring, rng, texts = Ring(20, 14), np.random.default_rng(0), 200
    exhaustive = viterbi = 0
    for text in range(texts):
        message = int(rng.integers(1 << 20))
        scores = noisy_counts(ring, message, 100, 0.78, rng)
        best, best_total = best_total_of_all(ring, scores)
        if text == 0:
            assert (best, best_total) == (
                exhaustive_search(ring, scores),
                total(ring, scores, best),
            )
        exhaustive += best == message
        viterbi += viterbi_search(ring, scores) == message
    # Where both always succeed, or always fail, the comparison would show nothing.
    assert 0.6 < exhaustive / texts < 0.95
    assert (exhaustive - viterbi) / texts <= 0.02


@pytest.mark.parametrize(("bits", "window"), [(17, 16), (33, 3), (96, 14), (256, 10)])
def test_viterbi_finds_a_message_at_least_as_good_as_the_true_one(bits, window):
    ring, rng = Ring(bits, window), np.random.default_rng(bits)
    for _ in range(4):
        message = int.from_bytes(rng.bytes(32)) >> 256 - bits
        scores = noisy_counts(ring, message, 3 * bits, 0.9, rng)
        assert total(ring, scores, viterbi_search(ring, scores)) >= total(ring, scores, message)


@pytest.mark.parametrize(("bits", "window"), [(1, 1), (5, 5), (40, 6), (70, 16)])
def test_totals_of_given_messages_add_up_their_windows(bits, window):
    ring, rng = Ring(bits, window), np.random.default_rng(0)
    scores = rng.integers(-99, 99, (bits, 1 << window)).astype(np.float32)
    digits = rng.integers(2, size=(20, bits), dtype=np.uint8)
    expected = [ring.total(scores, wmbench.from_digits(row)) for row in digits]
    assert ring.totals(scores, digits).tolist() == expected

import hashlib
import hmac
import struct

import numpy as np
import pytest
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes

from wmbench import InputError, Key, from_digits, pairs, to_digits
from wmbench.run.work.seeding import comparison_key, noise_seed, sample_message

STREAM = Key(b"secret").stream("green")


def plain_block(context, value, index):
    key = hmac.new(b"secret", b"wmbench/1/green", hashlib.sha256).digest()
    counter = struct.pack("<QII", context, value, index)
    return Cipher(algorithms.AES(key), modes.ECB()).encryptor().update(counter)


@pytest.mark.parametrize("fields", [(0, 0, 0), (1, 2, 3), (2**64 - 1, 2**32 - 1, 2**32 - 1)])
def test_a_block_is_aes_of_its_counter(fields):
    assert STREAM.blocks(*map(np.uint64, fields)).tobytes() == plain_block(*fields)


def test_the_streams_never_change():
    assert STREAM.blocks(1, 2, 3).tobytes().hex() == "4897a4011f730b332863928ce9a95342"
    assert STREAM.below(1000, [1, 2, 3]).tolist() == [774, 727, 147]
    assert STREAM.uniform(5).item() == 0.9420832561351137
    assert STREAM.coins(24, 7, 9).tobytes().hex() == "48c1b0"
    assert pairs(np.arange(5), 4).contexts.tolist() == [6124749091275064469]


def test_a_comparisons_draws_never_change():
    assert comparison_key(3, 1) == b"comparison 3 key 1"
    assert (
        sample_message(0, 5, 256)
        == 0x19455E3E0635DE7DF449A70962FF3A394412D166DB0954711FEE0C32A969DF54
    )
    assert noise_seed(0, 5) == 17563650357915095118


def test_one_coin_agrees_with_the_whole_list():
    whole = np.unpackbits(STREAM.coins(1001, [4, 5], 6), axis=1, count=1001, bitorder="little")
    single = STREAM.coin(np.arange(1001), np.array([[4], [5]]), 6)
    assert (whole == single).all()
    assert abs(whole.mean() - 0.5) < 0.04


def test_labels_and_secrets_give_other_streams():
    streams = [STREAM, Key(b"secret").stream("other"), Key(b"other").stream("green")]
    assert len({int(stream.word(0)) for stream in streams}) == 3


def test_a_key_never_prints_and_is_never_empty():
    assert "hunter2" not in repr(Key(b"hunter2"))
    with pytest.raises(InputError, match="non-empty bytes"):
        Key(b"")


@pytest.mark.parametrize("width", [1, 2, 3])
def test_pairs_keep_first_occurrences(width):
    tokens = np.random.default_rng(width).integers(3, size=80)
    grams = [tuple(tokens[at - width : at + 1]) for at in range(width, 80)]
    for keep, part in (("distinct", slice(None)), ("new_contexts", slice(-1))):
        seen = [gram[part] for gram in grams]
        first = [at + width for at, gram in enumerate(seen) if seen.index(gram) == at]
        assert pairs(tokens, width, keep).offsets.tolist() == first


def test_digits_round_trip_at_256_bits():
    message = 2**256 - 12345
    assert from_digits(to_digits([message], 52, 32)[0], 32) == message
    assert to_digits([6], 4).tolist() == [[0, 1, 1, 0]]

import numpy as np
import pytest

import wmbench
from wmbench import InputError
from wmbench.check.simulation import simulate
from wmbench.marking.users import Users

ISSUED = np.random.default_rng(0).integers(1 << 32, size=300).tolist()


def spelt(tokens):
    return " ".join(f"w{token}" for token in tokens)


@pytest.mark.parametrize(
    "saved",
    [
        b"10\n255\n0\n",
        b"sep=;\nIssued in May\n\nid\n10.0\n255.0\n0.0\n",
        b"\xef\xbb\xbfuser id\r\n\r\n0xA\r\n0XFF\r\n\r\n0\r\n10",
        'id,\n"10",\n 255 ,\n0b0,\n'.encode("utf-16"),
        b"# issued in May\n010\t\n255 # revoked\n0\r",
    ],
)
def test_a_list_is_read_as_people_save_it(tmp_path, saved):
    (tmp_path / "ids").write_bytes(saved)
    users = Users.of(tmp_path / "ids", 9)
    assert [wmbench.from_digits(row) for row in users.digits] == [10, 255, 0]


@pytest.mark.parametrize(
    ("saved", "cause"),
    [
        ("id\n1\n\n256\n", "line 4: the message 256 does not fit the key's 8 bits"),
        ("1\n-1\n", "line 2: .* does not fit"),
        ("1\nid\n", "line 2: .* not a number"),
        ("ff\n1\n", "line 1: .* write 0x"),
        ("1.0E+2\n", "line 1: .* not a number"),
        ("id,name\n1,first\n", "line 2: .* only the column of ids"),
        ("first,1\nsecond,2\n", "line 1: .* only the column of ids"),
        ("id\n\n", "holds no id"),
    ],
)
def test_a_faulty_list_is_refused_by_its_line(tmp_path, saved, cause):
    (tmp_path / "ids").write_text(saved)
    with pytest.raises(InputError, match=cause):
        Users.of(tmp_path / "ids", 8)


@pytest.mark.parametrize("given", [[], [256], [-1], [1.0], ["1"], 5, b"\x01"])
def test_other_things_are_no_list(given):
    with pytest.raises(InputError, match="users"):
        Users.of(given, 8)


@pytest.mark.parametrize("spec", ["yoo:check=16", "bimark:check=16", "ours"])
def test_a_list_reads_texts_that_are_too_faint_without_it(bind, spec):
    scheme, authors = bind(spec, bits=32), ISSUED[:8]
    texts = list(map(spelt, simulate(scheme, authors, 50, spread=1)))
    alone = [wmbench.trace(scheme, text).message for text in texts]
    helped = [wmbench.trace(scheme, text, users=ISSUED) for text in texts]
    assert sum(map(int.__eq__, authors, [message or 0 for message in alone])) <= 3
    assert [verdict.message for verdict in helped] == authors
    for verdict in helped:
        assert not verdict.passages[0].by_list or 0 < verdict.wrong_claim_bound < 2e-3


@pytest.mark.parametrize("tokens", [60, 200])
@pytest.mark.parametrize("spec", ["yoo:check=16", "bimark:check=16", "ours", "toy", "toy:check=2"])
def test_an_unlisted_author_is_not_taken_for_a_listed_neighbour(bind, spec, tokens):
    scheme, authors = bind(spec, bits=8 if "toy" in spec else 20), [3, 77, 130, 201]
    others = sorted(set(range(256)) - set(authors))
    for text in simulate(scheme, authors, tokens, spread=1):
        verdict = wmbench.trace(scheme, spelt(text), users=others)
        assert (verdict.mark_present, verdict.message) == (True, None)


def test_a_list_keeps_the_level_on_unmarked_text(bind):
    scheme, rng = bind("yoo:check=8", bits=32), np.random.default_rng(0)
    texts = [spelt(rng.integers(1000, size=90)) for _ in range(100)]
    verdicts = [wmbench.trace(scheme, text, users=ISSUED, alpha=0.1) for text in texts]
    assert sum(verdict.mark_present for verdict in verdicts) <= 10
    assert not any(verdict.detected for verdict in verdicts)

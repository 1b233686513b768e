import pytest

from wmbench.errors import InputError
from wmbench.report.selection import select
from wmbench.results.comparison import Skipped


@pytest.fixture
def runs(make):
    schemes = ["ours", "ours:delta=2", "yoo:delta=2", "yoo:delta=4"]
    rows = [make.row(scheme, bits=bits, samples=8) for scheme in schemes for bits in (20, 32)]
    skipped = [Skipped(scheme="wang", bits=32, tokens=200, reason="too slow")]
    other = make.comparison([make.row("cohen", attack="deletion:rate=0.2")], {"model": "b"})
    return [make.comparison(rows, skipped=skipped), other]


def test_filters_choose_and_order(runs):
    wanted = {
        "scheme": ["yoo", "ours"],
        "bits": ["32", "20"],
        "metric": ["perplexity", "match_rate"],
    }
    (chosen,) = select(runs, wanted)
    order = ["yoo:delta=2", "yoo:delta=4", "ours"]
    assert [(row.bits, row.scheme) for row in chosen.rows] == [
        (bits, scheme) for bits in (32, 20) for scheme in order
    ]
    assert list(chosen.columns) == ["perplexity", "match_rate"]
    assert not chosen.skipped
    assert len(runs[0].rows) == 8


def test_skipped_rows_and_attacks_can_be_chosen(runs):
    assert select(runs, {"scheme": ["wang"]})[0].skipped == runs[0].skipped
    assert select(runs, {"attack": ["deletion"]})[0].rows == runs[1].rows


@pytest.mark.parametrize(
    ("wanted", "message"),
    [
        ({"scheme": ["cohn"]}, "did you mean cohen"),
        ({"metric": ["match-rate"]}, "did you mean match_rate"),
        ({"bits": ["24"]}, "choose from 20, 32"),
        ({"scheme": ["cohen"], "bits": ["32"]}, "no row passes"),
    ],
)
def test_a_filter_that_matches_nothing_is_refused(runs, wanted, message):
    with pytest.raises(InputError, match=message):
        select(runs, wanted)

from contextlib import suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from wmbench import InputError, Scheme
from wmbench.plugins.registry import installed
from wmbench.plugins.spec import parse_spec, split_chain, split_list

seeded = settings(derandomize=True, max_examples=100, deadline=None, database=None)
words = st.from_regex(r"[a-z][a-z_0-9]{0,6}", fullmatch=True)
values = st.one_of(words, st.floats(allow_nan=False).map(repr), st.just(r"C:\my text/a.txt"))
specs = st.tuples(words, st.dictionaries(words, values, max_size=3))


def written(spec, space=""):
    name, parameters = spec
    return f"{space}:".join([name, *(f"{key}{space}={value}" for key, value in parameters.items())])


@seeded
@given(specs, st.sampled_from(["", " "]))
def test_a_written_spec_reads_back(spec, space):
    assert tuple(parse_spec(written(spec, space))) == spec


@seeded
@given(st.lists(specs.map(written), min_size=1, max_size=3, unique=True))
def test_lists_and_chains_read_back(items):
    assert split_list(", ".join(items) + ",") == items
    assert split_chain("+".join(items)) == items


@seeded
@given(st.text(":=,+ -.e019deltaoursnk\n\0é", max_size=20))
def test_any_text_gives_a_scheme_or_a_plain_refusal(text):
    with suppress(InputError):
        assert installed().create(Scheme, f"ours:{text}").name == "ours"


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ("our", "did you mean ours"),
        ("ours:delt=2", "did you mean delta"),
        ("ours:delta=much", "ours:delta=much is not valid"),
        ("ours:delta=-1", "greater than or equal to 0"),
        ("ours:delta=nan", "finite"),
        ("ours:delta", "not of the form param=value"),
        ("ours:delta=1:delta=2", "sets delta twice"),
        ("x" * 5000, "exceed 4096 characters"),
    ],
    ids=lambda text: text[:30],
)
def test_a_wrong_spec_is_explained(spec, message):
    with pytest.raises(InputError, match=message):
        installed().create(Scheme, spec)

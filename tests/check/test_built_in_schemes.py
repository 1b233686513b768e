import pytest

from wmbench import InputError, check_scheme
from wmbench.check.subject import Subject
from wmbench.check.suite import run_checks
from wmbench.plugins.registry import installed

BUILT_IN = [
    name
    for name, plugin in installed().plugins["scheme"].items()
    if installed().is_built_in(plugin) and name == plugin.name
]
# At their defaults these are slow, so they run the same code on less.
LIGHTER = {
    "arcmark": "arcmark:alphabet=16:sides=16:iterations=3",
    "lookitup": "lookitup:coded_bits=64",
    "mirrormark": "mirrormark:layers=8",
    "synthid-binomial": "synthid-binomial:layers=16",
    "mc2mark": "mc2mark:layers=4",
    "zamir": "zamir:scored_bits=4",
    "fairoze": "fairoze:segment=8",
}


def test_every_plugin_loaded():
    assert installed().problems == []
    assert "trellis" in BUILT_IN


@pytest.mark.parametrize("name", sorted({*BUILT_IN} - {"semfield"}))
def test_it_conforms(name):
    check_scheme(LIGHTER.get(name, name), tokens=480 if name == "fairoze" else None)


def test_the_only_known_exception_is_majormarks_and_a_larger_bias_ends_it():
    schemes = installed().plugins["scheme"]
    excepted = {name: [*schemes[name].known_exceptions] for name in BUILT_IN}
    assert {name: it for name, it in excepted.items() if it} == {"majormark": ["round-trip"]}
    for delta, status in ((2, "known"), (4, "passed")):
        [outcome] = run_checks(Subject(schemes["majormark"](delta=delta)), ["round-trip"])
        assert outcome.status == status


def test_a_scheme_that_needs_longer_texts_gets_them_unless_a_length_is_asked_for():
    fairoze = installed().plugins["scheme"]["fairoze"]()
    assert Subject(fairoze).tokens == 1200
    with pytest.raises(InputError, match="cannot carry its mark in 300 tokens: a signature takes"):
        check_scheme(fairoze, tokens=300)


def test_semfield_conforms():
    check_scheme("semfield:candidates=8", bits=4, tokens=100)

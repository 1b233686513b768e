"""What stored work is keyed by: a declared version, a file's code, or a class in memory."""

import threading

import pytest

import wmbench
from wmbench.plugins.live import live_hash

SCHEME = """
import wmbench

LABEL = "green"
CALLS = []

def stream(scheme):
    return scheme.key.stream(LABEL)

class Toy(wmbench.GreenListScheme):
    '''One list for each message.'''
    name = "toy"
    context: int = wmbench.param(1, "Tokens of context")

    def green_list(self, step):
        CALLS.append(step.position)
        return stream(self).coins(step.width, step.context(self.context), step.messages)

    def read(self, tokens):
        found = wmbench.pairs(tokens, self.context)
        coins = [stream(self).coin(found.tokens, found.contexts, m) for m in range(1 << self.bits)]
        return wmbench.Extraction(max(range(len(coins)), key=lambda m: coins[m].sum()), 0.5)

@wmbench.hookimpl
def register_schemes(register):
    register(Toy)
"""
NAME = 'name = "toy"'
VERSIONED = SCHEME.replace(NAME, f"{NAME}\n    version = 1")
TEXTS, READINGS = {"Generate", "Extract"}, {"Extract"}


def added(line):
    return NAME, f"{NAME}\n    {line}"


@pytest.fixture
def work(tiny, tmp_path, performed):
    """What a run with this source has to do, from a file or from a notebook's cell."""

    def run(source, cell=False, **keywords):
        performed.clear()
        if cell:
            exec(source, names := {"__name__": "__main__"})
            plugin = names["Toy"]
        else:
            (plugin := tmp_path / "toy.py").write_text(source)
        keywords = {"schemes": "toy", "metrics": "match_rate", "samples": 2, **keywords}
        assert not wmbench.compare(**tiny | keywords, plugin=plugin).failed
        return TEXTS & set(performed)

    return run


@pytest.mark.parametrize("cell", [False, True])
@pytest.mark.parametrize(
    ("edit", "redone"),
    [
        (("Tokens of context", "How far to look back"), set()),
        (("One list for each message.", "Other words."), set()),
        (("    def read(self, tokens):", "    # A comment.\n    def read(self, tokens):"), set()),
        (('"green"', '"red"'), TEXTS),
        (("stream(LABEL)", "stream(LABEL * 2)"), TEXTS),
        (("0.5", "0.25"), TEXTS),
        (("param(1,", "param(2,"), TEXTS),
    ],
)
def test_without_a_version_any_edit_to_code_counts(work, cell, edit, redone):
    assert work(SCHEME, cell) == TEXTS
    assert work(SCHEME.replace(*edit), cell) == redone


@pytest.mark.parametrize(
    ("edit", "redone"),
    [
        (("LABEL", "PURPOSE"), set()),
        (added('extra: int = wmbench.param(3, "New")'), set()),
        (added('extra: int = wmbench.param(3, "New", before=0)'), TEXTS),
        (added('extra: int = wmbench.param(3, "New", before=0, reading=True)'), READINGS),
        (added("reading_version = 2"), READINGS),
        (("version = 1", "version = 2"), TEXTS),
        (("param(1,", "param(2,"), TEXTS),
    ],
)
def test_with_a_version_only_behaviour_counts(work, capsys, edit, redone):
    work(VERSIONED)
    assert work(VERSIONED.replace(*edit)) == redone
    if not redone:
        assert "code of toy has changed and its version has not" in capsys.readouterr().err


@pytest.mark.parametrize("own", ['version = "1.0"', 'version: int = wmbench.param(1, "Its own")'])
def test_a_version_of_its_own_promises_nothing(work, own):
    source = SCHEME.replace(*added(own))
    work(source)
    assert work(source.replace('"green"', '"red"')) == TEXTS


def test_a_subclass_inherits_no_version(work):
    source = VERSIONED.replace("class Toy(", "class Base(").replace(
        "@wmbench.hookimpl", "class Toy(Base):\n    other = 1\n\n@wmbench.hookimpl"
    )
    work(source)
    assert work(source.replace("other = 1", "other = 2")) == TEXTS


def test_dropped_rows_are_named(work, tiny, capsys):
    work(SCHEME, bits=[2, 3])
    work(SCHEME.replace("Tokens of", "Words of"), bits=2)
    assert len(wmbench.load_results(tiny["out"]).rows()) == 2
    capsys.readouterr()
    work(SCHEME.replace("LABEL", "PURPOSE"), bits=2)
    assert "scheme toy has changed; dropped its earlier rows for toy at 3 bits" in (
        capsys.readouterr().err
    )
    assert len(wmbench.load_results(tiny["out"]).rows()) == 1


def test_an_edit_to_a_versioned_data_set_keeps_its_folder(work, tiny):
    data = """
class Words(wmbench.Dataset):
    name = "words"
    version = 1

    def passages(self, field):
        return (wmbench.Passage(prompt=f"w{index}") for index in range(1, 9))

@wmbench.hookimpl
def register_datasets(register):
    register(Words)
"""
    keywords = {"schemes": "yoo", "dataset": "words"}
    work(SCHEME + data, **keywords)
    assert work(SCHEME + data.replace("index", "number"), **keywords) == set()
    with pytest.raises(wmbench.InputError, match="contents have changed"):
        work(SCHEME + data.replace("version = 1", "version = 2"), **keywords)


def test_a_plugin_keeps_names_that_wmbench_took_later(work, tiny):
    own = ["check", "sweep", "strength", "read_among"]
    lines = "\n    ".join(f'{name}: int = wmbench.param(1, "Its own")' for name in own)
    work(SCHEME.replace(*added(lines)).replace('"toy"', '"qu"'), schemes="qu:check=99")
    [row] = wmbench.load_results(tiny["out"]).rows()
    assert (row["parameters"]["check"], row["parameters"]["context"]) == (99, 1)


def test_a_class_that_counts_its_calls_has_not_been_edited(tiny, performed):
    exec(SCHEME, names := {"__name__": "__main__"})
    for wanted in (TEXTS, set()):
        performed.clear()
        wmbench.compare(**tiny, schemes=[names["Toy"](context=2)], metrics="match_rate")
        assert TEXTS & set(performed) == wanted
    assert wmbench.load_results(tiny["out"]).rows()[0]["scheme"] == "toy:context=2"


def test_a_class_is_known_by_what_it_closes_over():
    def make(value):
        class Constant(wmbench.Metric):
            name = "constant"

            def score(self, trial):
                return value

        return Constant

    assert live_hash(make([1, {"a"}])) == live_hash(make([1, {"a"}])) != live_hash(make([1, {"b"}]))
    assert live_hash(make(threading.Lock())) != live_hash(make(threading.Lock()))


def test_a_class_that_cannot_travel_is_refused_at_once(tiny, performed):
    exec(SCHEME.replace("CALLS = []", "CALLS = (n for n in ())"), names := {"__name__": "__main__"})
    with pytest.raises(wmbench.InputError, match="Toy cannot be sent to a cluster"):
        wmbench.compare(**tiny, schemes=names["Toy"], workers=2)
    assert not tiny["out"].exists()

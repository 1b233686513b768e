import json
import pickle

import numpy as np
import pytest

import wmbench
from wmbench import InputError, Scheme, Unfit, Workbench
from wmbench.check.simulation import made_up_tokenizer, simulate
from wmbench.marking.keyfile import KeyFile
from wmbench.plugins.registry import installed


@pytest.mark.parametrize("spec", ["toy", "counting", "yoo", "bimark", "binomial:draws=4"])
def test_the_carrier_marks_the_message_and_its_check_bits(bind, spec):
    scheme, plain = bind(f"{spec}:check=3", bits=5), bind(spec, bits=8)
    texts = simulate(scheme, [0, 31])
    assert np.array_equal(texts, simulate(plain, scheme.carried([0, 31])))
    assert [(read.message, read.verified) for read in map(scheme.extract, texts)] == [
        (0, True),
        (31, True),
    ]
    assert plain.extract(texts[0]).verified is None


def test_no_check_bits_leave_the_scheme_itself(bind):
    assert type(bind("yoo:check=0")) is type(bind("yoo"))
    assert bind("yoo:check=0").parameters == bind("yoo").parameters


def test_check_bits_never_change(bind):
    assert bind("yoo:check=16", bits=32).carried([0, 0xBEEF]) == [0x1D51, 0xBEEF_F932]
    assert bind("yoo:check=64", bits=70).carried([3**44]) == [3**44 << 64 | 0xBAE847F70FBF3CCC]


@pytest.mark.parametrize("check", [1, 3])
def test_a_wrong_reading_verifies_as_often_as_stated(bind, check):
    scheme, rng = bind(f"yoo:check={check}", bits=40 - check), np.random.default_rng(0)
    messages = rng.integers(1 << scheme.bits, size=300).tolist()
    readings = zip(map(scheme.extract, simulate(scheme, messages, 30)), messages, strict=True)
    wrong = [found.verified for found, sent in readings if found.message != sent]
    chance = 0.5**check
    assert len(wrong) > 250
    assert np.mean(wrong) == pytest.approx(chance, abs=3 * (chance * (1 - chance) / 250) ** 0.5)


@pytest.mark.parametrize("check", ["-1", "65", "1.5", "yes", "", "0" * 12 + "99"])
def test_other_numbers_of_check_bits_are_refused(bind, check):
    with pytest.raises(InputError, match="check"):
        bind(f"yoo:check={check}")


@pytest.mark.parametrize(("spec", "bits"), [("yoo", 250), ("fernandez", 20)])
def test_a_limit_counts_the_check_bits(bind, spec, bits):
    with pytest.raises(Unfit, match=f"{bits} bits and 8 check bits make {bits + 8}"):
        bind(f"{spec}:check=8", bits=bits)


@pytest.mark.parametrize("spec", ["ours:check=4", "bimark:check=4"])
def test_the_conformance_checks_pass(spec):
    wmbench.check_scheme(spec, only=["round-trip", "short-texts", "masked-logits", "read-among"])


@pytest.mark.parametrize(
    ("spec", "format"),
    [("ours", 1), ("ours:check=0:salt=0", 1), ("ours:check=9", 2), ("ours:salt=4", 3)],
)
def test_a_key_has_the_oldest_format_that_holds_it(tmp_path, made_up_bench, spec, format):
    scheme = installed().create(Scheme, spec)
    KeyFile.create(scheme, bits=8, length=200, bench=made_up_bench).save(tmp_path / "key")
    stored = json.loads((tmp_path / "key").read_text())
    assert (stored["format"], "check" in stored["parameters"]) == (format, format == 2)
    loaded = wmbench.load_key(tmp_path / "key", tokenizer=made_up_tokenizer())
    assert np.array_equal(simulate(loaded, [5], 20), simulate(scheme, [5], 20))


def test_an_old_key_marks_as_before_and_reads_as_now(made_up_bench, toy_registry):
    toy = toy_registry.find(Scheme, "toy")
    key = KeyFile.create(toy(), bits=4, length=200, bench=made_up_bench)

    class Later(toy):
        lists: int = wmbench.param(2, "Marking", before=1)
        soft: bool = wmbench.param(True, "Reading", reading=True, before=False)

    class Registry:
        def find(self, kind, name):
            return Later

    scheme = key.bound_scheme(Registry(), made_up_bench)
    assert (scheme.lists, scheme.soft) == (1, True)


@pytest.mark.parametrize("loaded", [True, False])
@pytest.mark.parametrize("spec", ["yoo", "fernandez:check=4", "cohen"])
def test_special_ids_never_vote(tmp_path, spec, loaded):
    made_up_tokenizer().save_pretrained(tmp_path)
    tokenizer = Workbench(str(tmp_path)).tokenizer.pretrained
    tokenizer.add_special_tokens({"pad_token": "<pad>", "additional_special_tokens": ["<end>"]})
    tokenizer.save_pretrained(tmp_path)
    source = tokenizer if loaded else tmp_path
    scheme = wmbench.load_scheme(spec, bits=8, key=b"secret", tokenizer=source)
    text = np.random.default_rng(0).integers(1000, size=40).tolist()
    assert scheme.extract([1000] * 7 + text + [1001] + [1000] * 99) == scheme.extract(text)
    assert scheme.extract([1000] * 9).p_value == 1
    assert bool(scheme.bench._tokenizers) == loaded


def test_ordinary_ids_of_a_made_up_tokenizer_vote(made_up_bench):
    class Length(Scheme):
        name = "length"

        def read(self, tokens):
            return wmbench.Extraction(len(tokens), 1.0)

    scheme = Length().bind(bits=12, key=b"secret", bench=made_up_bench)
    assert scheme.extract(range(1100)).message == 1100


def test_a_scheme_with_check_bits_keeps_its_class_and_its_members(bind):
    scheme, plain = bind("ours:check=8", bits=24), bind("ours", bits=32)
    assert isinstance(scheme, type(plain))
    assert not isinstance(scheme, wmbench.DistributionScheme)
    assert scheme.spare_symbols == plain.spare_symbols > 0
    assert (scheme.delta, scheme.provenance, scheme.bits) == (6, plain.provenance, 24)


def test_a_scheme_with_check_bits_can_be_copied():
    twin = pickle.loads(pickle.dumps(installed().create(Scheme, "yoo:check=8:delta=2")))
    assert (twin.parameters["check"], twin.check, twin.delta) == (8, 8, 2)

import os
import re
import subprocess
import sys
from pathlib import Path
from typing import ClassVar

import pytest
from typer.testing import CliRunner

from wmbench import InputError, check_scheme
from wmbench.check.subject import Subject
from wmbench.check.suite import CHECKS, run_checks
from wmbench.cli.app import app
from wmbench.errors import PluginError
from wmbench.plugins.registry import import_file

FILE = Path(__file__).with_name("broken_schemes.py")
schemes = import_file(FILE)

BROKEN = [
    ("round-trip", "ReversesBits", "lost their message"),
    ("round-trip", "LosesZero", "000000000000 came back as 000000000001"),
    ("round-trip", "LosesOnes", "111111111111 came back as 000000000000"),
    ("detection", "NeverDetects", "median p-value of marked texts is 1"),
    ("key", "IgnoresKey", "a wrong key read the right message"),
    ("fresh-process", "UsesHash", "from the key alone"),
    ("batch-rows", "UsesFirstMessage", "different texts"),
    ("batch-rows", "KeepsBatchOnSelf", "different texts"),
    ("wide-logits", "MaskOfTokenizerSize", "as wide as step.width"),
    ("wide-logits", "TableOfTokenizerSize", r"IndexError.*broken_schemes.py:\d+"),
    ("wide-logits", "ColourDependsOnWidth", "no longer come back"),
    ("bfloat16-logits", "ProcessorThroughNumpy", "BFloat16"),
    ("bfloat16-logits", "ExpOfRawLogits", "NaN"),
    ("masked-logits", "SetsGreenLogits", "became possible"),
    ("masked-logits", "BansRedTokens", "no possible token"),
    ("masked-logits", "CentresLogits", "NaN"),
    ("masked-logits", "ForgetsToNormalise", "add up to"),
    ("short-texts", "DividesByTrials", "ZeroDivisionError.*on a text of length 0"),
    ("short-texts", "DetectsNothingness", "0.5, not 1"),
    ("short-texts", "ShowsPairsForTokens", "green_tokens.*length 1"),
    ("read-among", "IgnoresTheList", "none of the messages"),
    ("p-values-unmarked", "ForgetsTheSearch", "unmarked texts reached"),
    ("p-values-repetitive", "CountsRepeats", "one sentence fifty times"),
    ("unbiased", "ClaimsUnbiased", "tokens of probability"),
    ("unbiased", "MarksRepeatedContexts", "tokens of probability"),
    ("unbiased", "DropsRareTokens", "tokens of probability 0.005"),
]


@pytest.mark.parametrize(("check", "scheme", "finding"), BROKEN)
def test_a_broken_scheme_fails_its_check_and_is_told_the_fix(check, scheme, finding):
    with pytest.raises(AssertionError, match=rf"failed +{check} .*{finding}.*\n +Fix: \w"):
        check_scheme(getattr(schemes, scheme), only=[check], tokens=200)


def test_every_check_has_a_broken_scheme():
    assert {check for check, _, _ in BROKEN} == set(CHECKS)


def test_the_schemes_that_they_were_broken_from_pass():
    check_scheme(schemes.Sound, tokens=200)
    check_scheme(schemes.SoundRace, only=["unbiased", "masked-logits"])


def test_state_that_json_changes_is_caught():
    with pytest.raises(AssertionError, match="could not read the texts: KeyError"):
        check_scheme(schemes.RemembersIntegerKeys, only=["fresh-process"], tokens=20)


def test_a_reader_that_dies_is_a_failure():
    with pytest.raises(AssertionError, match="exit status 3"):
        check_scheme(schemes.DiesElsewhere(home=os.getpid()), only=["fresh-process"], tokens=20)


def test_a_local_class_is_skipped_with_a_warning():
    class Local(schemes.Sound):
        pass

    with pytest.warns(UserWarning, match="top of a file"):
        check_scheme(Local, only=["fresh-process"], tokens=20)


def test_lost_messages_are_reported_once():
    with pytest.raises(AssertionError) as failure:
        check_scheme(schemes.ReversesBits, only=["round-trip", "wide-logits"], tokens=100)
    assert "wide-logits" not in str(failure.value)


def test_a_known_exception_excuses_only_its_own_check_in_its_own_class():
    class Excused(schemes.ReversesBits):
        known_exceptions: ClassVar = {"round-trip": "it is a mirror"}

    class Heir(Excused):
        pass

    class ExcusedElsewhere(schemes.ReversesBits):
        known_exceptions: ClassVar = {"detection": "it is faint"}

    class Misspelt(schemes.ReversesBits):
        known_exceptions: ClassVar = {"roundtrip": "it is a mirror"}

    [outcome] = run_checks(Subject(Excused(), 100), ["round-trip"])
    assert re.fullmatch("known +round-trip .* lost their message.*: it is a mirror", str(outcome))
    check_scheme(Excused, only=["round-trip"], tokens=100)
    for scheme in (Heir, ExcusedElsewhere):
        with pytest.raises(AssertionError, match=r"failed +round-trip"):
            check_scheme(scheme, only=["round-trip"], tokens=100)
    with pytest.raises(InputError, match="did you mean round-trip"):
        check_scheme(Misspelt)


def test_a_scheme_that_asks_for_a_model_gets_a_made_up_one():
    check_scheme(schemes.AsksForModel, only=["round-trip"], bits=4, tokens=80)


def test_a_length_that_fits_is_found_unless_one_was_asked_for():
    check_scheme(schemes.OnlyEightBits, only=["short-texts"])
    with pytest.raises(InputError, match="cannot carry 20 bits in 300 tokens: it takes 8 bits"):
        check_scheme(schemes.OnlyEightBits, bits=20)


def test_a_crash_in_set_up_names_its_line():
    with pytest.raises(PluginError, match=r"set up: KeyError.*broken_schemes.py:\d+"):
        check_scheme(schemes.FailsToPrepare)


@pytest.mark.parametrize(
    ("scheme", "options", "message"),
    [
        ("sound", {"only": ["roundtrip"], "plugins": [FILE]}, "did you mean round-trip"),
        ("trellis", {"bits": 0}, "1 to 256 bits"),
        (dict, {}, "is not a wmbench.Scheme"),
    ],
)
def test_wrong_input_is_refused(scheme, options, message):
    with pytest.raises(InputError, match=message):
        check_scheme(scheme, **options)


def test_the_command_lists_outcomes_and_exits_with_1_on_a_failure():
    options = ["--plugin", str(FILE), "--only", "detection, key,unbiased", "--tokens", "150"]
    passed = CliRunner().invoke(app, ["check", "sound", *options])
    assert passed.exit_code == 0
    assert passed.stdout.endswith("sound, 12 bits in 150 tokens: 2 passed, 1 skipped\n")
    failed = CliRunner().invoke(app, ["check", "chatty", *options])
    assert failed.exit_code == 1
    assert failed.stdout.startswith("failed  detection")
    assert "debugging" not in failed.stdout


def test_the_command_refuses_an_unknown_scheme_without_torch():
    command = [sys.executable, "-X", "importtime", "-m", "wmbench", "check", "trelis"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (2, "")
    assert "did you mean trellis" in done.stderr
    assert " torch\n" not in done.stderr

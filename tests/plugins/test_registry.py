import importlib
import sys

import pytest

import wmbench
from wmbench import Attack
from wmbench.plugins.registry import Registry, installed
from wmbench.plugins.source import source_hash

SHOUT = """
import wmbench

class Shout(wmbench.Attack):
    name = "shout"

    def apply(self, target):
        return target.text.upper()

@wmbench.hookimpl
def register_attacks(register):
    register(Shout)
"""
METRIC = """
import wmbench

@wmbench.hookimpl
def register_metrics(register):
    register(Odd)

class Odd(wmbench.Metric):
    name = "odd"
"""


@pytest.mark.parametrize("method", ["validate", "input_files"])
def test_a_plugin_that_breaks_before_the_run_is_named(compare, tmp_path, method):
    (tmp_path / "odd.py").write_text(METRIC + f"    def {method}(self): raise KeyError('x')")
    outcome = compare("--plugin", tmp_path / "odd.py", "--metrics=odd", status=1)
    assert outcome.err == "error: the plugin odd broke: KeyError: 'x'\n"


def test_every_built_in_loads_and_every_export_exists():
    assert installed().problems == []
    assert all(getattr(wmbench, name) for name in wmbench.__all__)


@pytest.mark.parametrize(
    ("source", "problem"),
    [
        ("import no_such_module", "failed to load: ModuleNotFoundError"),
        ("def broken(:", "failed to load: SyntaxError"),
        ("raise SystemExit(0)", "failed to load: SystemExit"),
        ("x = 1", "registers nothing"),
        (SHOUT.replace('"shout"', '"deletion"'), "'deletion' is already in use"),
        (SHOUT.replace("register_attacks", "register_schemes"), "not a subclass of wmbench.Scheme"),
        (SHOUT.replace("register_attacks", "register_atacks"), "register_atacks"),
        (METRIC + "    unit = 'percent'", "needs `unit` to be rate or seconds or number"),
    ],
    ids=range(8),
)
def test_a_broken_plugin_is_named_and_the_others_work(tmp_path, source, problem):
    (tmp_path / "broken.py").write_text(source)
    (tmp_path / "good.py").write_text(SHOUT)
    registry = Registry([tmp_path / "broken.py", tmp_path / "good.py"])
    [line] = registry.problems
    assert "broken.py" in line
    assert problem in line
    assert registry.find(Attack, "shout").__name__ == "Shout"
    assert registry.find(Attack, "deletion") is installed().find(Attack, "deletion")


def test_the_hash_follows_code_in_the_package_and_not_comments(tmp_path, monkeypatch):
    package = tmp_path / "my_plugins"
    package.mkdir()
    (package / "__init__.py").touch()
    (package / "shout.py").write_text(SHOUT + "def late():\n    from .tuning import LEVEL\n")
    monkeypatch.syspath_prepend(tmp_path)

    def hash_with(tuning, unrelated=""):
        (package / "tuning.py").write_text(tuning)
        (package / "unrelated.py").write_text(unrelated)
        sys.modules.pop("my_plugins.shout", None)
        return source_hash(importlib.import_module("my_plugins.shout").Shout)

    first = hash_with("LEVEL = 1")
    assert hash_with('"""Tuning."""\nLEVEL = (1)  # why', unrelated="x = 2") == first
    assert hash_with("LEVEL = 2") != first
